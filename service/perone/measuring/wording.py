"""A trial's result in words, for someone who was not there."""

from perone.measuring.intervals import FEWEST_PAIRS, Effect
from perone.measuring.sums import MEASURES
from perone.measuring.trial import Offsets, Trial


def summary(trial: Trial) -> str:
    """The verdict in one sentence."""
    done, effects, name = len(trial.counted), trial.effects(), trial.decided_by
    if trial.verdict == "running":
        return f"The trial is running: {done} of {trial.pairs} pairs of days are done."
    if trial.verdict == "helps":
        return f"Steering helps: on steered days, {_told(name, effects[name])}."
    if trial.verdict == "harms":
        harms = " and ".join(_told(each, effects.get(each)) for each in trial.harmed())
        early = f", so the trial ended after {done} of {trial.pairs} pairs" * (done < trial.pairs)
        return f"Steering harms: on steered days, {harms}{early}."
    if trial.is_cut_short:
        cause = f"it was ended after {done} of {trial.pairs} pairs of days"
    elif sum(trial.counted) < FEWEST_PAIRS:
        cause = "too few days had enough reports"
    elif not trial.offset_counts[Offsets.WANTED]:
        cause = "the controller never wanted an offset changed"
    elif not trial.writes_took:
        cause = "its writes did not take"
    elif name not in effects:
        cause = f"the unsteered days had no {name} to compare with"
    else:
        cause = f"on steered days, {_told(name, effects[name])}, which may be chance"
    return f"The trial is undecided: {cause}."


def doubts(trial: Trial, dates: list[str]) -> dict[str, str]:
    """What a reader must know beside the verdict, by the code of its notice."""
    found, (wanted, were_set, seen, *_) = {}, trial.offset_counts
    pairs = [f"{dates[2 * n]} and {dates[2 * n + 1]}" for n, c in enumerate(trial.counted) if not c]
    if pairs:
        found["days_left_out"] = f"left out in pairs, for too few reports: {'; '.join(pairs)}"
    if wanted and not trial.writes_took:
        found["writes_failed"] = (
            "writes did not take, or the network was only watched: the equipment did not have the"
            " offsets that were wanted for each day, so this trial cannot show that steering helps"
        )
    elif were_set and not seen:
        found["offsets_assumed"] = "no offset was read back, so they are assumed to have been set"
    return found


def _told(name: str, effect: Effect | None) -> str:
    if not effect:
        return f"{MEASURES[name].words} was clearly above zero, where the other days had none"
    side = "higher" if effect.ratio >= 1 else "lower"
    ends = (f"{end - 1:+,.1%}" if end < 100 else "far higher" for end in (effect.low, effect.high))
    return (
        f"{MEASURES[name].words} was {abs(effect.ratio - 1):,.1%} {side}"
        f" (95% interval {' to '.join(ends)})"
    )
