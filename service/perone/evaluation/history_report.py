"""The study of a history of cell loads in words and tables, for the terminal and for a page."""

from collections.abc import Iterator
from typing import Any

from perone.engine.scoring import flows_under_offsets
from perone.evaluation import learning_time, page, report_sections
from perone.evaluation.history import Study, summary
from perone.model.document import NetworkDocument
from perone.pictures.cell_map import Layout
from perone.pictures.moment import Moment
from perone.steering.estimation.virtual_network import build_virtual_network

_MOST_ROWS = 10  # The length of a table in the terminal.
# The label and the format of each measure of what users experienced.
_RATES = {
    "throughput_mbps": ("throughput", "{:,.2f} Mbit/s"),
    "drop_rate": ("drop rate", "{:.3%}"),
    "handover_failure_rate": ("handover failure rate", "{:.3%}"),
}

Table = tuple[str, list[list[str]]]  # A title, and rows of text of which the first is the header.


def finding(found: Study) -> str:
    """Return a sentence that says how much overload was measured."""
    measured = found.measured
    cells = int(measured.violated.any(axis=0).sum())
    return (
        f"Measured: in {len(found.times):,} slots, {cells:,} of {measured.loads.shape[1]:,} cells"
        f" were above {found.network.objective.load_threshold:.0%} load, for"
        f" {measured.violations:,} cell-slots in all."
    )


def modelled_gain(found: Study) -> str:
    """Return the closing paragraph: what steering might have gained, and how far to trust that."""
    gain = f"{abs(found.modelled_gain):.1%} {'less' if found.modelled_gain >= 0 else 'more'}"
    return (
        f"Modelled, and not measured: steering would have left {found.served.run.violations:,}"
        f" overloaded cell-slots, at {gain} cost. That tells whether there is room to steer, and"
        " can be several times the true gain, which only a trial measures."
    )


def tables(found: Study, most_rows: int = _MOST_ROWS) -> Iterator[Table]:
    """Yield the study's tables, each cut to `most_rows` rows. An empty table is left out."""
    result = summary(found)
    rates = [
        {"measure": label, "over the history": form.format(result["measured"][key])}
        for key, (label, form) in _RATES.items()
        if key in result["measured"]
    ]
    policies, slots = result["policies"], result["slots"]
    rows_by_title = {
        "What users experienced, measured": rates,
        "Overloaded cells, measured": list(map(_cell_row, result["overloaded_cells"])),
        "Offsets that would have been raised": list(map(_relation_row, result["offsets"])),
        "Modelled results": [_policy_row(name, each, slots) for name, each in policies.items()],
    }
    for title, rows in rows_by_title.items():
        if rows:
            more = f" (the first {most_rows} of {len(rows):,})" if len(rows) > most_rows else ""
            yield title + more, [list(rows[0]), *(list(row.values()) for row in rows[:most_rows])]


def _cell_row(cell: dict[str, Any]) -> dict[str, str]:
    """Return the row of an overloaded cell, with the columns' headings as keys."""
    return {
        "cell": cell["id"],
        "slots": f"{cell['slots']:,}",
        "peak load": f"{cell['peak_load']:.2f}",
        "slots if steered, modelled": f"{cell['modelled_slots_if_steered']:,}",
        "hours": _hour_ranges(cell["hours"]),
    }


def _relation_row(relation: dict[str, Any]) -> dict[str, str]:
    """Return the row of a relation whose offset would have been raised."""
    return {
        "relation": f"{relation['from']} → {relation['to']}",
        "slots": f"{relation['slots']:,}",
        "highest dB": str(relation["highest_db"]),
        "hours": _hour_ranges(relation["hours"]),
    }


def _policy_row(name: str, policy: dict[str, Any], slots: int) -> dict[str, str]:
    """Return the row of a policy's modelled totals."""
    return {
        "policy": "no controller" if name == "strongest" else name,
        "modelled cost": f"{policy['cost']:,.1f}",
        "violations": f"{policy['violations']:,}",
        "changes a slot": f"{policy['offset_changes'] / slots:.2f}",
    }


def history_report(title: str, found: Study, document: NetworkDocument | None = None) -> str:
    """Return the study as one HTML page that opens offline.

    The maps take the cells' positions from the `document`. Without it they are diagrams.
    """
    network, steered = found.network, found.served.run
    runs = {"Measured": found.measured, f"Steered by {network.learner.kind}, modelled": steered}
    cost_lines = {
        "baseline": ("no controller, modelled", found.strongest.costs),
        "steered": ("steered, modelled", steered.costs),
        "measured": ("measured", found.measured.costs),
    }
    layout = Layout.from_document(document) if document else Layout.unknown(len(found.cells.ids))

    def steered_moments(slots: list[int]) -> list[tuple[Moment, None]]:
        return [(_steered_moment(found, slot), None) for slot in slots]

    parts = [
        page.finding(finding(found)),
        report_sections.heat_maps(network, found.times, runs),
        report_sections.night_and_peak(found.times, found.strongest, layout, steered_moments),
        report_sections.costs(network, found.times, cost_lines),
    ]
    parts += [page.section(heading, "", page.grid(rows)) for heading, rows in tables(found, 100)]
    about = modelled_gain(found), learning_time.of_history(found)
    return page.page(title, [*parts, page.section("In the model", "", *map(page.text, about))])


def _steered_moment(found: Study, slot: int) -> Moment:
    """Return the slot with this index as the document's learner would have steered it."""
    model, own = build_virtual_network(found.network, found.cells), found.strongest.loads[slot]
    offsets_db, none_down = found.served.offsets_db[slot].astype(float), found.network.flagged(())
    moved = flows_under_offsets(model.borders, offsets_db, model.location_demand(own), none_down)
    return Moment(found.network, own, found.served.run.loads[slot], none_down, moved)


def _hour_ranges(hours: list[int]) -> str:
    """Return ascending hours of the day as ranges, such as "8–10, 17–18" for [8, 9, 17]."""
    starts = [hour for hour in hours if hour - 1 not in hours]
    ends = [hour + 1 for hour in hours if hour + 1 not in hours]
    return ", ".join(f"{start}–{end}" for start, end in zip(starts, ends, strict=True))
