"""The report of `perone evaluate`, for a network of locations."""

from functools import partial
from itertools import islice

from perone.evaluation import baselines, learning_time, page, report_sections
from perone.evaluation.compare import table, zones_of
from perone.evaluation.learners import with_estimates
from perone.evaluation.plots import regret_plot
from perone.evaluation.runs import Run
from perone.model.document import NetworkDocument
from perone.model.network import Network
from perone.model.objective import Floats
from perone.model.schedule import DAY
from perone.pictures.layout import Layout
from perone.pictures.moment import Moment
from perone.traces.trace import Trace


def report(
    title: str, document: NetworkDocument, network: Network, trace: Trace, runs: dict[str, Run]
) -> str:
    trace = with_estimates(network, trace)
    ours, ahead, baseline = runs["perone"], runs["predictive"], runs["strongest"]
    online = {name: run for name, run in runs.items() if run.lower_bound is None}
    regrets = {name: run.costs - runs["ops"].costs for name, run in online.items()}
    loads = {
        "No controller, modelled": baseline,
        "PerOnE, modelled": ours,
        "The predictive learner, modelled": ahead,
    }
    parts = [
        page.finding(_finding(network, trace, baseline)),
        page.section(
            "All policies",
            "A violation is one access point above the threshold for one slot. Strongest is no "
            "controller. Ops, static and dynamic use hindsight: the best association per zone, in "
            "all, and per slot. Each has a proven lower bound. Regret is cost minus that of ops.",
            page.grid(table(runs)),
            page.text(_gain(runs)),
            page.text(learning_time.of_runs(network, runs)),
        ),
        report_sections.heat_maps(network, trace.times, loads),
        report_sections.night_and_peak(
            trace.times, baseline, Layout.of(document), partial(_under_perone, network, trace)
        ),
        report_sections.costs(
            network,
            trace.times,
            {
                "baseline": ("no controller, modelled", baseline.costs),
                "steered": ("PerOnE, modelled", ours.costs),
                "second": ("predictive, modelled", ahead.costs),
            },
        ),
        page.picture(
            "Regret against ops",
            "Modelled. Lower is better. The scale is logarithmic away from zero.",
            regret_plot(regrets, DAY // network.schedule.slot_seconds),
        ),
    ]
    return page.page(title, parts)


def _finding(network: Network, trace: Trace, baseline: Run) -> str:
    """How much there was to relieve, and what that rests on."""
    first, last = (network.schedule.local(int(trace.times[k])).date() for k in (0, -1))
    return (
        f"From {first} to {last}, this demand overloads {baseline.violations:,} cell-slots with no"
        " controller. That and every figure below is modelled, and only as good as the document's"
        " rates."
    )


def _gain(runs: dict[str, Run]) -> str:
    """The modelled result in two sentences."""
    baseline = runs["strongest"]

    def cost(name: str) -> str:
        saving = 1 - runs[name].cost / baseline.cost if baseline.cost else 0
        return f"{abs(saving):.1%} {'less' if saving >= 0 else 'more'}"

    return (
        f"In the model, PerOnE would have cost {cost('perone')} than no"
        f" controller, with {runs['perone'].violations:,} overloaded cell-slots against"
        f" {baseline.violations:,}. The predictive learner would have cost {cost('predictive')},"
        f" with {runs['predictive'].violations:,}, and knowing each slot's demand in advance"
        f" {cost('dynamic')}."
    )


def _under_perone(network: Network, trace: Trace, slots: list[int]) -> list[tuple[Moment, Floats]]:
    """These slots and their shares, from a second run of the learner."""
    policy = baselines.learner(network, trace.demand, zones_of(network, trace))
    given = {s: shares for s, shares in enumerate(islice(policy, max(slots) + 1)) if s in slots}
    return [(Moment.of_shares(network, given[s], trace.demand[s]), given[s]) for s in slots]
