"""The paper's experiment, for `perone experiment`: α = 0, two thresholds, four numbers of zones.

At α = 0, the cost of a slot is its total load, with a penalty for load above the threshold. The
paper's algorithm is PerOnE with even shares at the start, and with a fixed step size.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product

from perone.evaluation import baselines, page
from perone.evaluation.compare import Progress, zones_of
from perone.evaluation.learners import with_estimates
from perone.evaluation.plots import load_plot, regret_plot
from perone.evaluation.runs import Run, dynamic, ops, play
from perone.model.document import Learner
from perone.model.network import Network
from perone.model.objective import Floats, Objective
from perone.traces.trace import Trace

THRESHOLDS = 1.0, 0.5  # The paper's values of the load threshold ρ0.
ZONES = 24, 12, 2, 1  # The paper's values of K, the number of zones in a day.
_SLOTS_A_DAY = 144
_STEPS = [10.0**power for power in range(-2, 5)]  # The step sizes that are tried.


@dataclass(frozen=True)
class Experiment:
    """The results of the experiment.

    Attributes:
        cases: the runs for each pair of a threshold ρ0 and a number of zones K. They are "paper"
            (the paper's algorithm), "default" (PerOnE with its default settings) and "ops".
        optimum: the best association for every single slot, at a threshold of 1.
        step: the step size that the paper's algorithm was given.
    """

    cases: dict[tuple[float, int], dict[str, Run]]
    optimum: Run
    step: float

    def table(self) -> list[list[str]]:
        """Return a row of text for each case and policy. The first row is the header."""
        rows = [["ρ0", "K", "policy", "cost", "regret", "violations", "slots with any"]]
        for (threshold, zones), runs in self.cases.items():
            for name, run in runs.items():
                policy = name if run.converged else f"{name} (stopped short)"
                costs = f"{run.cost:,.0f}", f"{run.cost - runs['ops'].cost:+,.0f}"
                violations = f"{run.violations:,}", f"{run.violated.any(axis=1).sum():,}"
                rows.append([f"{threshold:g}", str(zones), policy, *costs, *violations])
        return rows

    def report(self, setting: str) -> str:
        """Return the table and the plots as one HTML page, which opens with the text `setting`."""
        parts = [page.text(setting), page.grid(self.table())]
        for threshold in THRESHOLDS:
            regrets = {}
            for zones, name in product(ZONES, ("paper", "default")):
                runs = self.cases[threshold, zones]
                regrets[f"{name}, K = {zones}"] = runs[name].costs - runs["ops"].costs
            figure = regret_plot(regrets, _SLOTS_A_DAY)
            parts.append(page.picture(f"Regret at ρ0 = {threshold:g}", "Against ops.", figure))
        for (threshold, zones), runs in self.cases.items():
            figure = load_plot(runs | {"optimum": self.optimum}, _SLOTS_A_DAY)
            for axes in figure.axes:
                axes.set_yscale("log")
            heading = f"Total load at ρ0 = {threshold:g}, K = {zones}"
            parts.append(page.picture(heading, "The optimum is dynamic at ρ0 = 1.", figure))
        return page.page("The paper's experiment", parts)


def experiment(network: Network, trace: Trace, gap: float, progress: Progress) -> Experiment:
    """Run every case of the experiment on a trace of ten-minute slots.

    The network must have 24 zones, one for each hour. The cases with fewer zones merge those hours.
    `gap` and `progress` are as in `compare.compare`.
    """
    demands, hours = with_estimates(network, trace).demand, zones_of(network, trace)
    networks = {t: replace(network, objective=Objective(load_threshold=t)) for t in THRESHOLDS}

    def play_learner(threshold: float, learner: Learner, slots: Floats, zones: list[int]) -> Run:
        chosen = replace(networks[threshold], learner=learner)
        return play(chosen, slots, baselines.learner(chosen, slots, zones))

    # The paper states no step size. Its algorithm gets the power of ten that does best on the
    # first three days, at K = 1.
    progress("choosing a step for the paper's algorithm")
    first = demands[: 3 * _SLOTS_A_DAY]
    papers = {step: Learner(step_size=step, start="even") for step in _STEPS}
    step = min(papers, key=lambda s: play_learner(1.0, papers[s], first, [0] * len(first)).cost)

    def case(key: tuple[float, int]) -> dict[str, Run]:
        threshold, count = key
        zones = [hour * count // 24 for hour in hours]
        progress(f"case {keys.index(key) + 1} of {len(keys)}: ρ0 = {threshold:g}, K = {count}")
        return {
            "paper": play_learner(threshold, papers[step], demands, zones),
            "default": play_learner(threshold, Learner(), demands, zones),
            "ops": ops(networks[threshold], demands, zones, gap),
        }

    keys = list(product(THRESHOLDS, ZONES))
    with ThreadPoolExecutor(2) as pool:  # Threads share the trace, and numpy frees the GIL.
        optimum = pool.submit(dynamic, networks[1.0], demands, gap, progress)
        cases = dict(zip(keys, pool.map(case, keys), strict=True))
    return Experiment(cases, optimum.result(), step)
