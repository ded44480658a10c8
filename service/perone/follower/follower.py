"""One round of the follower. The package's docstring lists its steps.

A round compares what is wanted with what the journal says is set, and does not assume that an
earlier round has finished. So a round that is missed, repeated or killed at any line does no harm.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from perone.client import ServiceError
from perone.engine.lateness import lateness_slots
from perone.errors import PeroneError
from perone.follower.journal import JournalCells, OffsetReport, RelationKey, relation_addresses
from perone.follower.plan import SlotGoal
from perone.follower.service_link import FollowerRefusedError, NetworkGoneError, ServiceLink
from perone.follower.sources.inbox import DueSlot, Inbox
from perone.follower.writer import OffsetWriter
from perone.model.build import build_network
from perone.model.cells import Cells
from perone.model.document import MAX_DELAY_SLOTS, NetworkDocument
from perone.model.network import Network
from perone.model.replies import Settings, Status
from perone.steering.limits.rules import HELD_SLOTS
from perone.traces.count_places import relation_names

# If the service gives one of these reasons, a relation goes straight to its baseline, and not step
# by step. They mean that steering is switched off, the relation is locked, a trial has an unsteered
# day, the slot is outside the steering hours, or the relation's pair has a foreign value.
_UNDO_NOW_REASONS = "off", "locked", "trial", "hours", "foreign"
# Until its first report, the service assumes that the offsets it wanted were set. This empty report
# is dated at the start of the epoch, so it tells the service that only reported writes were made.
_NOTHING_WRITTEN_YET = OffsetReport(1.0, "written", ())


@dataclass(frozen=True)
class StartupDocument:
    """The network document that the follower was started with (`--network`).

    Attributes:
        upload: makes the service hold this document, or raises a `PeroneError` that says why not.
        update, adopt: whether `--update` and `--adopt` were given.
    """

    document: NetworkDocument
    upload: Callable[[], None]
    update: bool = False
    adopt: bool = False

    @property
    def digest(self) -> str:
        """Return a hash by which the next start can tell whether the document has changed."""
        return hashlib.sha256(self.document.filled_json()).hexdigest()


class Follower:
    """Sends the inbox's slots to the service, and has the writer set the offsets that it wants.

    The follower uses the `startup` document until it reaches the service, and the service's
    document from then on. If the `writer` has no target, the follower only watches.

    The follower has *joined* once this process has claimed the network and read its status.

    Attributes:
        service_error: why the last round did not get through to the service, or None if it did.
    """

    def __init__(
        self, link: ServiceLink, startup: StartupDocument, inbox: Inbox, writer: OffsetWriter
    ) -> None:
        self.link, self.inbox, self.writer, self._startup = link, inbox, writer, startup
        self.service_error: str | None = None
        self._has_joined, self._last_notice_codes = False, frozenset[str]()
        self._newest_slot: int | None = None  # The newest slot whose loads the service has.
        if problem := self._use_document(startup.document, is_vetted=False):
            raise PeroneError(problem)

    @property
    def set_aside_count(self) -> int:
        """Return how many KPI reports and configuration exports are set aside as unreadable."""
        exports = self.writer.exports
        return len(self.inbox.set_aside) + len(exports.set_aside if exports else ())

    def run_round(self, *, is_last: bool = False) -> None:
        """Do one round, with the service if it answers, and otherwise without it.

        Args:
            is_last: whether the process is about to exit, so that slots should not wait for
                missing cells.

        Raises:
            PeroneError: following cannot continue. An error from the service is raised only if it
                is permanent and comes before the follower has joined.
        """
        writer = self.writer
        if writer.state.stopped_at is not None:  # An undo must not wait for a service that hangs.
            self._steer_without_service()
        try:
            self._round_with_service(is_last)
        except NetworkGoneError as error:
            self._undo_and_exit(error)
        except ServiceError as error:
            self._steer_without_service()
            if not (self._has_joined or error.may_pass):
                raise
            if self.service_error is None:
                writer.notify(f"{error}; reports are kept, and offsets step back if this lasts")
            self.service_error = str(error)
        else:
            if self.service_error is not None:
                writer.notify("the service answers again")
            self.service_error = None

    def _round_with_service(self, is_last: bool) -> None:
        """Do the steps that the package's docstring lists. A `ServiceError` may interrupt them."""
        link, writer = self.link, self.writer
        if not self._has_joined:
            self._join()
        self._renew_claim()
        link.hand_over_stop(writer.state)

        status = link.client.status(link.id)
        newest = int(status.last_slot.timestamp()) if status.last_slot else None
        if newest != self._newest_slot or not self._has_joined or self.service_error:
            self.inbox.resume_after(newest)
        self._newest_slot, self._has_joined = newest, True
        due = list(self.inbox.due_slots(writer.clock(), status.unavailable, is_last_round=is_last))

        known_slot = due[0].slot if newest is None and due else newest
        slot = self._present_slot(known_slot)
        if known_slot is not None or self._knows_live_or_replay:
            writer.read_back(slot)
        settings = self._reconcile_journal(slot)
        for due_slot in due:
            self._send_slot(due_slot, settings)

        if writer.target:
            if due:  # The service has just made new decisions.
                slot = self._present_slot(self._newest_slot)
                settings = link.client.settings(link.id, slot)
            # If the document was edited during this round, steering waits for the next round.
            if not self._renew_claim():
                self._steer(slot, settings, status)

    def _join(self) -> None:
        """Upload the startup document if that is called for, and would not lose the baselines.

        It is uploaded if the service lacks the network, if the document has changed since the last
        start, or under `--update`. Otherwise the edits that were made in the service stay.

        Raises:
            NetworkGoneError: the network was deleted while this follower's offsets were set.
        """
        link, startup, journal = self.link, self._startup, self.writer.journal
        exists = link.network_exists()
        if exists:
            link.claim()  # A second follower must be refused before it edits anything.
            link.forget_document()
        elif journal.needs_undo.any() and journal.progress.document:
            raise NetworkGoneError(f"network {link.id!r} is gone from the service")
        if startup.update or not exists or startup.digest != journal.progress.document:
            if not exists:
                self._check_baseline(startup.document)
            startup.upload()
        journal.progress.document = startup.digest

    def _check_baseline(self, document: NetworkDocument) -> None:
        """Refuse a document whose baseline has offsets that we wrote, unless `--adopt` was given.

        The service normally makes this check, but it cannot if it has no reports of our writes.
        """
        cells = _build_neighbour_network(document)[1]
        ours = self.writer.journal.own_offsets_in_baseline(cells)
        if ours.any() and not self._startup.adopt:
            raise FollowerRefusedError(
                "the document's baseline contains offsets that this follower set:"
                f" {cells.examples(ours, cells.baseline_db)}. Give these relations their old"
                " baseline, or pass --adopt to keep the offsets as the new baseline"
            )

    def _renew_claim(self) -> bool:
        """Renew the claim. If the service's document is new, switch to it and return True."""
        if not (document := self.link.claim()):
            return False
        try:
            if not self.link.client.settings(self.link.id).reported:
                self._check_baseline(document)
        except PeroneError:
            self.link.forget_document()  # The next round must check this document again.
            raise
        if self._has_joined:
            self.writer.notify(f"network {self.link.id!r} was edited; following its new document")
        if problem := self._use_document(document, is_vetted=True):
            self.writer.notify(f"{problem}; such relations are not steered")
        self.writer.save()
        return True

    def _use_document(self, document: NetworkDocument, *, is_vetted: bool) -> str | None:
        """Switch to this document, and return why the target cannot write some relations, or None.

        `Journal.for_document` explains `is_vetted`.
        """
        self._network, self._cells = _build_neighbour_network(document)
        self.inbox.use_network(self._network, relation_names(document))
        addresses = relation_addresses(document)
        return self.writer.use_network(self._network, addresses, is_vetted=is_vetted)

    @property
    def _knows_live_or_replay(self) -> bool:
        """Return whether it is known yet if the feed is live or a replay.

        Until then a read cannot be dated, because a replay dates it by slot and not by the clock.
        """
        progress = self.writer.journal.progress
        return progress.is_live or bool(progress.decided_slot)

    def _present_slot(self, newest: int | None) -> int:
        """Return the slot to write offsets for, given the `newest` slot whose loads are known.

        For a live feed this is the clock's slot, and in a replay it is the slot decided last. If
        `newest` is recent, the journal is marked as live.
        """
        progress, schedule = self.writer.journal.progress, self._network.schedule
        now = int(self.writer.clock())
        if newest is None:
            is_replay = progress.slot and not progress.is_live
            return progress.slot if is_replay else schedule.slot_at(now)
        progress.is_live |= lateness_slots(self._network, newest, now) is not None
        if progress.is_live:  # A slot that has been reported is over, whatever the clock says.
            return max(schedule.slot_at(now), schedule.slot_after(newest))
        decided = schedule.slots_after(newest, 1 + self._network.delay_slots)[-1]
        # If an edit has shortened the feed's delay, the present slot must not move backward.
        delay_has_shrunk = 0 < progress.slot - decided <= MAX_DELAY_SLOTS * schedule.slot_seconds
        return progress.slot if delay_has_shrunk else decided

    def _reconcile_journal(self, slot: int) -> Settings:
        """Send unreported reads and writes to the service, then update the journal from its answer.

        Returns:
            What the service then takes to be set, and wants in `slot`.
        """
        link, writer, relations = self.link, self.writer, self._cells.relation_index
        journal, can_write = writer.journal, writer.target is not None
        settings = link.client.settings(link.id, slot)
        if not settings.reported and (can_write or journal.progress.unsent):
            # So far the service has assumed that its offsets were set. From here on it is told.
            unsent = journal.progress.unsent
            if not unsent and journal.merge_service_view(settings, can_write=can_write):
                writer.save()
            link.send_report(_NOTHING_WRITTEN_YET, relations, watching=True)
        starts_steering = can_write and settings.watching
        if starts_steering:  # An empty report of writes tells the service that watching is over.
            time = min(writer.next_report_time(slot), writer.clock())
            link.send_report(OffsetReport(time, "written", ()), relations)
        if journal.progress.unsent or not settings.reported or starts_steering:
            link.send_unsent_reports(writer, relations)
            settings = link.client.settings(link.id, slot)
        if journal.merge_service_view(settings, can_write=can_write):
            writer.save()
            link.send_unsent_reports(writer, relations)
            settings = link.client.settings(link.id, slot)
        return settings

    def _send_slot(self, due: DueSlot, settings: Settings) -> None:
        """Send one slot's loads and counters, log the answer, and show any new notices.

        A slot that the service refuses as invalid or conflicting is passed over.
        """
        writer, time = self.writer, self._network.schedule.local(due.slot)
        still_set = sum(
            row.state != "foreign" and row.set_db != row.baseline_db for row in settings.relations
        )
        # If nothing is steered, `applied="strongest"` says that the slot ran at the baseline.
        # Otherwise `applied` is left out, and the service goes by the reported reads and writes.
        is_steered = writer.target or (settings.reported and still_set)
        try:
            answer = self.link.client.observe(
                self.link.id,
                time,
                loads=due.loads,
                applied=None if is_steered else "strongest",
                format="compact",
                **due.counters,
            )
        except ServiceError as error:
            if error.status not in (409, 422):
                raise
            if error.status == 422 and due.counters:  # An older service refuses counters.
                writer.notify(f"slot {time.isoformat()} is sent again without counters: {error}")
                return self._send_slot(DueSlot(due.slot, due.loads), settings)
            return self.inbox.mark_sent(due.slot, refusal=str(error))
        self.inbox.mark_sent(due.slot)
        self._newest_slot = max(due.slot, self._newest_slot or due.slot)
        overloaded = len(answer.slot.measured.violations) if answer.slot.measured else 0
        writer.log(
            f"{time.isoformat()}: {len(due.loads)} of {len(self._cells.ids)} cells measured,"
            f" {overloaded} overloaded; {len(answer.next.changes or ())} offsets proposed anew"
        )
        notices = {notice.code: notice.detail for notice in answer.notices}
        if is_steered and not writer.target:
            notices["left_set"] = (
                f"{still_set:,} offset(s) are still set from steering. Watching leaves them,"
                " and `perone follow --restore` takes them back"
            )
        for code in notices.keys() - self._last_notice_codes:
            writer.notify(f"slot {time.isoformat()}: {notices[code]}")
        self._last_notice_codes = frozenset(notices)

    def _steer(self, slot: int, settings: Settings, status: Status) -> None:
        """Write the offsets that the service wants in `slot`, and report the writes to it.

        While a stop is marked in the state folder, the baseline is written instead.
        """
        link, writer = self.link, self.writer
        cells, progress = writer.journal.cells, writer.journal.progress
        is_new_slot = slot != progress.decided_slot
        if self._newest_slot is not None or self._knows_live_or_replay:
            progress.decided_slot, progress.decided_at = slot, writer.clock()
        goal = SlotGoal.baseline(writer.journal, slot, "off", at_once=True)
        if writer.state.stopped_at is None:
            wanted_db, reasons = cells.baseline_db.copy(), dict[RelationKey, str]()
            # If the service has no slot, as after a reset, it has decided nothing. A replay then
            # has no later slots in which to step back, so everything goes to the baseline at once.
            undo_now = np.full(len(wanted_db), self._newest_slot is None and not progress.is_live)
            for row in settings.relations:
                relation = cells.relation_index[row.source, row.to]
                reasons[row.source, row.to] = row.reason
                wanted_db[relation] = row.wanted_db
                undo_now[relation] |= row.reason in _UNDO_NOW_REASONS
            reasons |= _reasons_for_locks(cells)
            out_of_service = np.isin(cells.ids, status.unavailable)
            default_reason = settings.paused or "catching_up"
            goal = SlotGoal(slot, wanted_db, undo_now, out_of_service, default_reason, reasons)

        def fetch_expected_loads() -> dict[str, float]:
            changes = link.client.association(link.id, slot, format="compact").changes or ()
            return {id: v for each in changes for id, v in (each.expected_loads or {}).items()}

        writer.steer(goal, fetch_expected_loads)
        if is_new_slot and progress.decided_slot:
            writer.save()
        link.send_unsent_reports(writer, self._cells.relation_index)

    def _steer_without_service(self) -> None:
        """Hold the offsets for `HELD_SLOTS` after the last decision, and then step them back.

        The service does the same when its feed stops. While a stop is marked in the state folder,
        the baseline is written at once instead.
        """
        writer, schedule = self.writer, self._network.schedule
        progress, now = writer.journal.progress, writer.clock()
        # A replay's time runs on from its last decided slot, at the speed of the clock.
        replay_shift = 0 if progress.is_live else progress.decided_slot - progress.decided_at
        slot = max(schedule.slot_at(int(now + replay_shift)), progress.slot)
        if self._knows_live_or_replay:
            writer.read_back(slot)
        if writer.state.stopped_at is not None:
            return writer.steer(SlotGoal.baseline(writer.journal, slot, "off", at_once=True))
        goal = SlotGoal.baseline(writer.journal, slot, "no_service", at_once=False)
        goal = replace(goal, reasons=_reasons_for_locks(writer.journal.cells))
        if slot <= schedule.slots_after(progress.decided_slot, HELD_SLOTS)[-1]:
            goal = replace(goal, offsets_db=writer.journal.known.set_db.astype(float))
        writer.steer(goal)

    def _undo_and_exit(self, error: NetworkGoneError) -> None:
        """Write the baseline because the network is gone, and raise an error that says so.

        A stop is marked first. If the follower is started again it creates the network again, and
        that network must not steer until someone starts it.
        """
        writer = self.writer
        if not writer.target:
            raise error
        writer.state.mark_stopped(writer.clock())
        writer.undo()
        failure = "could not all be written; run --restore"
        raise NetworkGoneError(
            f"{error}, so the baseline {failure if writer.is_incomplete else 'has been written'}."
            " If you follow it again, steering is off until `perone network start`"
        )


def _reasons_for_locks(cells: JournalCells) -> dict[RelationKey, str]:
    """Return "locked" or "removed" for each relation that the document holds at its baseline."""
    held = np.flatnonzero(cells.paired(cells.locked)).tolist()
    return {cells.relations[r]: "locked" if r < cells.document_count else "removed" for r in held}


def _build_neighbour_network(document: NetworkDocument) -> tuple[Network, Cells]:
    """Return the document's network and its cells.

    Raises:
        NetworkGoneError: the document describes locations and their links, and not cells and their
            neighbours. Such a network has no relations to steer.
    """
    network = build_network(document, stored=True)
    if not network.cells:
        raise NetworkGoneError("the network is no longer a network of neighbours")
    return network, network.cells
