"""What a network's page shows of its past: the slots at a glance, and one of them in detail."""

import shlex
from bisect import bisect_right

import numpy as np

from perone.engine.any_network import AnyNetwork
from perone.engine.stored_values import Receipt
from perone.model.objective import Floats
from perone.model.schedule import DAY
from perone.pictures import timeline
from perone.pictures.cell_map import cell_map
from perone.pictures.layout import Layout
from perone.pictures.moment import Moment
from perone.pictures.trial_report import TrialReport
from perone.server.console import outlook
from perone.server.console.choice import Choice
from perone.server.console.network_list import Health, completed
from perone.server.use_cases.recent import RecentSlots

_MOST_MOVES, _MOST_CELLS, _MOST_MATCHES = 5, 5, 12


def content(
    recent: RecentSlots, layout: Layout, choice: Choice, now: int, url: str
) -> dict[str, object]:
    """All that `network.html` needs. `url` is the service's, as the reader reached it."""
    network = recent.network
    matches = _matches(network, choice.cell)
    focus = matches[0] if matches else None
    return {
        "choice": choice,
        "network": network,
        "health": Health(choice.network, now, completed(recent.revision.totals, network)),
        "clock": lambda slot: _clock(network, slot),
        "matches": [network.access_points[cell] for cell in matches],
        "overview": recent.overview,
        "report_of": TrialReport.of,
        "command": lambda verb: _command(verb, choice.network, url),
        "past": _past(recent, layout, choice, matches) if recent.receipts else None,
        "next": outlook.content(recent.next, layout, focus),
    }


def _command(verb: str, id: str, url: str) -> str:
    """One that can be pasted into a shell, whatever the id holds."""
    ending = ["--", id] if id.startswith("-") else [id]
    return shlex.join(["perone", "network", verb, "--url", url, *ending])


def _clock(network: AnyNetwork, slot: int) -> str:
    local = network.schedule.local(slot)
    return f"{local:%a} {local.day} {local:%b %Y, %H:%M}"


def _matches(network: AnyNetwork, sought: str) -> list[int]:
    """The cell with this id; or else the first few whose ids hold it, in any case."""
    if sought in network.access_point_index:
        return [network.access_point_index[sought]]
    part, ids = sought.strip().casefold(), network.access_points
    found = [cell for cell, id in enumerate(ids) if part in id.casefold()] if part else []
    return sorted(found, key=lambda cell: len(ids[cell]))[:_MOST_MATCHES]


def _past(
    recent: RecentSlots, layout: Layout, choice: Choice, matches: list[int]
) -> dict[str, object]:
    network, receipts = recent.network, recent.receipts
    slots, focus = [receipt.slot for receipt in receipts], matches[0] if matches else None
    moments = [Moment.of_receipt(network, receipt) for receipt in receipts]
    unknown = np.full(len(network.access_points), np.nan)
    loads = {
        "measured": np.array([unknown if m.measured is None else m.measured for m in moments]),
        "modelled": np.array([moment.modelled for moment in moments]),
        "baseline": np.array([moment.baseline for moment in moments]),
    }
    kinds = [kind for kind, each in loads.items() if kind == "modelled" or np.isfinite(each).any()]
    kind = choice.loads if choice.loads in kinds else kinds[0]
    # The same rows for every kind of load, so that they can be compared.
    cells = timeline.busiest(network, np.fmax(loads[kinds[0]], loads["baseline"]), matches)
    axis, down = timeline.time_axis(slots, network.schedule), np.array([m.down for m in moments])

    heights = np.array([each.baseline_cost or each.cost for each in receipts])
    if focus is not None:
        heights = np.fmax(loads[kinds[0]][:, focus], loads["baseline"][:, focus])
    peak = _peak(slots, heights)
    modes = ["watched" if each.applied == "strongest" else "steered" for each in receipts]
    picked = peak if choice.slot is None else max(bisect_right(slots, choice.slot) - 1, 0)
    moment = moments[picked]
    moves = moment.moves(_MOST_MOVES, focus)
    ends = [network.access_point_index[end.id] for m in moves for end in (m.source, m.target)]
    listed = moment.busiest if focus is None else [*matches, *ends, *moment.busiest[:_MOST_CELLS]]
    return {
        "slots": [(slot, _clock(network, slot)) for slot in slots],
        "has_earlier": recent.has_earlier,
        "kinds": kinds,
        "kind": kind,
        "heat": timeline.heat_map(network, axis, loads[kind], cells, down),
        "spans": timeline.spans(axis, modes) if "watched" in modes else [],
        "costs": _costs(axis, receipts),
        "peak": peak,
        "picked": picked,
        "receipt": receipts[picked],
        "moment": moment,
        "moves": moves,
        "cells": [moment.cell(cell) for cell in list(dict.fromkeys(listed))[:_MOST_CELLS]],
        "map": cell_map(layout, moment, focus),
    }


def _peak(slots: list[int], heights: Floats) -> int:
    """The index of the highest slot in the last 24 hours of them; the newest among equals."""
    recent = np.where(np.array(slots) > slots[-1] - DAY, np.nan_to_num(heights), -1)
    return len(slots) - 1 - int(recent[::-1].argmax())


def _costs(axis: timeline.TimeAxis, receipts: list[Receipt]) -> timeline.LineChart:
    rows = [(r.baseline_cost, r.cost, r.measured.cost if r.measured else None) for r in receipts]
    baseline, steered, measured = np.array(rows, np.float64).T
    is_assumed = [each.offsets_basis == "assumed" for each in receipts]
    baseline[is_assumed] = steered[is_assumed] = np.nan  # Those offsets may never have been set.
    return timeline.line_chart(
        axis,
        {
            "baseline": ("no controller, modelled", baseline),
            "steered": ("in force, modelled", steered),
            "measured": ("measured", measured),
        },
    )
