"""Run many seeded sequences of faults through the real service and follower, on loopback.

python -m benchmarks.following [--sequences 1000] [--first-seed 0] [--netconf]
"""

import argparse
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

from perone import PeroneError
from tests.follower.changing_sequences import ChangingSequence
from tests.follower.sequences import Sequence, play, restartable_service
from tests.nodes.sequences import NodeSequence


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--netconf", action="store_true", help="real servers, and no tables")
    args, seen, failed = parser.parse_args(), Counter(), []
    kinds = [NodeSequence] if args.netconf else [Sequence, ChangingSequence]
    with tempfile.TemporaryDirectory() as data, restartable_service(Path(data)) as (url, killed):
        for seed in range(args.first_seed, args.first_seed + args.sequences):
            with tempfile.TemporaryDirectory() as folder:
                try:
                    seen += play(seed, url, Path(folder), killed, kinds[seed % len(kinds)])
                except (AssertionError, PeroneError):
                    traceback.print_exc(limit=-2)
                    failed.append(seed)
    print(", ".join(f"{name} {count:,}" for name, count in seen.most_common()))
    print(f"{args.sequences - len(failed):,} of {args.sequences:,} held; failed: {failed}")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
