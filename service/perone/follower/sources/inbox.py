"""The folder in which reports arrive, and the slots that they add up to."""

import re
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from perone.engine.lateness import lateness_slots
from perone.errors import PeroneError
from perone.follower.sources.ledger import Ledger
from perone.follower.sources.profile import UnsettledError
from perone.follower.sources.reading import Contents, Reader
from perone.follower.sources.watcher import SETTLE_SECONDS, Arrival, FolderWatcher
from perone.model.network import Network
from perone.tables.text import CutShortError, blocks
from perone.traces.count_formulas import Formulas
from perone.traces.count_places import RelationNames
from perone.traces.files import holds_loads
from perone.traces.folders import is_trace_file
from perone.traces.measures import NoCounterError
from perone.traces.options import TraceOptions

_WHOLE = 0.99  # Of a slot.
_FILES_PER_CHANGE = 200
_MOST_SAID = 100_000
# These notices are about one file's data, and not about how the feed is laid out.
_ALWAYS_SAID = re.compile("cut off|--repeated-hour|repeat a|counters are left out")


@dataclass(frozen=True)
class DueSlot:
    """A slot's start in epoch seconds, and the load of each cell that was measured in it.

    `counted` has the observation's fields of counters, if the slot has any.
    """

    slot: int
    loads: dict[str, float]
    counted: dict[str, Any] = field(default_factory=dict)


