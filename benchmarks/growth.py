"""Ten times the cells, through HTTP, on made-up regions.

python -m benchmarks.growth locations [--release CHECKOUT]
python -m benchmarks.growth neighbours
python -m benchmarks.growth quiet --release CHECKOUT
"""

import argparse
from statistics import median

import numpy as np
import orjson

from benchmarks import regions
from benchmarks.services import observation, timed_service
from perone.model.counters import Counters

SLOTS = 8
PREDICTIVE = {"learner": {"kind": "predictive"}}


def of_locations(region, release=None):
    """Seconds by the kind of work. An earlier release is asked for its PUT and POSTs only."""
    document, demands = region
    with timed_service(release) as service:
        figures = {"PUT": service.define(document | PREDICTIVE)}
        posts = [service.observe(observation(600 * t, demand=row)) for t, row in enumerate(demands)]
        figures |= {"first POST": posts[0], "POST": median(posts[1:])}
        question = orjson.dumps({"demand": demands[-1].tolist()})
        asks = {"what-if": ("POST", "/what-if?format=compact", question)} | {
            name: ("GET", f"/exports/{name}?time=1970-01-01T01:20:00Z")
            for name in ("assignment", "offsets", "a1-policies")
        }
        for name, ask in {} if release else asks.items():
            figures[name] = min(service.seconds(*ask) for _ in range(2))
    return figures


def of_neighbours(cells):
    """An hour in a row, for the time. Then a slot in each other zone, for the memory."""
    document, loads = regions.of_neighbours(cells, 6 + 23)
    ids = [cell["id"] for cell in document["access_points"]]
    times = [*range(0, 3600, 600), *range(3600, 86400, 3600)]
    with timed_service() as service:
        put = service.define(document | PREDICTIVE)
        posts = [
            service.observe(observation(time, loads=dict(zip(ids, row, strict=True))))
            for time, row in zip(times, loads.tolist(), strict=True)
        ]
        worker, redis = service.grown_mib()
    return {"PUT": put, "POST": median(posts[1:6]), "worker, MiB": worker, "Redis, MiB": redis}


def few_busy_posts(cells, release=None, counted=False):
    """Yields each POST's seconds, with 2% of cells overloaded.

    A release has its defaults; this code, `when: overload`.
    """
    document, loads = regions.of_neighbours(cells, 12)
    loads = np.minimum(loads * 0.8 / np.quantile(loads, 0.98), 1)
    ids, fields = [cell["id"] for cell in document["access_points"]], {}
    if counted:
        counts = dict(zip(Counters.model_fields, (900, 9, 300, 1, 320, 0), strict=True))
        fields["counters"] = {name: dict.fromkeys(ids, count) for name, count in counts.items()}
        fields["relation_counters"] = [
            each | {"handovers": 20, "handover_failures": 0} for each in document["neighbours"]
        ]
    with timed_service(release) as service:
        service.define(
            document | PREDICTIVE | ({} if release else {"handover": {"when": "overload"}})
        )
        for t, row in enumerate(loads.tolist()):
            by_id = dict(zip(ids, row, strict=True))
            yield service.observe(observation(600 * t, loads=by_id, **fields))


def in_turns(*runs):
    """Each run's median after its first POST. They take turns, as a machine's speed drifts."""
    seconds = np.array([*zip(*runs, strict=True)])
    return [{"POST": each} for each in np.median(seconds[1:], axis=0)]


def show(title, first, second):
    print(title)
    for name, value in second.items():
        print(f"  {name:<12} {first[name]:8.3f} {value:8.3f}  × {value / first[name]:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["locations", "neighbours", "quiet"])
    parser.add_argument("--release", help="the checkout of an earlier release, to compare with")
    args = parser.parse_args()
    if args.kind == "quiet":
        sizes = (few_busy_posts(cells, counted=True) for cells in (1000, 10_000))
        show("1,000 and 10,000 cells, with every counter", *in_turns(*sizes))
        both = in_turns(few_busy_posts(10_000, args.release), few_busy_posts(10_000))
        return show("10,000 cells: the release, and this code", *both)
    if args.kind == "neighbours":
        return show(
            "1,000 and 10,000 cells, in seconds", of_neighbours(1000), of_neighbours(10_000)
        )
    small, large = (regions.of_locations(cells, SLOTS) for cells in (200, 2000))
    ours = of_locations(large)
    show("200 and 2,000 cells, in seconds", of_locations(small), ours)
    if args.release:
        show("2,000 cells: this code, and the release", ours, of_locations(large, args.release))


if __name__ == "__main__":
    main()
