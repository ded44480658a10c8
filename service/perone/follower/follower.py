"""One round of following: report what is known, send the slots that are due, and write.

A round looks at what is wanted and what is set, and never at what an earlier round did. So a round
that is missed, repeated or cut off at any line does no harm.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from perone.client import ServiceError
from perone.engine.lateness import lateness_slots
from perone.errors import PeroneError
from perone.follower import telling
from perone.follower.journal import KnownCells, Pair, Report, addresses_in
from perone.follower.link import GoneError, Link, RefusedError
from perone.follower.plan import Aim
from perone.follower.sources.inbox import DueSlot, Inbox
from perone.follower.writer import Writer
from perone.model.build import build_network
from perone.model.cells import Cells
from perone.model.document import MAX_DELAY_SLOTS, NetworkDocument
from perone.model.network import Network
from perone.model.replies import Settings, Status
from perone.steering.rules import HELD_SLOTS
from perone.traces.count_places import relation_names

_AT_ONCE = "off", "locked", "trial", "hours", "foreign"
# Nothing was ever written but what later reports say.
_FROM_THE_START = Report(1.0, "written", ())


@dataclass(frozen=True)
class OwnDocument:
    """The file that a follower was started with.

    Attributes:
        put: has the service hold it, or raises a `PeroneError` that says why not.
        update, adopt: whether those flags were given.
    """

    document: NetworkDocument
    put: Callable[[], None]
    update: bool = False
    adopt: bool = False

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.document.filled_json()).hexdigest()


class Follower:
    """With a `writer` that has no target, it only watches. It follows the service's document."""

    def __init__(self, link: Link, own: OwnDocument, inbox: Inbox, writer: Writer) -> None:
        self.link, self.inbox, self.writer, self._own = link, inbox, writer, own
        self.trouble: str | None = None  # Why the last round did not get through to the service.
        self._has_joined, self._noticed = False, frozenset[str]()
        self._newest: int | None = None
        if fault := self._use(own.document, is_vetted=False):
            raise PeroneError(fault)

    def round(self, *, is_last: bool = False) -> None:
        """Raises a `PeroneError` only if following cannot go on."""
        writer = self.writer
        if writer.record.stopped_at is not None:  # It must not wait for a service that hangs.
            self._go_on_alone()
        try:
            self._with_the_service(is_last)
        except GoneError as error:
            self._leave(error)
        except ServiceError as error:
            self._go_on_alone()
            if not (self._has_joined or error.may_pass):
                raise
            if self.trouble is None:
                writer.notify(f"{error}; reports are kept, and offsets step back if this lasts")
            self.trouble = str(error)
        else:
            if self.trouble is not None:
                writer.notify("the service answers again")
            self.trouble = None

    def _with_the_service(self, is_last: bool) -> None:
        link, writer = self.link, self.writer
        if not self._has_joined:
            self._join()
        self._claim()
        telling.hand_over_stop(link, writer.record)
        status = link.client.status(link.id)
        newest = int(status.last_slot.timestamp()) if status.last_slot else None
        if newest != self._newest or not self._has_joined or self.trouble:
            self.inbox.resume(newest)
        self._newest, self._has_joined = newest, True
        due = list(self.inbox.due(writer.clock(), status.unavailable, is_last_round=is_last))
        known_slot = due[0].slot if newest is None and due else newest
        slot = self._present(known_slot)
        if known_slot is not None or self._has_a_time:
            writer.read_back(slot)
        settings = self._square(slot)
        for each in due:
            self._send(each, settings)
        if writer.target:
            if due:
                slot = self._present(self._newest)
                settings = link.client.settings(link.id, slot)
            if not self._claim():  # After an edit, the next round starts from the new document.
                self._steer(slot, settings, status)

    def _join(self) -> None:
        """Have the service hold the document, unless that would lose the way back."""
        link, own, journal = self.link, self._own, self.writer.journal
        exists = link.exists()
        if exists:
            link.claim()  # A second follower must be refused before it edits anything.
            link.forget_document()
        elif journal.away.any() and journal.progress.document:
            raise GoneError(f"network {link.id!r} is gone from the service")
        if own.update or not exists or own.digest != journal.progress.document:
            if not exists:
                self._refuse_own_offsets(own.document)
            own.put()
        journal.progress.document = own.digest

    def _refuse_own_offsets(self, document: NetworkDocument) -> None:
        """A service that has lost the network cannot tell our offsets from a baseline."""
        cells = _built(document)[1]
        if (taken := self.writer.journal.taken_for_baseline(cells)).any() and not self._own.adopt:
            raise RefusedError(
                "the document's baseline has moved onto offsets that this follower set:"
                f" {cells.examples(taken, cells.baseline_db)}. Give these relations their old"
                " baseline; or, if they are to stay so, pass --adopt"
            )

    def _claim(self) -> bool:
        """Renew the claim. True if the service's document is new to this follower."""
        if not (document := self.link.claim()):
            return False
        try:
            if not self.link.client.settings(self.link.id).reported:
                self._refuse_own_offsets(document)
        except PeroneError:
            self.link.forget_document()
            raise
        if self._has_joined:
            self.writer.notify(f"network {self.link.id!r} was edited; following its new document")
        if fault := self._use(document, is_vetted=True):
            self.writer.notify(f"{fault}; such relations are not steered")
        self.writer.save()
        return True

    def _use(self, document: NetworkDocument, *, is_vetted: bool) -> str | None:
        """Go on with this document. Gives what the target finds fault with."""
        self._network, self._cells = _built(document)
        self.inbox.use(self._network, relation_names(document))
        return self.writer.use(self._network, addresses_in(document), is_vetted=is_vetted)

    @property
    def _has_a_time(self) -> bool:
        """Whether it is known if reports are to be dated by the clock, or by a replay's slots."""
        progress = self.writer.journal.progress
        return progress.is_live or bool(progress.decided_slot)

    def _present(self, newest: int | None) -> int:
        """The slot to write for: that of the clock; or, in a replay of history, the one decided."""
        progress, schedule = self.writer.journal.progress, self._network.schedule
        now = int(self.writer.clock())
        if newest is None:
            return (
                progress.slot if progress.slot and not progress.is_live else schedule.slot_at(now)
            )
        progress.is_live |= lateness_slots(self._network, newest, now) is not None
        if progress.is_live:  # A slot that has been reported is over, whatever the clock says.
            return max(schedule.slot_at(now), schedule.slot_after(newest))
        decided = schedule.slots_after(newest, 1 + self._network.delay_slots)[-1]
        has_shrunk = 0 < progress.slot - decided <= MAX_DELAY_SLOTS * schedule.slot_seconds
        return progress.slot if has_shrunk else decided

    def _square(self, slot: int) -> Settings:
        """Bring the service's knowledge of the equipment and the journal's together."""
        link, writer, relations = self.link, self.writer, self._cells.relation_index
        journal, writes = writer.journal, writer.target is not None
        settings = link.client.settings(link.id, slot)
        if not settings.reported and (writes or journal.progress.unsent):
            # So far the service has assumed that its offsets were set. From here on it is told.
            if not journal.progress.unsent and journal.compare(settings, writes=writes):
                writer.save()
            telling.send(link, _FROM_THE_START, relations, watching=True)
        if writes and settings.watching:
            telling.send(
                link, Report(min(writer.next_time(slot), writer.clock()), "written", ()), relations
            )
        if journal.progress.unsent or not settings.reported or (writes and settings.watching):
            telling.send_unsent(link, writer, relations)
            settings = link.client.settings(link.id, slot)
        if journal.compare(settings, writes=writes):
            writer.save()
            telling.send_unsent(link, writer, relations)
            settings = link.client.settings(link.id, slot)
        return settings

    def _send(self, due: DueSlot, settings: Settings) -> None:
        writer, time = self.writer, self._network.schedule.local(due.slot)
        left_set = [
            r for r in settings.relations if r.state != "foreign" and r.set_db != r.baseline_db
        ]
        is_steered = writer.target or (settings.reported and left_set)
        try:
            answer = self.link.client.observe(
                self.link.id,
                time,
                loads=due.loads,
                applied=None if is_steered else "strongest",
                format="compact",
                **due.counted,
            )
        except ServiceError as error:
            if error.status not in (409, 422):
                raise
            if error.status == 422 and due.counted:  # As a service that is older refuses them.
                writer.notify(f"slot {time.isoformat()} is sent again without counters: {error}")
                return self._send(DueSlot(due.slot, due.loads), settings)
            return self.inbox.mark_sent(due.slot, str(error))
        self.inbox.mark_sent(due.slot)
        self._newest = max(due.slot, self._newest or due.slot)
        overloaded = len(answer.slot.measured.violations) if answer.slot.measured else 0
        writer.report(
            f"{time.isoformat()}: {len(due.loads)} of {len(self._cells.ids)} cells measured,"
            f" {overloaded} overloaded; {len(answer.next.changes or ())} offsets proposed anew"
        )
        notices = {notice.code: notice.detail for notice in answer.notices}
        if is_steered and not writer.target:
            notices["left_set"] = (
                f"{len(left_set):,} offset(s) are still set from steering. Watching leaves them,"
                " and `perone follow --restore` takes them back"
            )
        for code in notices.keys() - self._noticed:
            writer.notify(f"slot {time.isoformat()}: {notices[code]}")
        self._noticed = frozenset(notices)

    def _steer(self, slot: int, settings: Settings, status: Status) -> None:
        link, writer = self.link, self.writer
        cells, progress = writer.journal.cells, writer.journal.progress
        is_new_slot = slot != progress.decided_slot
        if self._newest is not None or self._has_a_time:
            progress.decided_slot, progress.decided_at = slot, writer.clock()
        aim = Aim.baseline(writer.journal, slot, "off", at_once=True)
        if writer.record.stopped_at is None:
            wanted_db, reasons = cells.baseline_db.copy(), dict[Pair, str]()
            # After a reset nothing is decided, and a replay has no next slot to take a step in.
            at_once = np.full(len(wanted_db), self._newest is None and not progress.is_live)
            for row in settings.relations:
                relation = cells.relation_index[row.source, row.to]
                reasons[row.source, row.to] = row.reason
                wanted_db[relation] = row.wanted_db
                at_once[relation] |= row.reason in _AT_ONCE
            reasons |= _reasons_in(cells)
            down = np.isin(cells.ids, status.unavailable)
            aim = Aim(slot, wanted_db, at_once, down, settings.paused or "catching_up", reasons)

        def expected_loads() -> dict[str, float]:
            changes = link.client.association(link.id, slot, format="compact").changes or ()
            return {
                id: load for each in changes for id, load in (each.expected_loads or {}).items()
            }

        writer.steer(aim, expected_loads)
        if is_new_slot and progress.decided_slot:
            writer.save()
        telling.send_unsent(link, writer, self._cells.relation_index)

    def _go_on_alone(self) -> None:
        """With no decision, offsets hold as long as for a dead feed, and then step back."""
        writer, schedule = self.writer, self._network.schedule
        progress, now = writer.journal.progress, writer.clock()
        ahead = 0 if progress.is_live else progress.decided_slot - progress.decided_at
        slot = max(schedule.slot_at(int(now + ahead)), progress.slot)
        if self._has_a_time:
            writer.read_back(slot)
        is_stopped = writer.record.stopped_at is not None
        aim = Aim.baseline(
            writer.journal, slot, "off" if is_stopped else "no_service", at_once=is_stopped
        )
        if not is_stopped:
            aim = replace(aim, reasons=_reasons_in(writer.journal.cells))
        if not is_stopped and slot <= schedule.slots_after(progress.decided_slot, HELD_SLOTS)[-1]:
            aim = replace(aim, offsets_db=writer.journal.known.set_db.astype(float))
        writer.steer(aim)

    def _leave(self, error: GoneError) -> None:
        """Started again, it creates the network anew, which must not steer until told to."""
        writer = self.writer
        if not writer.target:
            raise error
        writer.record.stop(writer.clock())
        writer.restore()
        done = (
            "could not all be written; run --restore" if writer.is_failing else "has been written"
        )
        raise GoneError(
            f"{error}, so the baseline {done}. If followed again, it is off until"
            " `perone network start`"
        )


def _reasons_in(cells: KnownCells) -> dict[Pair, str]:
    """Why the document itself holds some relations at their baseline."""
    held = np.flatnonzero(cells.paired(cells.locked)).tolist()
    return {cells.relations[r]: "locked" if r < cells.listed else "removed" for r in held}


def _built(document: NetworkDocument) -> tuple[Network, Cells]:
    network = build_network(document, stored=True)
    if not network.cells:
        raise GoneError("the network is no longer one of neighbours")
    return network, network.cells
