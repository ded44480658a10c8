"""Sending a recorded trace to a service, slot by slot. `perone replay` and the demo use this."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from perone.client.client import Client, ServiceError
from perone.model.matching import by_id
from perone.model.network import Network
from perone.model.objective import Floats
from perone.model.replies import Status
from perone.traces.count_slots import CountHistory
from perone.traces.trace import Slots


def replay(
    client: Client,
    id: str,
    network: Network,
    trace: Slots,
    *,
    pace_seconds: float = 0,
    edited: bool = False,
    notify: Callable[[str], None] = lambda _: None,
    progress: Callable[[int], None] = lambda _: None,
) -> Status:
    """Send the slots of a trace that follow the network's newest slot, and return its status.

    The service's own status is the checkpoint, so an interrupted replay resumes from any machine.
    On resuming, the last learned slot is sent again. If the service learned other values for that
    slot, the trace is a different one, and is refused.

    Args:
        client, id: the service, and the id of a network that exists there.
        network: the network that was built from the same document.
        trace: demand per location or, for a network of neighbours, loads per cell.
        pace_seconds: the least time from one slot's request to the next.
        edited: set this if the earlier slots were learned under another document. The last learned
            slot is then not sent again, because an edit can change what a slot holds.
        notify: is called with a message on resuming, and for the first notice of each code.
        progress: is called with the number of slots done, at the start and after each slot.

    Raises:
        ServiceError: a request failed. If the service refused a slot, the message names that slot.
    """
    seen_codes: set[str] = set()
    counts: CountHistory | None = getattr(trace, "counts", None)

    def send(index: int) -> None:
        when = network.schedule.local(int(trace.times[index]))
        counters = counts.fields(int(trace.times[index])) if counts else {}
        fields = _observation_fields(network, trace.row(index)) | counters
        try:
            answer = client.observe(id, when, format="none", **fields)
        except ServiceError as error:
            hint = "; replay under another --id, or with --reset" if error.status == 409 else ""
            raise ServiceError(f"slot {when.isoformat()}: {error}{hint}", error.status) from error
        for notice in answer.notices:
            if notice.code not in seen_codes:
                seen_codes.add(notice.code)
                notify(f"slot {when.isoformat()}: {notice.detail}")

    status = client.status(id)
    first = 0
    if status.last_slot:
        following = network.schedule.slot_after(int(status.last_slot.timestamp()))
        first = int(np.searchsorted(trace.times, following))
    if first > status.slots:
        # The network has learned fewer slots than resuming would skip, so it was not fed by an
        # earlier run of this replay. Send the whole trace, and let the service judge each slot.
        first = 0
    if first and not edited:
        send(first - 1)  # The service refuses this slot if it came from a different trace.
    if first:
        notify(f"resuming: the network is already past {first:,} of {len(trace.times):,} slots")
    progress(first)
    due = time.monotonic()
    for index in range(first, len(trace.times)):
        time.sleep(max(0, due - time.monotonic()))
        due = time.monotonic() + pace_seconds
        send(index)
        progress(index + 1)
    return client.status(id)


def _observation_fields(network: Network, row: Floats) -> dict[str, Any]:
    """Return the arguments of `Client.observe` for a row of the trace. NaN means unmeasured."""
    if network.cells:  # A history of loads is taken to be recorded without steering.
        return {"loads": by_id(network.access_points, row), "applied": "strongest"}
    if np.isnan(row).any():
        return {"demand": by_id(network.locations, row), "absent": "unmeasured"}
    return {"demand": row}
