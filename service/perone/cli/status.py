"""A network's status, as the terminal shows it."""

import textwrap
from collections import Counter
from collections.abc import Sequence

from perone.cli.terminal import print_table
from perone.client import Client
from perone.model.replies import Days, Notice, Score, Status, Trial
from perone.pictures.templates import rate

_MOST_NAMED = 8


def show_newest(status: Status, score: Score | None) -> None:
    """Print what holds now: the newest slot, its overloads, and the cells that are out."""
    if score:
        over, kind = (score.measured, "measured") if score.measured else (score, "modelled")
        print(f"Newest slot: {score.time.isoformat()}")
        print(f"Overloaded in it, {kind}: {_some(over.violations)}")
    print(f"Out of service: {_some(status.unavailable)}")


def show_equipment(client: Client, id: str) -> None:
    """Print the switch, and how far the equipment is from its baseline."""
    switch, settings = client.steering(id), client.settings(id)
    mode = "only watching" if settings.watching and switch.mode == "on" else switch.mode
    print(f"Steering: {mode}" + f", at {', '.join(switch.hours)}" * bool(switch.hours))
    if switch.mode == "trial":
        print(client.trial(id).summary)
    ours = [r for r in settings.relations if r.state != "foreign" and r.set_db != r.baseline_db]
    assumed = sum(relation.basis == "assumed" for relation in ours)
    print(f"Set away from the baseline: {len(ours):,}" + f", {assumed:,} assumed" * bool(assumed))
    for state, count in Counter(
        r.state for r in settings.relations if r.state != "steered"
    ).items():
        print(f"{state.capitalize()}: {count:,}")
    print(f"Last read back: {f'{settings.read_at:%F %R %Z}' if settings.read_at else 'never'}")
    if ours and switch.mode == "off":
        print(
            "A running follower now writes the baseline. With none, run `perone follow --restore`."
        )


def show_totals(status: Status) -> None:
    """Print the totals, each called measured or modelled, and the notices."""
    if status.assumed_slots is not None:  # A network of neighbours, whose gain a trial measures.
        return _show_measured(status)
    rows = [("measured", status.measured_cost, status.measured_violations)] * bool(
        status.measured_slots
    )
    for kind, totals in status.learners.items():
        if totals.slots == status.slots and (
            len(status.learners) > 1 or totals.cost != status.cost
        ):
            rows.append((f"{kind} learner, modelled", totals.cost, totals.violations))
    rows.append(("served, modelled", status.cost, status.violations))
    rows.append(("strongest signal, modelled", status.baseline_cost, status.baseline_violations))
    form = ",.2f" if status.cost >= 1 else ".2e"
    header = f"{status.slots:,} slots", "cost", "violations"
    print_table([header, *((name, f"{cost:{form}}", f"{count:,}") for name, cost, count in rows)])
    if status.baseline_cost and abs(gain := 1 - status.cost / status.baseline_cost) > 1e-4:
        print(
            f"In the model, what was served cost {abs(gain):.1%} {'less' if gain >= 0 else 'more'} "
            "than strongest signal."
        )
    _show_notices(status.notices)


def _show_measured(status: Status) -> None:
    totals = "measured", f"{status.measured_cost:,.2f}", f"{status.measured_violations:,}"
    print_table([(f"{status.slots:,} slots", "cost", "violations"), totals])
    if status.assumed_slots:
        print(f"In {status.assumed_slots:,} slot(s), the offsets were assumed, not read back.")
    _show_notices(status.notices)


def show_days(days: Days) -> None:
    """Print the newest days' measured figures, and how long a trial must be."""
    rows = [
        (f"{each.start:%F}", words, str(sums.slots), *map(rate, sums.rates.values(), sums.rates))
        for each in days.days[:_MOST_NAMED]
        for words, sums in (("steered", each.steered), ("watched", each.watched))
        if sums
    ]
    header = "measured", "", "slots", "throughput", "drops", "failed handovers", "overloads"
    if rows:
        print_table([header, *rows])
    for each in days.pairs_needed:
        pairs = each.pairs or "over 1,000"
        print(f"To show a gain of {each.gain:.0%} in {each.measure}, a trial needs {pairs} pairs.")


def show_trial(trial: Trial) -> None:
    """Print the verdict, and each effect with its interval."""
    print(textwrap.fill(trial.summary, 100))
    rows = [
        (name, *(f"{ratio:.3f}" for ratio in (each.ratio, each.low, each.high)))
        for name, each in trial.effects.items()
    ]
    if rows:
        print_table([("measured", "steered / unsteered", "95% low", "high"), *rows])
    _show_notices(trial.notices)


def _show_notices(notices: Sequence[Notice]) -> None:
    for notice in notices:
        print(f"Notice: {notice.detail}.")


def _some(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - _MOST_NAMED:,} more" if len(ids) > _MOST_NAMED else ""
    return ", ".join(map(repr, ids[:_MOST_NAMED])) + more or "none"
