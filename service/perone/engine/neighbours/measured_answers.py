"""The answers about what was measured: the days' sums, and the trial."""

from collections.abc import Iterator

import numpy as np

from perone.engine.any_network import Json, Sample
from perone.engine.neighbours.own_parts import DAYS, TRIAL, TRIAL_CELLS
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.engine.stored_values import Notice
from perone.errors import InvalidError, NotFoundError
from perone.measuring import intervals, wording
from perone.measuring.days import Days, start_of
from perone.measuring.sums import MEASURES, Measure, Sum, deciding
from perone.measuring.trial import Trial, TrialCells
from perone.model.objective import Floats

_MOST_CELLS, _FEWEST_WATCHED_PAIRS = 5, 3
_USUAL_GAINS = {"throughput": (0.02, 0.05, 0.1, 0.2), "overloads": (0.1, 0.25, 0.5)}


def days(network: SteeredCells, state: State, gain: float | None = None) -> Json:
    """In the shape of `replies.Days`."""
    if gain is not None and not 0 < gain < 1:
        raise InvalidError("gain", "must be between 0 and 1, as 0.05 is for 5%")
    kept, schedule = state.part(DAYS) or Days(), network.schedule
    first, second = kept.watched_pairs(schedule)
    name, needed = deciding(first), []
    if len(first) >= _FEWEST_WATCHED_PAIRS and first[:, MEASURES[name].part].any():
        for each in [gain] if gain else _USUAL_GAINS[name]:
            pairs = intervals.pairs_needed(MEASURES[name], first, second, each)
            needed.append({"measure": name, "gain": each, "pairs": pairs})
    rows = [
        {"start": schedule.local(start_of(schedule, number)).isoformat()}
        | {"watched": _sums(watched), "steered": _sums(steered)}
        for number, (watched, steered) in zip(kept.numbers.tolist(), kept.sums, strict=True)
    ]
    return {"days": rows[::-1], "pairs_needed": needed}


def trial(network: SteeredCells, state: State) -> Json:
    """The trial that is under way, or else the last, in the shape of `replies.Trial`."""
    found: Trial | None = state.part(TRIAL)
    if not found:
        raise NotFoundError("the network has had no trial; the switch's mode `trial` starts one")
    starts = [network.schedule.local(start) for start in found.starts]
    left_out = [*np.repeat(np.logical_not(found.counted), 2).tolist(), *[False] * len(starts)]
    rows = [
        {"start": start.isoformat(), "steered": bool(steered), "left_out": out, "sums": _sums(sums)}
        for start, steered, out, sums in zip(
            starts, found.steered, left_out, found.sums, strict=False
        )
    ]
    if found.verdict != "running":  # The days after an early end never came.
        rows = rows[: 2 * (len(found.counted) + found.is_cut_short)]
    doubts = wording.doubts(found, [start.date().isoformat() for start in starts])
    return {
        "pairs": found.pairs,
        "pairs_done": len(found.counted),
        "seed": found.seed,
        "days": rows,
        "effects": found.effects(),
        "verdict": found.verdict,
        "decided_by": found.decided_by,
        "summary": wording.summary(found),
        "notices": [Notice(code, detail) for code, detail in doubts.items()],
        **_cells(network, state.part(TRIAL_CELLS), MEASURES[found.decided_by]),
    }


def samples(state: State) -> Iterator[Sample]:
    """The metrics of the newest trial."""
    found: Trial | None = state.part(TRIAL)
    if found:
        yield "trial_verdict", 1, {"verdict": found.verdict}
        yield "trial_pairs", found.pairs, {}
        yield "trial_pairs_done", len(found.counted), {}
        for name, effect in found.effects().items():
            for value, ratio in vars(effect).items():
                yield "trial_effect_ratio", ratio, {"effect": name, "value": value}


def _sums(sums: Floats) -> Json | None:
    """In the shape of `replies.Sums`."""
    if not sums[Sum.SLOTS]:
        return None
    named = {each.name.lower(): sums[each] for each in Sum if each != Sum.COUNTED}
    return {**named, "rates": {name: measure.of(sums) for name, measure in MEASURES.items()}}


def _cells(network: SteeredCells, cells: TrialCells | None, measure: Measure) -> Json:
    """Ranked by the overloads or the time spent downloading that each saved, not by its ratio."""
    if not cells:
        return {"gained_most": [], "lost_most": []}
    bad, amount = (measure.part, measure.whole)[:: 1 if measure.counts_harm else -1]
    known = np.flatnonzero((cells.counted[:, [amount, measure.whole]] > 0).all(axis=(0, 1)))
    sums = cells.counted[:, :, known]
    unsteered, steered = sums[:, bad] / sums[:, amount]
    saved = (unsteered - steered) * sums[:, amount].mean(axis=0)

    def most(saved: Floats) -> list[Json]:
        order = np.argsort(-saved, kind="stable")[:_MOST_CELLS]
        return [
            {
                "id": network.access_points[known[k]],
                "unsteered": measure.of(sums[0, :, k]),
                "steered": measure.of(sums[1, :, k]),
            }
            for k in order[saved[order] > 1e-9]
        ]

    return {"gained_most": most(saved), "lost_most": most(-saved)}
