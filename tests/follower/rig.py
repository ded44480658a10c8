"""A real follower in this process, with a clock that the test sets, and made-up equipment."""

import copy
import csv
import os
import resource
import shutil
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import httpx

import perone.follower
from perone.cli.connection import ensure_network
from perone.client import Client
from perone.follower import running, undo
from perone.follower.follower import Follower
from perone.follower.service_link import ServiceLink
from perone.follower.sources.inbox import Inbox
from perone.follower.startup import StartupDocument
from perone.follower.state_folder import StateFolder
from perone.model.document import NetworkDocument
from perone.planning.records import Source
from perone.traces.options import TraceOptions
from tests.cells import line
from tests.networks import build

SLOT = 600
FULL, CALM = {"a": 1.0, "b": 0.1, "c": 0.1, "d": 0.1}, dict.fromkeys("abcd", 0.1)
# A kill never falls in these modules, which only read reports or talk to one NETCONF server.
UNCOUNTED_FILES = (
    *(f"sources/{name}.py" for name in ("database", "inbox", "profile", "reading", "watcher")),
    *(f"netconf/{name}.py" for name in ("access", "connection", "relations_xml")),
)


class Killed(BaseException):
    """Stands in for SIGKILL. No `except Exception` catches it."""


@contextmanager
def files_limited_to(size):
    """Have the kernel refuse this process's writes beyond `size` bytes of any file."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (before[1] if size is None else size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


class _TablesOnAnotherDisk(running.EquipmentOptions):
    def open_target(self, notify):
        if target := super().open_target(notify):
            target.write = files_limited_to(None)(target.write)
        return target


class _LinkInTheTestsTime(ServiceLink):
    """The service runs by the real clock, but the follower is told that it runs by the rig's."""

    def claim(self):
        document, self.service_time = super().claim(), self.true_time()
        return document


class TableEquipment:
    """Made-up equipment with `offsets` by (from, to). It applies tables, and writes exports."""

    def __init__(self, folder, offsets):
        self.offsets, self.waiting, self._folder = dict(offsets), [], folder
        self._exports = 0
        (folder / "exports").mkdir()

    def reach(self, *, steer, read_back):
        exports = Source(self._folder / "exports", "neighbours") if read_back else None
        return _TablesOnAnotherDisk(self._folder / "tables" if steer else None, True, exports)

    def collect(self):
        """Return the new tables as rows of (pair, dB, reason), and keep them for `apply`."""
        new = []
        for path in sorted((self._folder / "tables").glob("*.csv")):
            rows = csv.DictReader(path.read_text().splitlines())
            new.append([((r["from"], r["to"]), int(r["offset_db"]), r["reason"]) for r in rows])
            path.unlink()
        self.waiting += new
        return new

    def apply(self, takes=lambda pair, offset_db: True):
        """Apply the waiting rows that `takes` accepts, and return the pairs that were set."""
        rows = [row for table in self.waiting for row in table if takes(*row[:2])]
        self.offsets |= {pair: offset_db for pair, offset_db, _ in rows if pair in self.offsets}
        self.waiting = []
        return {pair for pair, _, _ in rows}

    def export(self, now, text=None):
        self._exports += 1
        path = self._folder / f"exports/{self._exports}.csv"
        time.sleep(0.005)  # Files' times of arrival are no finer.
        path.write_text(self.export_text() if text is None else text)
        os.utime(path, (now, now))

    def export_text(self):
        rows = (f"{j},{k},{offset_db}dB\n" for (j, k), offset_db in self.offsets.items())
        return "from,to,cio\n" + "".join(rows)


