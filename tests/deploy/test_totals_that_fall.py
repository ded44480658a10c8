"""The dashboards' sums through a restore and a gap in scraping, as Prometheus evaluates them."""

import json
import re
import subprocess

import pytest

from deploy.grafana.generate import rendered
from tests.servers import needs


@pytest.mark.slow
@needs("promtool")
def test_no_panel_counts_a_restored_total_as_new(tmp_path):
    queries = [
        found.replace("$network", "n").replace("$window", "1h")
        for text in rendered().values()
        for panel in json.loads(text)["panels"]
        for target in panel.get("targets", ())
        for found in re.findall(
            r"\w+\(\(?[^[]*(?:\[10m:][^[]*)?\[(?:\$window|1h):?]\)", target["expr"]
        )
    ]
    totals = {total for query in queries for total in re.findall(r"perone_\w+_total", query)}
    assert {"perone_cost_total", "perone_slots_total"} <= totals
    # Each total grows by 10, falls at a restore, grows by 5, by 3 while unscraped, and by 2.
    values = "900+1x10 500+1x5 stale _ _ 508+1x2"
    test = {
        "interval": "1m",
        "input_series": [{"series": f'{each}{{network="n"}}', "values": values} for each in totals],
        "promql_expr_test": [
            {"expr": f"sum({query})", "eval_time": "22m", "exp_samples": [{"value": 20}]}
            for query in queries
        ],
    }
    (tmp_path / "test.yml").write_text(json.dumps({"evaluation_interval": "1m", "tests": [test]}))
    done = subprocess.run(
        ["promtool", "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
