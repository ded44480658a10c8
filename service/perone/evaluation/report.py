"""The HTML report that `perone evaluate` writes for a network of locations."""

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
from perone.pictures.cell_map import Layout
from perone.pictures.moment import Moment
from perone.traces.trace import Trace


def report(
    title: str, document: NetworkDocument, network: Network, trace: Trace, runs: dict[str, Run]
) -> str:
    """Return the report as one HTML page.

    The `runs` come from `compare.compare`. They must include "perone", "predictive", "strongest",
    "ops" and "dynamic".
    """
    trace = with_estimates(network, trace)
    perone, predictive, baseline = runs["perone"], runs["predictive"], runs["strongest"]
    online = {name: run for name, run in runs.items() if run.lower_bound is None}
    regrets = {name: run.costs - runs["ops"].costs for name, run in online.items()}
    loads = {
        "No controller, modelled": baseline,
        "PerOnE, modelled": perone,
        "The predictive learner, modelled": predictive,
    }
    cost_lines = {
        "baseline": ("no controller, modelled", baseline.costs),
        "steered": ("PerOnE, modelled", perone.costs),
        "second": ("predictive, modelled", predictive.costs),
    }
    layout = Layout.from_document(document)
    steered_moments = partial(_replay_perone, network, trace)
    parts = [
        page.finding(_describe_overloads(network, trace, baseline)),
        page.section(
            "All policies",
            "A violation is one access point above the threshold for one slot. Strongest is no "
            "controller. Ops, static and dynamic use hindsight: the best association per zone, in "
            "all, and per slot. Each has a proven lower bound. Regret is cost minus that of ops.",
            page.grid(table(runs)),
            page.text(_describe_gain(runs)),
            page.text(learning_time.of_runs(network, runs)),
        ),
        report_sections.heat_maps(network, trace.times, loads),
        report_sections.night_and_peak(trace.times, baseline, layout, steered_moments),
        report_sections.costs(network, trace.times, cost_lines),
        page.picture(
            "Regret against ops",
            "Modelled. Lower is better. The scale is logarithmic away from zero.",
            regret_plot(regrets, DAY // network.schedule.slot_seconds),
        ),
    ]
    return page.page(title, parts)


def _describe_overloads(network: Network, trace: Trace, baseline: Run) -> str:
    """Return the opening paragraph, which counts the modelled overloads with no controller."""
    first, last = (network.schedule.local(int(trace.times[k])).date() for k in (0, -1))
    return (
        f"From {first} to {last}, this demand overloads {baseline.violations:,} cell-slots with no"
        " controller. That and every figure below is modelled, and only as good as the document's"
        " rates."
    )


def _describe_gain(runs: dict[str, Run]) -> str:
    """Return two sentences that compare the learners and the optimum with no controller."""
    baseline = runs["strongest"]

    def cost_change(name: str) -> str:
        saving = 1 - runs[name].cost / baseline.cost if baseline.cost else 0
        return f"{abs(saving):.1%} {'less' if saving >= 0 else 'more'}"

    return (
        f"In the model, PerOnE would have cost {cost_change('perone')} than no"
        f" controller, with {runs['perone'].violations:,} overloaded cell-slots against"
        f" {baseline.violations:,}. The predictive learner would have cost"
        f" {cost_change('predictive')}, with {runs['predictive'].violations:,}, and knowing each"
        f" slot's demand in advance {cost_change('dynamic')}."
    )


def _replay_perone(network: Network, trace: Trace, slots: list[int]) -> list[tuple[Moment, Floats]]:
    """Return the moment and the shares [links] of each of these slots under PerOnE.

    A run keeps only loads, so the learner is played again up to the last slot that is needed.
    """
    policy = baselines.learner(network, trace.demand, zones_of(network, trace))
    shares = {s: each for s, each in enumerate(islice(policy, max(slots) + 1)) if s in slots}
    return [(Moment.from_shares(network, shares[s], trace.demand[s]), shares[s]) for s in slots]
