"""Wiring a follower together from what a user gave, and running it."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from perone.errors import PeroneError
from perone.follower import first_record
from perone.follower.exports import Exports
from perone.follower.follower import Follower
from perone.follower.journal import Journal, KnownCells
from perone.follower.monitoring import Monitor
from perone.follower.record import Record, locked, recorded_ids
from perone.follower.sources.watcher import SETTLE_SECONDS
from perone.follower.targets.interface import Target
from perone.follower.targets.tables import Tables
from perone.follower.targets.templates import Templated
from perone.follower.writer import MOST_TURNS, Writer
from perone.model.network import Network
from perone.model.schedule import Schedule
from perone.planning.places import Place
from perone.planning.records import Source
from perone.tables.text import Notify

if TYPE_CHECKING:
    from perone.follower.netconf.access import Access

_TABLES_LOCK = ".perone-lock"  # Every release takes it, so no two write tables to one folder.


@dataclass(frozen=True)
class Equipment:
    """How to reach the equipment: by `nodes`; or where `tables` go, and where `exports` arrive."""

    tables: Path | None = None
    plain_ids: bool = False
    exports: Source | None = None
    sites: Sequence[Place] = ()
    template: str | None = None
    nodes: "Access | None" = None
    is_one_run: bool = False

    def target(self, notify: Notify) -> Target | None:
        if self.nodes:
            from perone.follower.targets.nodes import Nodes  # SSH is slow to import.

            return Nodes(self.nodes, notify, retries=not self.is_one_run)
        if self.tables and self.template:
            return Templated(self.tables, self.template)
        return Tables(self.tables, plain_ids=self.plain_ids) if self.tables else None


def open_writer(
    stack: ExitStack,
    name: str,
    record: Record,
    network: Network | None,
    equipment: Equipment,
    report: Notify,
    notify: Notify,
    clock: Callable[[], float] = time.time,
) -> Writer:
    """With the locks on the record and on the tables, which last as long as the `stack`."""
    with ExitStack() as locks:
        locks.enter_context(record.lock(name))
        if tables := equipment.tables:
            tables.mkdir(parents=True, exist_ok=True)
            locks.enter_context(locked(tables / _TABLES_LOCK, name))
            first_record.take_over(tables, network.cells if network else None, record, clock())
        journal = record.load() or Journal(KnownCells.of(None, {}))
        stack.enter_context(locks.pop_all())
    if target := equipment.target(notify):
        stack.callback(target.close)
    return Writer(
        record,
        journal,
        network.schedule if network else Schedule(),
        target,
        Exports(equipment.exports, equipment.sites, notify) if equipment.exports else None,
        report,
        notify,
        clock,
    )


def id_to_restore(root: Path, id: str | None, equipment: Equipment) -> str:
    """The network that is meant. With no record, nothing can be said to be at its baseline."""
    ids = recorded_ids(root)
    if id and (id in ids or (equipment.tables and first_record.lies_in(equipment.tables))):
        return id
    if not id and len(ids) == 1:
        return ids[0]
    found = f"it has those of {', '.join(map(repr, ids))}; pass --id" if ids else "pass --state"
    raise PeroneError(f"{root} has no record of {repr(id) if id else 'just one network'}: {found}")


def run_once(follower: Follower) -> None:
    """Send what is there and write what follows from it. Anything left undone is an error."""
    inbox, writer, exports = follower.inbox, follower.writer, follower.writer.exports
    inbox.read_all_now(writer.clock)
    if exports and exports.look(writer.clock()):
        time.sleep(SETTLE_SECONDS)
    for _ in range(MOST_TURNS):
        follower.round(is_last=True)
        if not (writer.target and writer.target.finish()):
            break
    troubles = writer.target.troubles if writer.target else {}
    if ill := [node for node, cause in troubles.items() if cause]:
        raise PeroneError(f"{len(ill)} node(s) could not be served, such as {ill[0]!r}")
    if follower.trouble:
        raise PeroneError(follower.trouble)
    if writer.is_failing:
        raise PeroneError("some offsets could not be written")
    if unread := len(inbox.set_aside) + len(exports.set_aside if exports else ()):
        raise PeroneError(f"{unread} file(s) could not be read")


def run_until_stopped(follower: Follower, monitor: Monitor, poll_seconds: float) -> None:
    while True:
        follower.inbox.scan(follower.writer.clock())
        follower.round()
        monitor.note_round()
        time.sleep(poll_seconds)