class Inbox:
    """Reads each file once it is whole, and again whenever it changes. It never writes to one.

    Args:
        state: a folder that only this process writes. What was read is kept there until it is sent.
        deadline_seconds: how long a slot waits for its missing cells and counters.
        relation_names: the relations' distinguished names, by which their counters are found.

    Attributes:
        passed_over: how many rows were left out since the start, by cause.

    Raises:
        UnreadableError: what is kept in `state` is damaged, or of a newer format.
    """

    def __init__(
        self,
        folder: Path,
        network: Network,
        options: TraceOptions,
        *,
        state: Path,
        deadline_seconds: float,
        notify: Callable[[str], None],
        relation_names: RelationNames | None = None,
    ) -> None:
        holds_loads(network, options)
        Formulas(options.counters)  # A faulty flag is refused before it is remembered.
        self._relation_names = relation_names or {}
        self.passed_over: Counter[str] = Counter()
        self._options, self._deadline_seconds, self._notify = options, deadline_seconds, notify
        self._ledger = ledger = Ledger(state)
        self._feed = feed = ledger.feed
        self._refused: dict[str, Path] = {}
        self._waiting: dict[str, Arrival] = {}
        self._said: set[str] = set()
        self._can_wait, self._shown = True, ""
        with ledger.change():
            feed.profile.take_flags(options)
            feed.counter_flags = dict(options.counters or feed.counter_flags)
            self._options = replace(options, counters=feed.counter_flags)
            ledger.forget_refused(feed.newest if feed.options == repr(options) else -1)
            feed.options, recent = repr(options), max(256, 2 * len(network.locations))
            self._watcher = FolderWatcher(folder, is_trace_file, ledger.files(), recent)
        self.use(network)
        self._show_profile()

    @property
    def profile(self) -> str:
        """The feed's columns, unit, period and date order, in one line."""
        return str(self._feed.profile)

    @property
    def set_aside(self) -> Collection[Path]:
        """The files that stand refused; after `read_all_now`, also those that still wait."""
        waiting = () if self._can_wait else self._waiting.values()
        return {*self._refused.values(), *(file.path for file in waiting)}

    def close(self) -> None:
        self._ledger.close()

    def use(self, network: Network, relation_names: RelationNames | None = None) -> None:
        """Go on with an edited network. Pending slots keep the loads of the cells that remain."""
        self._network = network
        if relation_names is not None:
            self._relation_names = relation_names
        feed, names = self._feed, self._relation_names
        self._reader = Reader(network, self._options, feed.profile, feed.reached, names)
        self._watcher.forget(self._refused)

    def resume(self, newest_learned: int | None) -> None:
        """Take the service's newest slot. If it has lost slots, those after it are read again."""
        feed, newest = self._feed, -1 if newest_learned is None else newest_learned
        with self._ledger.change():
            if newest < feed.newest:
                self._watcher.forget(self._ledger.forget_after(newest))
                feed.reached = {cell: min(t, newest) for cell, t in feed.reached.items()}
                self._reader.reached = feed.reached
            until = newest if feed.archive_until is None else min(feed.archive_until, newest)
            feed.newest, feed.archive_until = newest, until
            self._close_what_the_service_has()

    def scan(self, now: float) -> bool:
        """Read what is new. False if some file may still be growing."""
        look, feed = self._watcher.look(now), self._feed
        for name in (*look.gone, *(file.name for file in look.settled)):
            self._refused.pop(name, None)
            self._waiting.pop(name, None)
        with self._ledger.change(of_feed=False):
            self._ledger.forget_files(look.gone)
        files = [file._replace(written_at=min(file.written_at, now)) for file in look.settled]
        try:
            while files:
                with self._ledger.change():
                    for file in files[:_FILES_PER_CHANGE]:
                        self._read_with_those_waiting(file)
                del files[:_FILES_PER_CHANGE]
        finally:  # After a fault such as a full disk, the next scan reads what was not kept.
            self._watcher.forget(file.name for file in files)
        if not feed.has_archive:
            with self._ledger.change():
                feed.has_archive = not look.is_growing
                self._close_what_the_service_has()
        if look.settled:
            self._show_profile()
        return not look.is_growing

    def read_all_now(self, clock: Callable[[], float]) -> None:
        """Scan, for a run that will not look again. Files that may be growing get two seconds."""
        self._can_wait = False
        if not self.scan(clock()):
            time.sleep(SETTLE_SECONDS)
            if not self.scan(clock()):
                self._notify("some file is still being written, and is left for the next run")

    def due(
        self, now: float, out_of_service: Collection[str], *, is_last_round: bool = False
    ) -> Iterator[DueSlot]:
        """Slots go in order, each when it is whole or at its deadline, until `mark_sent`.

        The last round waits only for a live feed's newest slot, which a later run can send.
        """
        with self._ledger.change(of_feed=False):
            slots = self._ledger.pending_slots()
        for slot in slots:
            with self._ledger.change(of_feed=False):
                pending = self._ledger.pending(slot)
            cells, end = self._network.locations, self._network.schedule.slot_after(slot)
            is_whole = all(
                pending.seconds.get(cell, 0) >= _WHOLE * (end - slot) or cell in out_of_service
                for cell in cells
            )
            is_live = lateness_slots(self._network, slot, int(now)) is not None
            may_wait = not is_last_round or (slot == slots[-1] and is_live)
            may_wait &= now < max(pending.arrived_at, end) + self._deadline_seconds
            if may_wait and not is_whole:
                return
            with self._ledger.change(of_feed=False):
                counts, is_unended = self._ledger.counts(slot)
            serving = set(cells).difference(out_of_service)
            if may_wait and (
                (is_unended and not is_last_round)
                or not self._feed.awaited.have_come(counts, _WHOLE * (end - slot), serving)
            ):
                return
            if not is_last_round and now < pending.unended_at + self._deadline_seconds:
                return
            if loads := {cell: pending.loads[cell] for cell in cells if cell in pending.loads}:
                yield DueSlot(
                    slot, loads, self._reader.counting.counter.fields(slot, counts, self._once)
                )
            else:
                self._notify(f"slot {self._time(slot)} is passed over: no cell was measured in it")
                with self._ledger.change(of_feed=False):
                    self._ledger.close_slot(slot, is_sent=False)

    def mark_sent(self, slot: int, refusal: str | None = None) -> None:
        """The service took the slot, or refused it. Only other values bring a refused one back."""
        with self._ledger.change():
            if refusal is None:
                self._feed.newest = max(self._feed.newest, slot)
                self._feed.awaited.slot_was_sent(self._ledger.counts(slot)[0])
            else:
                rows = len(self._ledger.pending(slot).loads)
                self.passed_over["refused"] += rows
                self._notify(f"slot {self._time(slot)} is passed over ({rows:,} rows): {refusal}")
            self._ledger.close_slot(slot, is_sent=refusal is None)
            self._ledger.forget_before(self._oldest_remembered)

    @property
    def _oldest_remembered(self) -> int:
        """The service could not tell an older slot from one that it has learned."""
        schedule = self._network.schedule
        return self._feed.newest - schedule.remembered_slots * schedule.slot_seconds

    def _close_what_the_service_has(self) -> None:
        """With no record of what was sent, the service is taken to have all up to its newest."""
        until = self._feed.archive_until or -1
        slots = [s for s in self._ledger.pending_slots(archive_only=True) if s <= until]
        rows = sum(len(self._ledger.pending(slot).loads) for slot in slots)
        for slot in slots:
            self._ledger.close_slot(slot, is_sent=True)
        if slots:
            self.passed_over["already_learned"] += rows
            self._notify(f"passed over {rows:,} row(s) up to {self._time(until)}, the newest slot")

    def _read_with_those_waiting(self, file: Arrival) -> None:
        files = [file]
        while files:
            before = self._feed.profile
            self._read(files.pop(0))
            after = self._feed.profile = self._reader.profile
            self._feed.reached = self._reader.reached
            if (after.units, after.date_order) != (before.units, before.date_order):
                files = list((self._waiting | {other.name: other for other in files}).values())

    def _read(self, file: Arrival) -> None:
        def say(notice: str) -> None:
            kind = re.sub(r"[\d,]", "", notice.replace(str(path), ""))
            if _ALWAYS_SAID.search(kind) or self._is_news(kind):
                self._notify(notice)

        path, feed, was_waiting = file.path, self._feed, self._waiting.pop(file.name, None)
        slots, is_refused = [0, int(file.written_at)], False
        try:
            # A report of a newer slot cannot have been written before the newest one began.
            if feed.has_archive or file.written_at >= (feed.archive_until or -1):
                contents = self._reader.read(path, file.version.modified_ns / 1e9, say)
                slots = sorted({*contents.spans, *contents.counts}) or slots
            else:
                contents = None
                self.passed_over["old_file"] += 1
                say(f"{path}: it is older than the service's newest slot; such files are not read")
        except UnsettledError as error:
            self._waiting[file.name] = file
            if not was_waiting:
                self._notify(f"{path}: {error}; it waits for that flag, or a file that settles it")
            return
        except CutShortError:
            self._notify(f"{path}: it stops early, and is left until it changes")
            self.passed_over["cut_off"] += _row_count(path)
        except NoCounterError as error:
            say(f"{error}; such files are passed over")
            self.passed_over["other_counters"] += 1
        except (PeroneError, OSError, ValueError) as error:
            self._refused[file.name], is_refused = path, True
            cause = str(error) if str(path) in str(error) else f"{path}: {error}"
            self._notify(f"{cause}; this file is set aside until it changes")
            self.passed_over["set_aside"] += _row_count(path)
        else:
            if contents:
                self._take(file, contents)
                self._take_counts(file, contents)
        self._ledger.note_file(file, slots[0], slots[-1], is_refused)

    def _take(self, file: Arrival, contents: Contents) -> None:
        self.passed_over += contents.passed_over
        if cells := [cell for cell in contents.unknown_cells if self._is_news(f"cell {cell}")]:
            listed = ", ".join(map(repr, cells))
            self._notify(f"{file.path}: the network lacks {listed}, whose rows are passed over")
        late: dict[str, list[int]] = {}
        for slot, spans in contents.spans.items():
            if self._ledger.has_part(slot, file.name, spans):
                continue
            if slot < self._oldest_remembered:
                late.setdefault("too_old", []).append(slot)
                continue
            if is_sent := self._ledger.is_sent(slot):
                late.setdefault("after_sent", []).append(slot)
            self._ledger.put_part(
                slot, file, spans, is_unended=contents.is_unended, is_pending=not is_sent
            )
        for cause, slots in late.items():
            rows = sum(len(span.cells) for slot in slots for span in contents.spans[slot])
            self.passed_over[cause] += rows
            which = self._time(slots[0]) + f" and {len(slots) - 1:,} more" * (len(slots) > 1)
            why = "was sent" if cause == "after_sent" else "grew too old to send"
            self._notify(
                f"{file.path}: it came after the slot {which} {why}, or was corrected after that; "
                f"{rows:,} row(s) are passed over"
            )

    def _take_counts(self, file: Arrival, contents: Contents) -> None:
        late = []
        for slot, counts in contents.counts.items():
            if slot < self._oldest_remembered:
                continue
            is_sent = self._ledger.is_sent(slot)
            if self._ledger.put_counts(
                slot, file, counts, is_unended=contents.is_unended, is_pending=not is_sent
            ):
                self._feed.awaited.note(counts)
                late += [slot] * (is_sent and slot not in contents.spans)
        if late:
            rows = sum(len(block.places) for slot in late for block in contents.counts[slot])
            self.passed_over["after_sent"] += rows
            self._notify(
                f"{file.path}: its counters came after the slot {self._time(min(late))} was sent; "
                f"{rows:,} row(s) are passed over. Later slots wait for them until their deadline"
            )

    def _once(self, notice: str) -> None:
        if self._is_news(notice):
            self._notify(notice)

    def _is_news(self, topic: str) -> bool:
        if len(self._said) > _MOST_SAID:
            self._said.clear()
        is_news = topic not in self._said
        self._said.add(topic)
        return is_news

    def _show_profile(self) -> None:
        if self._feed.profile.sources and (profile := self.profile) != self._shown:
            self._shown = profile
            self._notify(f"the feed's profile: {profile}")

    def _time(self, slot: int) -> str:
        return self._network.schedule.local(slot).isoformat()


def _row_count(path: Path) -> int:
    """The lines below the first, for a file whose rows could not be read; 1 if it is no text."""
    try:
        return max(sum(block.count(b"\n") for block in blocks(path, None, lambda _: None)) - 1, 0)
    except PeroneError:
        return 1
