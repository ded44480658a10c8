"""Time one run of the follower over many real NETCONF servers on loopback, with made-up loads.

python -m benchmarks.netconf [--nodes 50] [--node-seconds 15]

Each time is compared with a peer: plain `ncclient`, which visits the same servers one after the
other while all of them work.
"""

import argparse
import os
import subprocess
import tempfile
import time
from contextlib import ExitStack, nullcontext
from datetime import UTC, datetime
from pathlib import Path

from examples.netconf_server import USER, Login, NetconfServer
from perone.cli.child import child_service
from tests.networks import command
from tests.nodes.lab import hanging

CELLS = 5  # In each node.
REACH = 10  # The cells form a circle, and each has relations to this many on either side.
SLOT = 3600  # In seconds.


def count_edits(server, edits):
    """Count the `edit-config` requests that the server gets, in `edits` by its port."""

    def on_request(data):
        edits[server.port] = edits.get(server.port, 0) + data.count(b"<nc:edit-config")
        return data

    server.on_request = on_request


def peer_seconds(servers):
    began = time.monotonic()
    for server in servers:
        server.connect().close_session()  # It reads as it connects.
        server.set(dict.fromkeys(list(server.offsets())[:40], 0))
    return time.monotonic() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=50)
    parser.add_argument("--node-seconds", type=float, default=15)
    args, edits = parser.parse_args(), {}
    cells = [f"N{n}-{k}" for n in range(args.nodes) for k in range(CELLS)]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        login, url = Login(folder), stack.enter_context(child_service(folder / "data")).url
        servers = []
        for first in range(0, len(cells), CELLS):
            pairs = (
                (cells[j], cells[(j + step) % len(cells)])
                for j in range(first, first + CELLS)
                for step in range(-REACH, REACH + 1)
                if step
            )
            servers.append(stack.enter_context(NetconfServer(login, dict.fromkeys(pairs, 0))))
            count_edits(servers[-1], edits)
        login.list(servers)
        variables = {"PERONE_NETCONF_USER": USER, "PERONE_NETCONF_KEY": str(login.key_file)}
        nodes = "--netconf", login.nodes, "--known-hosts", login.known_hosts
        peer = peer_seconds(servers)
        print(f"peer: {peer:.1f} s")

        def timed(name, *words, illness=None):
            edits.clear()
            words = command(*words, *nodes, "--node-seconds", args.node_seconds)
            with illness or nullcontext():
                began = time.monotonic()
                done = subprocess.run(words, env=os.environ | variables, capture_output=True)
                seconds = time.monotonic() - began
            print(
                f"{name}: {seconds:.1f} s, {seconds / peer:.2f} of the peer;"
                f" exit {done.returncode}; {sum(edits.values())} edits,"
                f" of {sum(map(bool, edits.values()))} nodes"
            )

        document, reports = folder / "ring.json", folder / "reports"
        timed("build", "network", "build", "--slot-seconds", SLOT, "--zones=1", "--out", document)
        reports.mkdir()
        start = datetime.fromtimestamp(time.time() // SLOT * SLOT - SLOT, UTC).isoformat()
        rows = (f"{start},{cell},{1 if cell.endswith('-2') else 0.2}\n" for cell in cells)
        (reports / "1.csv").write_text("time,cell,load\n" + "".join(rows))
        for name, illness in (
            ("none ill", None),
            ("one hangs from the start", hanging(servers[0])),
            ("one hangs at its commit", hanging(servers[0], b":commit")),
        ):
            own = "--url", url, "--id", name.replace(" ", "-")
            follow = "follow", reports, "--network", document, *own, "--once"
            timed(name, *follow, illness=illness)
            for _ in range(2 if illness else 0):
                timed("  with all well", *follow)
            timed("  idle", *follow)
            timed("  restore", "follow", "--restore", *own)
            assert not any(any(server.offsets().values()) for server in servers)


if __name__ == "__main__":
    main()