class Rig:
    """A follower with its folders, its equipment and its clock, `now`.

    Attributes:
        admin: the operator's client of the service.
        is_connected: set it to False to cut the follower off from the service.
        is_disk_full: set it to make every write to the follower's state fail.
        clock_lead: how many seconds the follower's clock is ahead of `now`.
        before_request: is called with each of the follower's requests to the service.
        said, tables: every line that the follower has logged, and every table it has written.
    """

    def __init__(self, url, id, folder, fields=None, *, read_back=False, equipment=TableEquipment):
        self.url, self.id, self.folder, self.read_back = url, id, folder, read_back
        self.fields, self.admin = copy.deepcopy(fields or line()), Client(url)
        self.now = (time.time() // 86_400 - 9) * 86_400 + 8 * 3600 + 30.0
        self.equipment, self.is_connected = equipment(folder, self.baseline), True
        self.said, self.tables, self.follower, self._stack = [], [], None, ExitStack()
        self.is_disk_full, self.clock_lead, self.before_request = False, 0, lambda request: None
        (folder / "reports").mkdir()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.end()
        self.admin.close()

    @property
    def baseline(self):
        return {(r["from"], r["to"]): r.get("offset_db", 0) for r in self.fields["neighbours"]}

    @property
    def slot(self):
        return int(self.now // SLOT * SLOT)

    @property
    def journal_file(self):
        return StateFolder(self.folder / "state", self.id).path / "journal.json"

    @property
    def away(self):
        """Return the equipment's offsets that are not 0."""
        return {pair: value for pair, value in self.equipment.offsets.items() if value}

    def start(self, *, steer=True, update=False, adopt=False, sync=False, state="state"):
        self.end()
        link, open_writer = self._parts(self._stack, steer, state)
        writer = open_writer()
        document, network = NetworkDocument.model_validate(self.fields), build(self.fields)
        inbox = Inbox(
            self.folder / "reports",
            network,
            TraceOptions(),
            state=self.folder / state / self.id,
            deadline_seconds=0,
            notify=self.said.append,
        )
        self._stack.callback(inbox.close)
        put = partial(ensure_network, link.client, self.id, document, update=update, adopt=adopt)
        own = StartupDocument(document, put, update, adopt, sync)
        self.follower = Follower(link, own, inbox, writer)
        self._stack.enter_context(link.keeping_claim())
        return self

    def end(self):
        self._stack.close()
        self.follower = None

    def undo(self, document=None, **choices):
        """End the follower, run `perone undo`, and return its exit status."""
        self.end()
        self.now += 1
        document = document and NetworkDocument.model_validate(document)
        state = StateFolder(self.folder / "state", self.id)
        with self._disk(), ExitStack() as stack:
            link, writer = self._parts(stack, True, "state")
            status = undo.undo_steering(link, state, writer, document, self.said.append, **choices)
        self.tables += self.equipment.collect()
        return status

    def report(self, loads, slot=None):
        """Write a KPI report for a slot, by default the one that has just ended."""
        start = datetime.fromtimestamp(self.slot - SLOT if slot is None else slot, UTC)
        rows = (f"{start.isoformat()},{cell},{load}\n" for cell, load in loads.items())
        path = self.folder / f"reports/{start:%d%H%M}.csv"
        path.write_text("time,cell,load\n" + "".join(rows))

    def export(self):
        self.now += 1
        self.equipment.export(self.now)

    def round(self):
        """Run one round, and return the tables that it wrote."""
        self.now += 1
        try:
            with self._disk():
                self.follower.run_round()
        finally:
            self.tables += (new := self.equipment.collect())
        return new

    def play(self, slots, loads=FULL, takes=lambda pair, offset_db: True):
        """Let slots pass, each with a report, a round, and the rows that `takes` accepts."""
        for _ in range(slots):
            self.now = self.slot + SLOT + 30.0
            if loads:
                self.report(loads)
            self.round()
            self.equipment.apply(takes)
            if self.read_back:
                self.export()
        return self

    def killed_round(self, line_number):
        """Kill a round after so many lines of the follower's code. Return False if it ends first.

        The disk is put back as it was at that line, since a killed process cleans nothing up.
        """
        with suppress(Killed), self._dying_at(line_number) as frozen:
            self.now += 1
            self.follower.run_round()
        self.end()
        for name in frozen.iterdir() if frozen.exists() else ():
            shutil.rmtree(self.folder / name.name)
            name.rename(self.folder / name.name)
        self.tables += self.equipment.collect()
        if was_killed := frozen.exists():
            frozen.rmdir()
        return was_killed

    @contextmanager
    def _dying_at(self, line_number):
        frozen, left = self.folder / "frozen", [line_number]
        package = str(Path(perone.follower.__file__).parent)

        def trace(frame, event, _):
            path = frame.f_code.co_filename
            is_counted = path.startswith(package) and not path.endswith(UNCOUNTED_FILES)
            if not (is_counted or path.endswith("perone/files.py")):
                return None
            left[0] -= event == "line"
            if not left[0]:
                for name in "state", "tables":
                    if (self.folder / name).exists():
                        shutil.copytree(self.folder / name, frozen / name)
                raise Killed
            return trace

        sys.settrace(trace)
        try:
            yield frozen
        finally:
            sys.settrace(None)

    def _parts(self, stack, steer, state):
        client = stack.enter_context(Client(self.url, retry_seconds=0))
        client._http.event_hooks["request"].append(self._cut_off)
        record, name = StateFolder(self.folder / state, self.id), f"the follower of {state}"
        equipment = self.equipment.reach(steer=steer, read_back=self.read_back)
        words = stack, name, record, build(self.fields), equipment, self.said.append
        writer = partial(running.open_writer, *words, self.said.append, self._followers_clock)
        link = _LinkInTheTestsTime(client, self.id, name, record.path)
        link.true_time = lambda: self.now
        return link, writer

    def _followers_clock(self):
        return self.now + self.clock_lead

    def _disk(self):
        return files_limited_to(0 if self.is_disk_full else None)

    def _cut_off(self, request):
        self.before_request(request)
        if not self.is_connected:
            raise httpx.ConnectError("the test has cut the line", request=request)
