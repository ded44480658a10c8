"""A slot's counters, from what its files say. A place is a cell or a relation."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping
from os import SEEK_END
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from perone.model.network import Network
from perone.model.objective import Floats
from perone.tables.object_names import JOINT
from perone.tables.text import Notify
from perone.traces.count_formulas import NAMES, Formula, Formulas

_MOST = 1e15
_OF_RELATIONS = "handovers", "handover_failures"
_Column = tuple[Floats, NDArray[np.bool_]]  # [places]: values, and where it was reported at all.


class Block(NamedTuple):
    """What a file says of the period from `start`, of which `seconds` lie in one slot.

    Attributes:
        lasts: the period's length; 0 if that is only assumed.
        places: cells' ids, and relations as two ids around a `JOINT`.
        columns: [places] each, by their names in `Formulas`. NaN is unmeasured.
    """

    start: float
    seconds: float
    lasts: float
    places: list[str]
    columns: dict[str, list[float]]


class SlotCounter:
    """Adds up blocks for one network."""

    def __init__(self, network: Network, formulas: Formulas) -> None:
        relations = network.cells.relations if network.cells else []
        self._network, self._formulas = network, formulas
        self._places = [*network.locations, *map(JOINT.join, relations)]
        self._index = {place: k for k, place in enumerate(self._places)}

    def fields(self, slot: int, blocks: Iterable[Block], notify: Notify) -> dict[str, Any]:
        """An observation's `counters` and `relation_counters`, each only if it has any.

        `blocks` are in the order of their files: a later value of a period replaces an earlier.
        """
        faults: dict[str, list[int]] = {}
        totals, cells = self._totals(blocks, faults), len(self._network.locations)
        for name, places in faults.items():
            notify(
                f"slot {self._network.schedule.local(slot).isoformat()}: left out {len(places):,} "
                f"impossible count(s) of {name}, such as that of "
                f"{' to '.join(map(repr, self._places[places[0]].split(JOINT)))}: negative, no "
                "finite number, or more failures than attempts"
            )
        counters: dict[str, dict[str, float]] = {}
        rows: dict[int, dict[str, Any]] = {}
        for name, values in totals.items():
            known = np.flatnonzero(~np.isnan(values))
            for k, value in zip(known.tolist(), values[known].tolist(), strict=True):
                if k < cells:
                    counters.setdefault(name, {})[self._places[k]] = value
                elif name in _OF_RELATIONS:
                    source, to = self._places[k].split(JOINT)
                    rows.setdefault(k, {"from": source, "to": to})[name] = value
        found = {"counters": counters, "relation_counters": [rows[k] for k in sorted(rows)]}
        return {field: given for field, given in found.items() if given}

    def _totals(self, blocks: Iterable[Block], faults: dict[str, list[int]]) -> dict[str, Floats]:
        def possible(name: str, values: Floats, most: Floats | float = _MOST) -> Floats:
            is_wrong = (values < 0) | (values > most)
            if is_wrong.any():
                faults.setdefault(name, []).extend(np.flatnonzero(is_wrong).tolist())
            return np.where(is_wrong, np.nan, values)

        rows: dict[str, list[Floats]] = {name: [] for name in NAMES}
        until = {name: np.full(len(self._places), -np.inf) for name in NAMES}
        for (start, lasts, share), columns in self._periods(blocks):
            for name, own in self._formulas.by_name.items():
                values = possible(name, self._value(own, columns))
                # Reports of two periods, such as quarters and hours, count the same events.
                values[start < until[name]] = np.nan
                until[name][~np.isnan(values)] = start + 0.9 * lasts
                rows[name].append(values if name == "throughput_mbps" else values * share)
        if not rows[NAMES[0]]:
            return {}
        each = {name: np.array(values) for name, values in rows.items()}
        tried, failed = _OF_RELATIONS
        each[failed] = np.array(
            [possible(failed, *pair) for pair in zip(each[failed], each[tried], strict=True)]
        )
        for pair in _OF_RELATIONS, ("connections", "drops"):
            # A rate's two counts come from the same periods, or a missing one would be a zero.
            has_both = ~np.isnan(each[pair[0]] + each[pair[1]])
            for name in pair:
                each[name][~has_both & has_both.any(axis=0)] = np.nan
        totals = {name: _sum(values) for name, values in each.items()}
        totals["throughput_mbps"] = _throughput(each["volume_mbit"], each["throughput_mbps"])
        totals[failed] = possible(failed, totals[failed], totals[tried])
        return {name: possible(name, values) for name, values in totals.items()}

    def _periods(
        self, blocks: Iterable[Block]
    ) -> list[tuple[tuple[float, float, float], dict[str, _Column]]]:
        """By start, length and the share that lies in the slot; of one start, the longest first."""
        periods: dict[tuple[float, float, float], dict[str, _Column]] = {}
        for start, seconds, lasts, places, columns in blocks:
            own = periods.setdefault((start, lasts, seconds / (lasts or seconds)), {})
            where = np.array([self._index.get(place, -1) for place in places])
            for name, given in columns.items():
                values, is_reported = own[name] = own.get(name) or self._absent()
                values[where[where >= 0]] = np.array(given)[where >= 0]
                is_reported[where[where >= 0]] = True
        return sorted(periods.items(), key=lambda item: (item[0][0], -item[0][1]))

    def _absent(self) -> _Column:
        return np.full(len(self._places), np.nan), np.zeros(len(self._places), np.bool_)

    def _value(self, formulas: list[Formula], columns: Mapping[str, _Column]) -> Floats:
        """[places]: by the first formula that each has the columns of; -inf if it is impossible."""
        found, is_settled = self._absent()
        for formula in (each for each in formulas if each.columns & columns.keys()):
            total, applies, lacks = np.zeros(len(found)), self._absent()[1], self._absent()[1]
            for group in formula.groups:
                terms = [columns.get(column) or self._absent() for _, column in group]
                values, has = np.array([t[0] for t in terms]), np.array([t[1] for t in terms])
                is_wrong = (values < 0) | np.isinf(values)
                signs = np.array([[sign] for sign, _ in group])
                part = (signs * np.where(is_wrong, 0, values)).sum(axis=0)
                part[is_wrong.any(axis=0) | (part < 0)] = -np.inf
                total += np.where(has.all(axis=0), part, 0)
                applies |= has.all(axis=0)
                lacks |= has.any(axis=0) & ~has.all(axis=0)
            is_taken = applies & ~lacks & ~is_settled
            found[is_taken] = total[is_taken] * formula.factor
            is_settled |= is_taken
        return found


class CountHistory:
    """The counters of a trace's slots. They stay on disk until a slot is asked for."""

    def __init__(self, counter: SlotCounter, notify: Notify) -> None:
        self._counter, self._notify = counter, notify
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._offsets: dict[int, list[int]] = {}
        weakref.finalize(self, self._file.close)

    def add(self, slots: Mapping[int, list[Block]]) -> None:
        for slot, blocks in slots.items():
            self._offsets.setdefault(slot, []).append(self._file.seek(0, SEEK_END))
            pickle.dump(blocks, self._file)

    def fields(self, slot: int) -> dict[str, Any]:
        """As `SlotCounter.fields`, for the slot that starts at this epoch second."""
        return self._counter.fields(slot, self._blocks(slot), self._notify)

    def _blocks(self, slot: int) -> Iterator[Block]:
        for offset in self._offsets.get(slot, ()):
            self._file.seek(offset)
            yield from pickle.load(self._file)


def _sum(values: Floats) -> Floats:
    """Over periods; NaN where none has a value."""
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))


def _throughput(volume: Floats, mbps: Floats) -> Floats:
    """Volume over the time spent downloading. With no volume, the mean of periods with any."""
    is_timed, is_busy = (volume > 0) & (mbps > 0), mbps > 0
    volume = np.where(is_timed, volume, 0)
    with np.errstate(all="ignore"):
        weighed = volume.sum(axis=0) / (volume / np.where(is_timed, mbps, 1)).sum(axis=0)
    mean = _sum(mbps) / np.maximum(is_busy.sum(axis=0), 1)
    is_weighed = is_timed.any(axis=0) & (is_busy.sum(axis=0) > 1)
    return np.asarray(np.where(is_weighed, weighed, mean))
