"""The choice of the columns or counters that hold a trace's values, and of a load's unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from perone.errors import PeroneError
from perone.model.objective import Floats
from perone.tables.names import NamePattern, name_key
from perone.tables.profiles import PROFILES
from perone.tables.text import Notify
from perone.traces.options import LoadUnit, TraceOptions

_DOWN = "(dl|downlink)"
_BYTES = "([kmgt]i?)?(b|bits?|bytes?|bps|bits?s)"
_AMOUNT = "(data|user|pdcp|sdu|total|cell|lte|nr|[45]g)*(traffic|vol|volume|payload)+"
# Patterns for the heading of demand, as `name_key` spells it, the likeliest first.
_DEMANDS = (
    *("demand", "internet", "internettraffic", "internettrafficactivity", "traffic"),
    f"(total|lte|nr|[45]g)?({_DOWN}{_AMOUNT}|{_AMOUNT}{_DOWN})({_BYTES})?",
    f"({_AMOUNT}|demand|down|download|{_DOWN}(brate)?)({_BYTES})?",
)
_SHARE = "(util[a-z]*|usage|use|load|occupancy|usedrat(e|io)|rate|ratio)"
# The same for a load. Uplink, peak and control-channel figures are excluded.
_LOADS = (
    f"(cell|{_DOWN})?(load|utili[sz]ation)(ratio|percent|pct)?",
    f"(?=.*{_DOWN})(?!.*(max|peak|pdcch))(?=.*{_SHARE}(?!d)).*(rb|resourceblock).*",
    f"(?!.*(ul|uplink|max|peak|pdcch))(?=.*{_SHARE}(?!d)).*(prb|resourceblock).*",
)
# The headings of the numbers of downlink resource blocks used and available.
_USED = NamePattern(r"(?!.*(ul|uplink|max|peak|rat(e|io)))(?=.*(rb|block)).*used.*")
_AVAILABLE = NamePattern(r"(?!.*(ul|uplink))(?=.*(rb|block)).*avail.*")
DEMAND, LOAD = NamePattern("|".join(_DEMANDS)), NamePattern("|".join(_LOADS))

_FULL_LOAD = {LoadUnit.RATIO: 1, LoadUnit.PERCENT: 100, LoadUnit.PERMILLE: 1000}
# The unit of loads that state none is inferred from their peak, with these limits.
MOST_AS_RATIO = 1.5  # A peak up to this means ratios.
LEAST_PEAK_AS_PERCENT = 5  # A peak above this means percentages,
MOST_AS_PERCENT = 150  # provided that it does not exceed this.


class NoCounterError(PeroneError):
    """A PM file lacks the wanted counter, as one from another kind of node or job does."""


@dataclass(frozen=True)
class Measure:
    """A formula for a trace's values: the sum of some columns, perhaps divided by another.

    Attributes:
        parts: The columns or counters that are summed.
        capacity: The column of available resource blocks by which the sum is divided, if any.
        unit: The unit of a load. It is None for demand, and while only the values can show it.
        optional: Further parts, which are added if a file has them.
    """

    parts: tuple[str, ...]
    capacity: str | None = None
    unit: LoadUnit | None = None
    optional: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """Return the columns that are required: the parts, followed by any capacity."""
        return (*self.parts, self.capacity) if self.capacity else self.parts

    def __str__(self) -> str:
        used = " + ".join(map(repr, self.parts))
        return f"{used} over {self.capacity!r}" if self.capacity else used

    def within(self, names: Mapping[str, str]) -> "Measure | None":
        """Return this measure in a file's own spelling, or None if the file lacks a column.

        `names` maps the `name_key` of each of the file's columns to its spelling. The optional
        parts that the file has become ordinary parts of the result.
        """
        if any(name_key(name) not in names for name in self.names):
            return None
        keys = map(name_key, (*self.parts, *self.optional))
        parts = tuple(names[key] for key in keys if key in names)
        return Measure(parts, self.capacity and names[name_key(self.capacity)], self.unit)

    def of(self, values: Floats) -> Floats:
        """Apply the formula to `values`, whose last axis follows `names` and is removed.

        The result is NaN (unmeasured) where the capacity is zero.
        """
        used = values[..., 0] if len(self.parts) == 1 else values[..., : len(self.parts)].sum(-1)
        capacity = values[..., -1]
        return used / np.where(capacity > 0, capacity, np.nan) if self.capacity else used


def _parse_load_formula(formula: str) -> Measure:
    """Parse one of a vendor profile's `loads`, such as `used / available` or `used / percent`."""
    first, *optional, _, divisor = formula.split()
    unit = LoadUnit(divisor) if divisor in list(LoadUnit) else None
    return Measure((first,), None if unit else divisor, unit, tuple(optional))


# The vendors' formulas for PRB utilisation, which are recognised without a flag.
USUAL_LOADS = tuple(_parse_load_formula(formula) for each in PROFILES for formula in each.loads)


