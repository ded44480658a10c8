"""A trial's report: its effects and days as rows and bars, and the page that stands alone."""

import math
from dataclasses import dataclass

from perone.measuring.sums import MEASURES
from perone.measuring.trial import WORST_RATE
from perone.model import replies
from perone.pictures.templates import templates

_WIDEST_FACTOR = 4.0  # Of an effect's bar, either way.


@dataclass(frozen=True)
class EffectRow:
    """`places` are those of its low end, its ratio and its high end on a bar, in percent."""

    name: str
    effect: replies.Effect
    steered: float | None
    unsteered: float | None
    finding: str
    places: list[float]


@dataclass(frozen=True)
class DayBar:
    """The `value` of the deciding measure, and its `height` in percent of the highest day's."""

    day: replies.TrialDay
    value: float | None
    height: float


@dataclass(frozen=True)
class TrialReport:
    """What `trial.html` shows."""

    trial: replies.Trial
    effects: list[EffectRow]
    days: list[DayBar]

    @classmethod
    def of(cls, trial: replies.Trial) -> "TrialReport":
        values = [day.sums.rates[trial.decided_by] if day.sums else None for day in trial.days]
        top = max(filter(None, values), default=1)
        days = [DayBar(d, v, 100 * (v or 0) / top) for d, v in zip(trial.days, values, strict=True)]
        return cls(trial, [_row(trial, name) for name in trial.effects if name in MEASURES], days)

    def page(self, network: str) -> str:
        """One HTML file, which opens offline."""
        return templates().get_template("trial_page.html").render(network=network, report=self)


def _row(trial: replies.Trial, name: str) -> EffectRow:
    effect, measure = trial.effects[name], MEASURES[name]
    counted = [day for day in trial.days[: 2 * trial.pairs_done] if not day.left_out]

    def rate(is_steered: bool) -> float | None:
        sums = [day.sums for day in counted if day.steered == is_steered and day.sums]
        part, whole = (
            sum(getattr(each, place.name.lower()) for each in sums)
            for place in (measure.part, measure.whole)
        )
        return part / whole if whole else None

    finding = "better" if (effect.ratio < 1) == measure.counts_harm else "worse"
    if effect.low <= 1 <= effect.high:
        finding = "no clear change"
    elif finding == "worse" and name.endswith("_rate") and effect.high <= WORST_RATE:
        finding = f"worse, by under {WORST_RATE - 1:.0%}"
    ends = (end for each in trial.effects.values() for end in (each.low, each.high))
    reach = max(abs(math.log(_within_the_bar(end))) for end in (*ends, WORST_RATE))
    places = [
        round(50 + 48 * math.log(_within_the_bar(each)) / reach, 1)
        for each in (effect.low, effect.ratio, effect.high)
    ]
    return EffectRow(name, effect, rate(True), rate(False), finding, places)


def _within_the_bar(ratio: float) -> float:
    return min(max(ratio, 1 / _WIDEST_FACTOR), _WIDEST_FACTOR)
