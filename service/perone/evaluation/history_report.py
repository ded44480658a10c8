"""A study of a history of cell loads, in words and tables: for the terminal and for a page."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from perone.engine import flows
from perone.evaluation import learning_time, page, report_sections
from perone.evaluation.history import Study, summary
from perone.model.document import NetworkDocument
from perone.pictures.layout import Layout
from perone.pictures.moment import Moment
from perone.steering.made_up_locations import made_up

_MOST_ROWS = 10
_RATES = {
    "throughput_mbps": ("throughput", "{:,.2f} Mbit/s"),
    "drop_rate": ("drop rate", "{:.3%}"),
    "handover_failure_rate": ("handover failure rate", "{:.3%}"),
}

Table = tuple[str, list[list[str]]]


def finding(found: Study) -> str:
    """What was measured, in a sentence."""
    measured = found.measured
    cells = int(measured.violated.any(axis=0).sum())
    return (
        f"Measured: in {len(found.times):,} slots, {cells:,} of {measured.loads.shape[1]:,} cells"
        f" were above {found.network.objective.load_threshold:.0%} load, for"
        f" {measured.violations:,} cell-slots in all."
    )


def modelled_gain(found: Study) -> str:
    """What steering might have done, for the end of a report."""
    gain = f"{abs(found.modelled_gain):.1%} {'less' if found.modelled_gain >= 0 else 'more'}"
    return (
        f"Modelled, and not measured: steering would have left {found.served.run.violations:,}"
        f" overloaded cell-slots, at {gain} cost. That tells whether there is room to steer, and"
        " can be several times the true gain, which only a trial measures."
    )


def tables(found: Study, most_rows: int = _MOST_ROWS) -> Iterator[Table]:
    """Each has a title, and rows of text under a header."""
    result = summary(found)

    def table(title: str, header: list[str], rows: list[list[Any]]) -> Table:
        more = f" (the first {most_rows} of {len(rows):,})" if len(rows) > most_rows else ""
        return title + more, [header, *([str(value) for value in row] for row in rows[:most_rows])]

    measured = result["measured"]
    if rates := [[n, form.format(measured[k])] for k, (n, form) in _RATES.items() if k in measured]:
        yield table("What users experienced, measured", ["measure", "over the history"], rates)
    if cells := result["overloaded_cells"]:
        yield table(
            "Overloaded cells, measured",
            ["cell", "slots", "peak load", "slots if steered, modelled", "hours"],
            [
                [
                    cell["id"],
                    f"{cell['slots']:,}",
                    f"{cell['peak_load']:.2f}",
                    f"{cell['modelled_slots_if_steered']:,}",
                    _spans(cell["hours"]),
                ]
                for cell in cells
            ],
        )
    if relations := result["offsets"]:
        yield table(
            "Offsets that would have been raised",
            ["relation", "slots", "highest dB", "hours"],
            [
                [f"{r['from']} → {r['to']}", f"{r['slots']:,}", r["highest_db"], _spans(r["hours"])]
                for r in relations
            ],
        )
    yield table(
        "Modelled results",
        ["policy", "modelled cost", "violations", "changes a slot"],
        [
            [
                "no controller" if name == "strongest" else name,
                f"{policy['cost']:,.1f}",
                f"{policy['violations']:,}",
                f"{policy['offset_changes'] / result['slots']:.2f}",
            ]
            for name, policy in result["policies"].items()
        ],
    )


def history_report(title: str, found: Study, document: NetworkDocument | None = None) -> str:
    """One HTML page that opens offline. Its map takes positions from the `document`."""
    network, steered = found.network, found.served.run
    runs = {
        "Measured": found.measured,
        f"Steered by {network.learner.kind}, modelled": steered,
    }
    layout = Layout.of(document) if document else Layout.unknown(len(network.access_points))
    parts = [
        page.finding(finding(found)),
        report_sections.heat_maps(network, found.times, runs),
        report_sections.night_and_peak(
            found.times,
            found.strongest,
            layout,
            lambda slots: [(_moment(found, s), None) for s in slots],
        ),
        report_sections.costs(
            network,
            found.times,
            {
                "baseline": ("no controller, modelled", found.strongest.costs),
                "steered": ("steered, modelled", steered.costs),
                "measured": ("measured", found.measured.costs),
            },
        ),
    ]
    parts += [page.section(heading, "", page.grid(rows)) for heading, rows in tables(found, 100)]
    about = modelled_gain(found), learning_time.of_history(found)
    return page.page(title, [*parts, page.section("In the model", "", *map(page.text, about))])


def _moment(found: Study, slot: int) -> Moment:
    """A slot as it would have been steered."""
    model, own = made_up(found.network, found.cells), found.strongest.loads[slot]
    offsets_db, none_down = found.served.offsets_db[slot].astype(float), found.network.flagged(())
    moved = flows.under_offsets(model.borders, offsets_db, model.location_demand(own), none_down)
    return Moment(found.network, own, found.served.run.loads[slot], none_down, moved)


def _spans(hours: list[int]) -> str:
    """[8, 9, 17] as "8–10, 17–18"."""
    runs = (
        [hour for _, hour in run] for _, run in groupby(enumerate(hours), lambda p: p[1] - p[0])
    )
    return ", ".join(f"{run[0]}–{run[-1] + 1}" for run in runs)
