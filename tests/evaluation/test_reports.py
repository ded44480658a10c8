"""The HTML reports, the table of slots, and the maps."""

import csv
import json
import re
import warnings
from io import BytesIO

import numpy as np
import pytest

from perone.evaluation import history, learning_time, slot_table
from perone.evaluation.history_report import history_report
from perone.evaluation.maps import neighbour_map
from perone.evaluation.runs import Run
from perone.model.document import NetworkDocument
from perone.traces.trace import Trace
from tests.in_process import run
from tests.networks import build, document, when

CELLS = {
    "access_points": [{"id": "007", "x": 0, "y": 0}, {"id": "基站<b>", "x": 500, "y": 0}],
    "neighbours": [{"from": "007", "to": "基站<b>"}, {"from": "基站<b>", "to": "007"}],
}


def test_a_report_opens_with_its_finding_and_the_slots_add_up_to_it(tmp_path):
    network, trace = tmp_path / "town.json", tmp_path / "demand.csv"
    rates = {"square": {"基站": 10, "ap2": 8}}
    network.write_text(json.dumps(document(rates, schedule={"period_seconds": 7200, "zones": 2})))
    lines = [f"{when(slot).isoformat()},{10 if slot % 12 >= 6 else 1}" for slot in range(144)]
    trace.write_text("\n".join(["time,square", *lines]))
    outputs = "--report", tmp_path / "r.html", "--slots", tmp_path / "s.csv", "--json"
    done = run("evaluate", trace, "--network", network, "--policy=perone", *outputs)
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr

    with (tmp_path / "s.csv").open(encoding="utf-8-sig") as file:
        table = list(csv.DictReader(file))
    policies = json.loads(done.stdout)["policies"]
    for name, totals in policies.items():
        costs = [float(row["cost"]) for row in table if row["policy"] == name]
        assert (len(costs), sum(costs)) == (144, pytest.approx(totals["cost"]))
    busy = [row for row in table if row["policy"] == "strongest"][6]
    assert (busy["time"], busy["violations"]) == (when(6).isoformat(), "1")
    assert (float(busy["cost"]), busy["busiest_cell"]) == (pytest.approx(0.8 + 10 * 0.2), "基站")

    html = (tmp_path / "r.html").read_text()
    (finding,) = re.findall(r'</h1><p class="finding">(.*?)</p>', html)
    assert f"{policies['perone']['violations']} overloaded cell-slots against 72" in html
    assert ("72 cell-slots with no controller" in finding, "%" in finding) == (True, False)
    assert finding.count(". ") == 1
    quiet, peak = html.split("<h3>Quietest")[1].split("<h3>Peak")
    assert ("100%, overloaded" in quiet, "100%, overloaded" in peak) == (False, True)


def test_learning_is_done_on_the_first_day_with_nine_tenths_of_the_possible_saving():
    daily = {
        "strongest": [9, 9, 9],
        "ops": [4, 4, 4],
        "perone": [8, 4.4, 5],
        "predictive": [9, 8, 6],
    }
    runs = {name: Run(None, np.repeat(costs, 144), None) for name, costs in daily.items()}
    words = learning_time.of_runs(build(document()), runs)
    assert "on day 2, and the predictive learner on no day (60% on day 3)" in words


def test_a_history_has_the_offsets_of_each_slot_and_its_ids_stay_text():
    network = build(CELLS)
    loads = np.tile([0.95, 0.2], (12, 1))
    found = history.study(network, Trace(600 * np.arange(12), network.locations, loads))
    header, *rows = slot_table.of_history(found)
    table = [dict(zip(header, row, strict=True)) for row in rows]
    assert [row["figures"] for row in table[:4]] == ["measured"] + 3 * ["modelled"]
    assert (table[0]["peak_load"], table[0]["busiest_cell"]) == (0.95, '="007"')
    steered = [row for row in table if row["policy"] == "predictive"]
    offsets = [row["offset_db 007 -> 基站<b>"] for row in steered]
    assert offsets == found.learners["predictive"].offsets_db[:, 0].tolist()
    assert (offsets[0], offsets[-1] > 2, steered[-1]["violations"]) == (0, True, 0)
    html = history_report("town", found, NetworkDocument.model_validate(CELLS))
    assert html.index("Measured: in 12 slots") < html.index("<section>") < html.index("less cost")
    assert ("<title>007 → 基站&lt;b&gt;" in html, "<b>" in html) == (True, False)


def test_a_map_takes_the_letters_that_its_font_lacks_from_another():
    name = "\N{MATHEMATICAL SCRIPT CAPITAL A} $x^$"  # Matplotlib brings a second font that has it.
    fields = json.loads(json.dumps(CELLS, ensure_ascii=False).replace("基站<b>", name))
    cells = NetworkDocument.model_validate(fields).access_points
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        neighbour_map(name, build(fields).cells, cells).savefig(BytesIO())
    assert [str(each.message) for each in caught] == []
