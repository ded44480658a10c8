"""`perone demo`, which feeds three made-up networks to a service and prints how they fare.

The first is a radio network that is steered from its cell loads. The second is a city with demand
per location, as in the paper. The third runs a trial. All three come from `perone.simulation`.
"""

import os
import signal
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from perone.cli.connection import Token, connect
from perone.cli.replay import Pace, replay_with_progress
from perone.cli.status import effect_rows, show_totals
from perone.cli.terminal import print_paragraph, print_table
from perone.errors import PeroneError

if TYPE_CHECKING:
    from perone import Client, NetworkDocument
    from perone.model.objective import Floats
    from perone.simulation.closed_loop import MadeUpTrial
    from perone.simulation.made_up_radio import MadeUpRadio

RADIO_ID = "demo-radio"
CITY_ID = "demo"
TRIAL_ID = "demo-trial"


def demo(
    keep_running: Annotated[
        bool, Option("--keep-running", help="Leave the service running until Ctrl-C.")
    ] = False,
    port: Annotated[int, Option(min=0, max=65535, help="The service's port; 0 picks one.")] = 0,
    url: Annotated[str | None, Option(help="Use this service instead of starting one.")] = None,
    token: Token = None,
    pace: Pace = 0,
) -> None:
    """Steer made-up networks, and run a trial on one. There is nothing to download or configure."""
    from perone.cli.child import child_service

    # SIGTERM then raises KeyboardInterrupt as Ctrl-C does, so either one stops the child service.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["no_proxy"] = "127.0.0.1"
    with ExitStack() as stack:
        service = None
        if url is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="perone-demo-"))
            service = stack.enter_context(child_service(Path(folder), port=port))
            url = service.url
        _run_networks(stack.enter_context(connect(url, token, retry_seconds=30)), pace)
        if service and keep_running:
            print("\nThe service stays up until Ctrl-C; its data is then removed. Open:")
            trial_page = f"?network={TRIAL_ID}&show=trial"
            for path in "", trial_page, "docs", f"v1/networks/{RADIO_ID}/status", "metrics":
                print(f"  {service.url}/{path}", flush=True)
            with suppress(KeyboardInterrupt):
                service.process.wait()
        elif service:
            print("To see these networks in the console, add --keep-running.")


def _run_networks(client: "Client", pace: float) -> None:
    """Feed the radio network and the city in step, then run the trial, and print the results.

    A network that an earlier demo left in the service is resumed after its last slot.
    """
    from perone.model.build import build_network
    from perone.model.document import NetworkDocument
    from perone.simulation.closed_loop import ClosedLoop, MadeUpTrial
    from perone.simulation.made_up_city import made_up_city
    from perone.simulation.made_up_radio import BUSY_SLOT, MadeUpRadio
    from perone.traces.trace import Trace

    radio, trial = MadeUpRadio(), MadeUpTrial()
    city, trace = made_up_city()
    trial_document = NetworkDocument(**trial.document)
    documents = {RADIO_ID: radio.document, CITY_ID: city, TRIAL_ID: trial_document}
    existing = documents.keys() & client.networks()
    for id in sorted(existing):
        times = trial.times if id == TRIAL_ID else trace.times
        _check_is_demo_network(client, id, documents[id], times.tolist())
    for id in sorted(documents.keys() - existing):
        client.put_network(id, documents[id], create_only=True)

    slots = 2 * 144 + BUSY_SLOT + 1  # Two days of 144 slots, and a third up to its busy hour.
    end = max(slots, client.status(CITY_ID).slots)  # An earlier release's demo went further.
    trace = Trace(trace.times[:end], trace.locations, trace.demand[:end])
    loop = ClosedLoop(client, RADIO_ID, radio, trace.times[:slots])
    network = build_network(city)
    city_status = replay_with_progress(
        client, CITY_ID, network, trace, pace_seconds=pace, on_progress=loop.play_until
    )

    _show_radio_results(radio, loop.loads)
    print(
        f"\n2. From demand per location, as in the paper: the network {CITY_ID!r}\n"
        f"A made-up city of {len(network.locations)} locations and {len(network.access_points)} "
        "access points, with made-up traffic."
    )
    show_totals(city_status)
    print(
        f"\nA violation is one cell above {network.objective.load_threshold:.0%} load for one slot "
        f"of ten minutes.\nCost adds up the cells' loads, and counts load above that "
        f"{network.objective.penalty:g} times."
    )
    _run_trial(client, trial)


def _check_is_demo_network(
    client: "Client", id: str, document: "NetworkDocument", times: list[int]
) -> None:
    """Refuse to touch a user's own network that happens to have one of the demo's ids.

    The network is the demo's if it has the demo's document, and its newest slot is where the
    demo's `times` (in epoch seconds) would have put it.
    """
    status = client.status(id)
    newest = [int(status.last_slot.timestamp())] if status.last_slot else []
    has_demo_slots = times[: status.slots][-1:] == newest
    if not has_demo_slots or client.network(id).filled_json() != document.filled_json():
        raise PeroneError(
            f"the service already has a network named {id!r} that is not the demo's, so it was "
            "left as it is. Leave out --url, or use another service"
        )


def _show_radio_results(radio: "MadeUpRadio", steered_loads: dict[int, "Floats"]) -> None:
    """Print the cost of the steered slots beside that of the same slots with no controller.

    `steered_loads` holds the cells' loads by slot. Both rows are scored on the simulator's own
    loads, so the result does not depend on the service's model.
    """
    import numpy as np

    print(
        f"1. Steering from cell loads: the network {RADIO_ID!r}\n"
        f"A made-up radio network of {len(radio.cells)} cells, with made-up crowds. The controller "
        "sees only the cells'\ncounters, and sets handover offsets. The simulator's own loads "
        "give the score."
    )
    if not steered_loads:
        return print("An earlier run played all its slots, so this one has none to score.")
    objective = radio.document.objective
    rows = [(f"{len(steered_loads):,} slots", "cost", "violations")]
    for name, loads in (
        ("steered, simulated", np.array(list(steered_loads.values()))),
        ("no controller, simulated", np.array([radio.loads(slot) for slot in steered_loads])),
    ):
        rows.append((name, f"{objective.cost(loads):,.2f}", f"{objective.violated(loads).sum():,}"))
    print_table(rows)


def _run_trial(client: "Client", simulation: "MadeUpTrial") -> None:
    """Run the trial, and print its measured effects beside the simulator's true effects."""
    from perone.simulation.closed_loop import PAIRS

    print(
        f"\n3. Did it help? A trial: the network {TRIAL_ID!r}\n"
        f"The first network's cells, with users who move. In each of {PAIRS} pairs of days, one"
        "\nrandom day is steered. The truth comes from playing those days again unsteered.",
        flush=True,
    )
    simulation.play(client, TRIAL_ID)
    trial = client.trial(TRIAL_ID)
    truth = simulation.truth(trial)
    rows = [(*row, f"{truth[row[0]]:.3f}" if truth else "") for row in effect_rows(trial)]
    print_table([("steered / unsteered", "the trial", "95% low", "high", "simulated truth"), *rows])
    print_paragraph(trial.summary)
    if trips := [event for event in client.events(TRIAL_ID) if event.kind == "guard"]:
        first = trips[-1].detail.partition("; ")[0]  # Events come newest first.
        print_paragraph(f"Guards tripped {len(trips)} time(s). The first: {first}.")
