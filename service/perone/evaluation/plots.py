"""Matplotlib charts of runs over time, for the reports."""

import numpy as np
from matplotlib.figure import Figure

from perone.evaluation.page import canvas
from perone.evaluation.runs import Run


def load_plot(runs: dict[str, Run], slots_a_day: int) -> Figure:
    """Plot each run's total load over the whole trace, and beside that over the first day."""
    figure = canvas()
    whole, first = figure.subplots(1, 2, width_ratios=[2, 1])
    for index, (name, run) in enumerate(runs.items()):
        total = run.loads.sum(axis=1)
        colour = "0.3" if name in ("dynamic", "optimum") else f"C{index}"
        layer = len(runs) + 2 - index  # The first run is the subject, so it goes on top.
        whole.plot(np.arange(len(total)) / slots_a_day, total, color=colour, lw=0.5, zorder=layer)
        day = total[:slots_a_day]
        hours = np.arange(len(day)) * 24 / slots_a_day
        first.plot(hours, day, color=colour, zorder=layer, label=name)
    whole.set(xlabel="days of trace", ylabel="total load", title="The whole trace")
    first.set(xlabel="hours", title="The first day")
    figure.legend(loc="outside lower center", ncols=7, frameon=False)
    return figure


def regret_plot(regrets: dict[str, np.ndarray], slots_a_day: int) -> Figure:
    """Plot each policy's regret so far, and beside that its mean regret per slot.

    `regrets` holds, for each policy, its cost [slots] minus the cost of "ops" in the same slots.
    """
    figure = canvas()
    total, mean = figure.subplots(1, 2)
    for name, excess in regrets.items():
        slots = np.arange(1, len(excess) + 1)
        total.plot(slots / slots_a_day, excess.cumsum(), label=name)
        mean.plot(slots / slots_a_day, excess.cumsum() / slots)
    for axes, title, linear in (total, "Regret", 10), (mean, "Regret per slot", 0.01):
        axes.set(xlabel="days of trace", title=title)
        axes.set_yscale("symlog", linthresh=linear)
        axes.axhline(0, color="black", linewidth=0.6)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure
