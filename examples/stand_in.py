"""Seven made-up radio nodes on loopback, with made-up crowds, to try the whole loop against.

    python -m examples.stand_in lab

Each node is a real NETCONF server. In each slot of five seconds, the made-up radio network
simulates the same busy moment under the offsets that the nodes hold, and a KPI report of the
resulting loads is written to lab/reports.
"""

import signal
import sys
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path

from examples.netconf_server import USER, Login, NetconfServer
from perone.simulation.made_up_radio import BUSY_SLOT, MadeUpRadio, counters

SLOT_SECONDS = 5
LONGEST_SECONDS = 3600  # The nodes shut down by themselves after this time.
EVENING = BUSY_SLOT - 12  # The slot of the made-up day whose traffic is simulated.


def main(folder):
    radio = MadeUpRadio()
    names = {cell: f"{cell[0]}-{cell[1]}" for cell in radio.cells}
    pairs = [(names[each.source], names[each.to]) for each in radio.document.neighbours]
    (folder / "reports").mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        login = Login(folder)
        servers = [
            stack.enter_context(NetconfServer(login, {p: 0 for p in pairs if p[0][0] == site}))
            for site in sorted({cell[0] for cell in radio.cells})
        ]
        login.list(servers)
        variables = f"PERONE_NETCONF_USER={USER} PERONE_NETCONF_KEY={login.key_file.resolve()}"
        (folder / "login").write_text(f"export {variables}\n")
        print(
            f"{len(servers)} made-up nodes are listed in {login.nodes}. Ctrl-C ends them.",
            flush=True,
        )
        for _ in range(LONGEST_SECONDS // SLOT_SECONDS):
            start = time.time() // SLOT_SECONDS * SLOT_SECONDS
            time.sleep(start + SLOT_SECONDS - time.time())
            offsets = {pair: db for server in servers for pair, db in server.offsets().items()}
            loads = counters(radio.loads(EVENING, [offsets[pair] for pair in pairs]))
            stamp = datetime.fromtimestamp(start, UTC).isoformat()
            rows = (
                f"{stamp},{n},{load:.3f}\n" for n, load in zip(names.values(), loads, strict=True)
            )
            (folder / f"reports/{start:.0f}.csv").write_text("time,cell,load\n" + "".join(rows))
            raised = sum(offset_db > 0 for offset_db in offsets.values())
            print(
                f"{stamp}: {raised} offsets raised; the busiest cell is at {loads.max():.0%}",
                flush=True,
            )


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    main(Path(sys.argv[1]))