def chosen_measure(options: TraceOptions) -> Measure | None:
    """Return the measure that the user's flags name, or None. `a+b` is the sum of two columns."""
    name = options.load_column or options.demand_column
    if not name:
        return None
    # A plus sign within parentheses is part of a heading.
    parts = tuple(part.strip() for part in re.split(r"\+(?![^(]*\))", name) if name_key(part))
    return Measure(parts or (name,), options.capacity_column)


def usual_measures(names: Sequence[str], loads: bool) -> list[Measure]:
    """Return the measures that a table's headings suggest, the likeliest first.

    `loads` says whether to look for loads or for demand.
    """
    by_key = {name_key(name): name for name in names}
    found = []
    if loads:
        without_unit = {name_key(re.sub(r"\s*[(\[].*[)\]]$", "", name)): name for name in names}
        found = [m for usual in USUAL_LOADS if (m := usual.within(without_unit | by_key))]
    for pattern in _LOADS if loads else _DEMANDS:
        found += [Measure((by_key[name],)) for name in by_key if name in NamePattern(pattern)]
    used, available = ([by_key[n] for n in by_key if n in kind] for kind in (_USED, _AVAILABLE))
    if loads and len(used) == len(available) == 1:
        found.append(Measure((used[0],), available[0]))
    return found + [Measure((name,)) for name in used if loads and "%" in name]


def with_unit(measure: Measure, said: str, options: TraceOptions) -> Measure:
    """Return a load's measure with its unit, if anything other than the values shows the unit.

    A load that is divided by a capacity is a ratio. Otherwise the unit comes from `--load-unit`,
    from the column's name, or from `said`, which is any other text that the file has about the
    unit. A count of resource blocks with neither a capacity nor a unit is refused.
    """
    if measure.capacity:
        return replace(measure, unit=LoadUnit.RATIO)
    if options.load_unit or measure.unit:
        return replace(measure, unit=options.load_unit or measure.unit)
    name, unit = measure.parts[0], None
    text = f"{name} {said}".lower()
    if re.search(r"‰|per ?mille|0[.,]1 ?%", text):
        unit = LoadUnit.PERMILLE
    elif re.search(r"%|per ?cent|pct", text):
        unit = LoadUnit.PERCENT
    usual_units = {name_key(usual.parts[0]): usual.unit for usual in USUAL_LOADS}
    unit = unit or usual_units.get(name_key(name))
    if not unit and (name_key(name) in _USED or name_key(name) in usual_units):
        cure = "name those available with --capacity-column, or pass --load-unit"
        raise PeroneError(f"{name!r} counts resource blocks; {cure}")
    return replace(measure, unit=unit)


class LoadScale:
    """Converts loads to ratios, where 1 is full.

    Loads with a known unit are converted as they are read. For the others, the unit is inferred
    from their peak once all the files have been read.
    """

    def __init__(self) -> None:
        self._peaks: dict[Measure, float] = {}

    def scaled(self, measure: Measure, values: Floats) -> Floats:
        """Record the peak of these values, and return them as ratios if their unit is known."""
        peak = float(np.fmax.reduce(values, axis=None, initial=0))
        self._peaks[measure] = max(self._peaks.get(measure, 0), peak)
        return values / _FULL_LOAD[measure.unit] if measure.unit else values

    def settle(self, notify: Notify, is_part: bool) -> float:
        """Infer the unknown units, report each load's unit, and return the remaining divisor.

        All the values that `scaled` returned must still be divided by that divisor. `is_part` says
        that only a part of a trace was read, so that a low peak proves less.
        """
        units = {
            m: _unit_by_peak(m, peak, is_part) for m, peak in self._peaks.items() if not m.unit
        }
        divisors = {_FULL_LOAD[units.get(measure, LoadUnit.RATIO)] for measure in self._peaks}
        if len(divisors) > 1:
            unitless = next(iter(units))
            raise PeroneError(f"{unitless} has no unit, unlike the other loads; pass --load-unit")
        for measure, peak in self._peaks.items():
            unit = measure.unit or units[measure]
            unit_name = "a ratio" if unit == LoadUnit.RATIO else unit
            reason = f", since it peaks at {peak:g}; --load-unit overrides this"
            notify(f"the load is {measure}, taken as {unit_name}{'' if measure.unit else reason}")
        return max(divisors, default=1)


def _unit_by_peak(measure: Measure, peak: float, is_part: bool) -> LoadUnit:
    """Return the unit that a load's highest value implies, or raise if that is ambiguous."""
    if LEAST_PEAK_AS_PERCENT < peak <= MOST_AS_PERCENT:
        return LoadUnit.PERCENT
    # A low peak in one file may be a percentage: one node on a quiet night can stay below 1%.
    if peak <= MOST_AS_RATIO and (not is_part or name_key(measure.parts[0]) == "load"):
        return LoadUnit.RATIO
    raise PeroneError(
        f"{measure} peaks at {peak:g}, which leaves its unit in doubt; pass --load-unit ratio, "
        "percent or permille, or --capacity-column if it counts resource blocks"
    )
