"""The demo's made-up networks in a service: creating or resuming them, and how they fare."""

import textwrap

import numpy as np
from numpy.typing import NDArray

from perone.cli.feed import feed
from perone.cli.status import show_totals
from perone.cli.terminal import print_table
from perone.client import Client
from perone.errors import PeroneError
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.model.objective import Floats
from perone.simulation.closed_loop import ClosedLoop
from perone.simulation.made_up_city import made_up_city
from perone.simulation.made_up_radio import BUSY_SLOT, MadeUpRadio
from perone.simulation.made_up_trial import PAIRS, MadeUpTrial
from perone.traces.trace import Trace

RADIO_ID, CITY_ID, TRIAL_ID = "demo-radio", "demo", "demo-trial"
SLOTS = 2 * 144 + BUSY_SLOT + 1  # Up to the third day's busy hour.


def play(client: Client, pace: float) -> None:
    """Feed two networks side by side, and then run the trial; each from wherever it stands."""
    radio, (city, trace) = MadeUpRadio(), made_up_city()
    trial = MadeUpTrial()
    documents = {
        RADIO_ID: radio.document,
        CITY_ID: city,
        TRIAL_ID: NetworkDocument(**trial.document),
    }
    existing = documents.keys() & client.networks()
    for id in sorted(existing):
        _require_ours(client, id, documents[id], trial.times if id == TRIAL_ID else trace.times)
    for id in sorted(documents.keys() - existing):
        client.put_network(id, documents[id], create_only=True)

    end = max(SLOTS, client.status(CITY_ID).slots)  # An earlier release's demo went further.
    trace = Trace(trace.times[:end], trace.locations, trace.demand[:end])
    loop = ClosedLoop(client, RADIO_ID, radio, trace.times[:SLOTS])
    network = build_network(city)
    city_status = feed(client, CITY_ID, network, trace, pace, on_progress=loop.play_until)

    _show_radio(radio, loop.loads)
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
    _show_trial(client, trial)


def _require_ours(
    client: Client, id: str, document: NetworkDocument, times: NDArray[np.int64]
) -> None:
    """Refuse a network of this name that has another document, or slots at other times."""
    status = client.status(id)
    latest = [int(status.last_slot.timestamp())] if status.last_slot else []
    has_our_slots = times[: status.slots][-1:].tolist() == latest
    if not has_our_slots or client.network(id).filled_json() != document.filled_json():
        raise PeroneError(
            f"the service has a network named {id!r} that is not the demo's made-up one with its "
            "traffic; it was left as it is. Leave out --url, or use another service"
        )


def _show_radio(radio: MadeUpRadio, steered: dict[int, Floats]) -> None:
    """The steered slots beside the same ones with no controller. The service has no say in this."""
    print(
        f"1. Steering from cell loads: the network {RADIO_ID!r}\n"
        f"A made-up radio network of {len(radio.cells)} cells, with made-up crowds. The controller "
        "sees only the cells'\ncounters, and sets handover offsets. The simulator's own loads "
        "give the score."
    )
    if not steered:
        return print("An earlier run played all its slots, so this one has none to score.")
    objective = radio.document.objective
    rows = [(f"{len(steered):,} slots", "cost", "violations")]
    for name, loads in (
        ("steered, simulated", np.array(list(steered.values()))),
        ("no controller, simulated", np.array([radio.loads(slot) for slot in steered])),
    ):
        rows.append((name, f"{objective.cost(loads):,.2f}", f"{objective.violated(loads).sum():,}"))
    print_table(rows)


def _show_trial(client: Client, made_up: MadeUpTrial) -> None:
    print(
        f"\n3. Did it help? A trial: the network {TRIAL_ID!r}\n"
        f"The first network's cells, with users who move. In {PAIRS} pairs of days, a coin"
        "\nsteers one of each. The truth is from playing those days again with no controller.",
        flush=True,
    )
    made_up.play(client, TRIAL_ID)
    trial = client.trial(TRIAL_ID)
    truth = made_up.truth(trial)
    rows = [
        (
            name,
            *(f"{r:.3f}" for r in (each.ratio, each.low, each.high)),
            f"{truth[name]:.3f}" if truth else "",
        )
        for name, each in trial.effects.items()
    ]
    print_table([("steered / unsteered", "the trial", "95% low", "high", "simulated truth"), *rows])
    print(textwrap.fill(trial.summary, 100))
    if trips := [event for event in client.events(TRIAL_ID) if event.kind == "guard"]:
        first = trips[-1].detail.partition("; ")[0]
        print(textwrap.fill(f"Guards tripped {len(trips)} time(s). The first: {first}.", 100))
