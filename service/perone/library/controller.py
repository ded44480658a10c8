"""The controller, with its state in memory."""

import threading
import time as clock_time
from bisect import bisect_right, insort
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import IO, Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from perone.engine import State, answers, changes, decide, events, intake, of_its_kind
from perone.engine.any_network import AnyNetwork, Edit, ExportRequest, Json
from perone.engine.by_kind import of_locations, of_neighbours
from perone.engine.locations import share_answers
from perone.engine.neighbours import measured_answers, offset_answers, reporting, switching
from perone.engine.shapes import as_reply
from perone.engine.stored_values import Receipt
from perone.errors import ConflictError, InvalidError
from perone.exports.a1 import ALL_POLICIES, PolicyOptions
from perone.files import atomic_write
from perone.library import sources
from perone.library.sources import DocumentSource
from perone.model import messages, replies, requests
from perone.model.document import Link, NetworkDocument
from perone.model.fields import parse
from perone.model.messages import Format
from perone.model.objective import Floats
from perone.model.requests import AppliedArgument, Time, Values
from perone.store.archive import Archive, write_archive
from perone.store.revision import Revision, definition_of


class Controller:
    """One network's controller, with no server. It checks input and answers as the service does.

    It has the methods of `perone.Client`, less the network's id. Bad input raises `InvalidError`,
    and a contradiction of what was learned `ConflictError`; neither changes anything. It is safe to
    share between threads.

    Args:
        document: the network, as the path of a JSON or YAML file, a mapping or a `NetworkDocument`.
        clock: gives the time now, in epoch seconds. A simulation may pass its own.

    Example:
        >>> controller = Controller.from_rates([[10e6, 5e6]], bps_per_unit=1e6)
        >>> answer = controller.observe("2013-11-04T08:40:00Z", [17])  # Mbit/s
        >>> answer.slot.violations
        ['0']
        >>> controller.shares(answer.next.time).round(2).tolist()
        [[0.75, 0.25]]
    """

    _document: NetworkDocument
    _network: AnyNetwork
    _state: State
    _receipts: dict[int, Receipt]  # By slot.
    _slots: list[int]  # The keys of `_receipts`, sorted.

    def __init__(
        self, document: DocumentSource, *, clock: Callable[[], float] = clock_time.time
    ) -> None:
        self._clock, self._lock = clock, threading.RLock()
        checked, built = sources.open_document(document)
        self._become(checked, of_its_kind(built), State(), [])

    @classmethod
    def from_rates(
        cls,
        rates_bps: ArrayLike,
        *,
        locations: Sequence[str] | None = None,
        access_points: Sequence[str] | None = None,
        **settings: Any,
    ) -> Self:
        """A controller for a matrix of rates.

        Args:
            rates_bps: [locations, access points], in bit/s. 0 is no link.
            locations, access_points: their ids; by default "0", "1" and so on.
            settings: fields of the document, or of its `objective`, `schedule`, `learner` or
                `feed`, such as `alpha=2`, `zones=1`, `kind="predictive"` or `delay_slots=1`.
        """
        return cls(sources.from_rates(rates_bps, locations, access_points, settings))

    @classmethod
    def load(
        cls, file: str | PathLike[str] | IO[bytes], *, clock: Callable[[], float] = clock_time.time
    ) -> Self:
        """The controller in a backup, which `save` or a service wrote."""
        if isinstance(file, str | PathLike):
            with Path(file).open("rb") as opened:
                return cls.load(opened, clock=clock)
        controller = cls.__new__(cls)
        controller._clock, controller._lock = clock, threading.RLock()
        controller._open(Archive(file), replacing=False)
        return controller

    def observe(
        self,
        time: Time,
        demand: Values | None = None,
        *,
        format: Format = "named",
        absent: Literal["idle", "unmeasured"] = "idle",
        loads: Mapping[Any, float] | None = None,
        applied: AppliedArgument | None = None,
        unavailable: Iterable[str] | None = None,
        **fields: Any,
    ) -> replies.Answer:
        """Score and learn the slot that holds `time`, once, and decide the slot that it allows.

        Args:
            time: a `datetime` with a time zone, RFC 3339 text, or epoch seconds.
            demand: [locations] in the document's order, or a mapping by id; in units of
                `bps_per_unit` bit/s. A network of neighbours takes `loads` alone.
            format: of the answer's shares: named, compact (in the order of `links`) or none.
            absent: whether a location that a mapping leaves out is idle or is to be estimated.
            loads: what cells measured, by id. 1 is full.
            applied: what was in force, if it was not the association given.
            unavailable: the access points out of service in that slot; by default, those now.
            fields: any other field of `perone.model.messages.Observation`, such as `counters`.
        """
        body = requests.observation_body(
            time, demand, absent, loads, applied, unavailable, **fields
        )
        message, form = messages.read_observation(body), _checked_format(format)
        with self._lock:
            network, now = self._network, int(self._clock())
            slot = intake.slot_of(network, message, now)
            newer = len(self._slots) - bisect_right(self._slots, slot)
            history = intake.SlotHistory(slot, self._receipts.get(slot), newer)
            outcome = intake.submit(network, self._state, message, history, now)
            answer = as_reply(replies.Answer, answers.answer(network, outcome, form))
            if not outcome.duplicate:
                self._state, self._receipts[slot] = outcome.state, outcome.receipt
                insort(self._slots, slot)
                if len(self._slots) > network.schedule.remembered_slots:
                    del self._receipts[self._slots.pop(0)]
            return answer

    def association(
        self,
        time: Time | None = None,
        *,
        format: Format = "named",
        locations: Sequence[str] = (),
        access_points: Sequence[str] = (),
    ) -> replies.Association:
        """The association for the slot that holds `time`, by default now; or just some links."""
        only = messages.Only(tuple(map(str, locations)), tuple(map(str, access_points)))
        content = answers.association(*self._at(time), _checked_format(format), only)
        return as_reply(replies.Association, content)

    def shares(self, time: Time | None = None) -> Floats:
        """The same as a matrix [locations, access points]. A served location's row sums to 1."""
        network, state, slot = self._at(time)
        model = of_locations(network, "shares").model
        matrix = np.zeros((len(model.locations), len(model.access_points)))
        matrix[model.link_location, model.link_access_point] = decide(network, state, slot).shares
        return matrix

    def status(self) -> replies.Status:
        """Totals since creation or the last reset."""
        with self._lock:
            return as_reply(replies.Status, answers.status(self._network, self._state.totals))

    def scores(self) -> Iterator[replies.Score]:
        """The remembered slots' scores, newest first."""
        with self._lock:
            network, receipts = self._network, self._newest_first()
        return (as_reply(replies.Score, answers.score(network, receipt)) for receipt in receipts)

    def network(self) -> NetworkDocument:
        """The document, with its defaults filled in."""
        return parse(NetworkDocument, self._document.filled_json())

    def links(self) -> list[Link]:
        """The links with their rates in bit/s, in the order of compact shares."""
        model = of_locations(self._network, "links").model
        return [Link.model_validate(link) for link in share_answers.links(model)]

    def put_network(
        self, document: DocumentSource, *, reset: bool = False, adopt: bool = False
    ) -> None:
        """Edit the network, keeping what was learned for all that remains. `reset` drops that.

        `adopt` allows a baseline that has moved onto this controller's own offsets.
        """
        new, built = sources.open_document(document)
        with self._lock:
            if reset or new.filled_json() != self._document.filled_json():
                receipts = self._newest_first()
                edit = Edit("reset" if reset else "edit", self._clock(), adopt)
                edited = changes.redefine(
                    self._network, self._state, receipts, of_its_kind(built), edit
                )
                self._become(new, *edited)

    def set_available(self, access_point: str, available: bool) -> replies.AccessPointState:
        """Take an access point out of service, or bring it back with what was learned before."""
        checked = parse(messages.Availability, requests.body({"available": available}))
        with self._lock:
            self._network, self._state = changes.set_available(
                self._network, self._state, str(access_point), checked.available, self._clock()
            )
            return answers.access_point_state(self._network, self._state.totals, str(access_point))

    def report_settings(
        self,
        time: Time,
        offsets: Iterable[Any],
        *,
        how: Literal["read", "written"],
        by: str | None = None,
        watching: bool | None = None,
    ) -> replies.Settings:
        """Say that the equipment has these `[{from, to, offset_db}]` from `time` on.

        Args:
            how: whether they were read from it, or written to it. Only a read can show a value to
                be foreign, or a write to have taken.
            by: who says so, for events.
            watching: the sender only watches, so this report does not end the watching.
        """
        body = requests.settings_body(time, offsets, how, by=by, watching=watching)
        message = messages.read_once(messages.SettingsReport, body)
        with self._lock:
            network = of_neighbours(self._network, "settings")
            self._state = reporting.report(network, self._state, message, self._clock())
            return self.settings(time)

    def settings(self, time: Time | None = None) -> replies.Settings:
        """What is wanted in the slot that holds `time`, by default now, beside what is set."""
        network, state, slot = self._at(time)
        content = offset_answers.settings(of_neighbours(network, "settings"), state, slot)
        return as_reply(replies.Settings, content)

    def steering(self) -> replies.Steering:
        """The switch."""
        network, state, _ = self._at(None)
        content = switching.steering(of_neighbours(network, "a switch"), state)
        return as_reply(replies.Steering, content)

    def set_steering(self, mode: str | None = None, **fields: Any) -> replies.Steering:
        """Change the switch's `mode`, `locked_cells`, `locked_relations` or `hours`.

        What is off, locked or out of hours is wanted at its baseline at once. Learning goes on.
        The mode `trial` also takes `pairs` and `seed`.
        """
        body = requests.given_body(mode=mode, **fields)
        message = messages.read_once(messages.SteeringChange, body)
        with self._lock:
            network = of_neighbours(self._network, "a switch")
            self._state = switching.change(network, self._state, message, self._clock())
            return self.steering()

    def trial(self) -> replies.Trial:
        """The trial that is under way, or else the last. With none, it raises `NotFoundError`."""
        network, state, _ = self._at(None)
        content = measured_answers.trial(of_neighbours(network, "a trial"), state)
        return as_reply(replies.Trial, content)

    def days(self, *, gain: float | None = None) -> replies.Days:
        """Each day's measured sums, and the pairs that a trial needs to show a `gain`, as 0.05."""
        network, state, _ = self._at(None)
        content = measured_answers.days(of_neighbours(network, "daily sums"), state, gain)
        return as_reply(replies.Days, content)

    def events(self) -> Iterator[replies.Event]:
        """Writes, foreign changes, switches and edits, newest first."""
        network, state, _ = self._at(None)
        of_neighbours(network, "events")
        return (as_reply(replies.Event, event) for event in events.newest_first(state))

    def assignment(
        self, time: Time | None = None, *, current: Mapping[str, str] | None = None
    ) -> replies.Assignment:
        """One access point per location. Pass the last one as `current`, to keep it stable."""
        in_force = parse(messages.InForce, requests.body({"current": current or {}}))
        return as_reply(replies.Assignment, self._export("assignment", time, in_force))

    def offsets(
        self, time: Time | None = None, *, current: Iterable[Any] | None = None
    ) -> replies.Offsets:
        """Cell individual offsets in dB, a step from `current`, or else from those last applied."""
        in_force = None
        if current is not None:
            in_force = parse(messages.OffsetsInForce, requests.body({"current": current}))
        return as_reply(replies.Offsets, self._export("offsets", time, in_force))

    def a1_policies(
        self, time: Time | None = None, *, only_moves: bool = False, prefix: str = ""
    ) -> replies.Policies:
        """O-RAN A1 Traffic Steering Preference policies, with `prefix` before each id.

        `only_moves` leaves out each preference for a cell that is the strongest anyway.
        """
        options = PolicyOptions(only_moves, prefix)
        return as_reply(replies.Policies, self._export("a1-policies", time, None, options))

    def back_up(self, file: IO[bytes]) -> None:
        """Write all that was learned to a file open for writing. A service can restore it."""
        with self._lock:
            text, state, receipts = self._document.filled_json(), self._state, self._newest_first()
        revision = Revision(definition_of(text), state.totals)
        write_archive(file, revision, text, state.parts(), receipts)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a backup to a path. An earlier file there is replaced only by a finished one."""
        with atomic_write(Path(path)) as file:
            self.back_up(file)

    def restore(self, file: IO[bytes], *, replace: bool = False) -> replies.Status:
        """Become the network in a backup. What has been learned is replaced only on request."""
        archive = Archive(file)
        with self._lock:
            if self._state.totals.slots and not replace:
                raise ConflictError("this controller has learned; replacing it needs replace=True")
            self._open(archive, replacing=True)
            return self.status()

    def _open(self, archive: Archive, *, replacing: bool) -> None:
        network, state = archive.network, State(archive.revision.totals, archive)
        if replacing:
            state = changes.restored(network, state, (self._network, self._state), self._clock())
        self._become(parse(NetworkDocument, archive.document), network, state, archive.receipts)

    def _become(
        self, document: NetworkDocument, network: AnyNetwork, state: State, receipts: list[Receipt]
    ) -> None:
        self._state = State(state.totals, written=dict(state.parts()))
        self._document, self._network = document, network
        self._receipts = {receipt.slot: receipt for receipt in receipts}
        self._slots = sorted(self._receipts)

    def _newest_first(self) -> list[Receipt]:
        return [self._receipts[slot] for slot in reversed(self._slots)]

    def _at(self, time: Time | None) -> tuple[AnyNetwork, State, int]:
        """The network and its state, with the start of the slot that holds `time`."""
        instant = int(self._clock()) if time is None else messages.instant(requests.time_text(time))
        with self._lock:
            return self._network, self._state, self._network.schedule.slot_at(instant)

    def _export(
        self,
        name: str,
        time: Time | None,
        in_force: messages.InForce | messages.OffsetsInForce | None,
        policy_options: PolicyOptions = ALL_POLICIES,
    ) -> Json:
        with self._lock:
            seen, document = self._at(time), self._document
        return answers.export(
            *seen, ExportRequest(name, lambda: document, in_force, policy_options)
        )


def _checked_format(form: Format) -> Format:
    if form not in get_args(Format):
        raise InvalidError("format", "must be named, compact or none")
    return form
