"""A feed compared with the clock: how late it is, and which slot is the present one."""

from perone.engine.decisions import slot_decided_by
from perone.model.access_network import AccessNetwork
from perone.model.document import MAX_DELAY_SLOTS
from perone.model.schedule import DAY
from perone.state.records import StoredNotice, Totals


def lateness_slots(network: AccessNetwork, slot: int, received_at: int | None) -> int | None:
    """Return how many whole slots had passed since this slot's end when it arrived.

    Returns None if the slot is a replay of history and not part of a live feed. That is assumed
    when it is more than a day old, and also older than twice the longest allowed delay.
    """
    if received_at is None:
        return None
    schedule = network.schedule
    seconds = max(received_at - schedule.slot_after(slot), 0)
    is_live = seconds <= max(DAY, 2 * MAX_DELAY_SLOTS * schedule.slot_seconds)
    return seconds // schedule.slot_seconds if is_live else None


def late_feed_notices(
    network: AccessNetwork, slot: int, received_at: int | None
) -> tuple[StoredNotice, ...]:
    """Return a notice if the slot that this one decides was already over when it arrived."""
    lateness = lateness_slots(network, slot, received_at)
    if lateness is None or lateness <= network.delay_slots:
        return ()
    cure = f"set it to {lateness}" if lateness <= MAX_DELAY_SLOTS else "send slots sooner"
    detail = (
        f"this slot arrived {lateness} slot(s) late, but feed.delay_slots is {network.delay_slots}."
        f" So the slot that it decides is already over, and the totals may credit an association"
        f" that was never served; if this lasts, {cure}"
    )
    return (StoredNotice("feed_late", detail),)


def present_slot(network: AccessNetwork, totals: Totals, now: float) -> int:
    """Return the slot whose offsets are due now.

    For a live feed that is the clock's slot, except that a slot which has been reported is over,
    whatever the clock says. A replay of history stands at the slot that it decided last, and moves
    on from there at the speed of the clock once it stops.
    """
    schedule = network.schedule
    if not totals.slots:
        return schedule.slot_at(int(now))
    if totals.lateness_slots is not None:
        return max(schedule.slot_at(int(now)), schedule.slot_after(totals.last_slot))
    idle_seconds = max(int(now) - (totals.observed_at or int(now)), 0)
    return schedule.slot_at(slot_decided_by(network, totals.last_slot) + idle_seconds)
