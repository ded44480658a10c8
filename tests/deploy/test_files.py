import json
import subprocess

import jsonschema
import pytest

from deploy.grafana.generate import FOLDER, rendered
from tests.networks import ROOT
from tests.servers import needs

TYPES = {
    "dashboard": ("dashboard/x/dashboard_types", "Dashboard"),
    "stat": ("composable/stat/panelcfg/x/StatPanelCfg_types", "Options"),
    "text": ("composable/text/panelcfg/x/TextPanelCfg_types", "Options"),
    "timeseries": ("composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types", "Options"),
}


def test_the_committed_dashboards_are_the_generated_ones():
    assert {file.name: file.read_text() for file in FOLDER.iterdir()} == rendered(), (
        "make dashboards"
    )


@needs("npm")
def test_the_dashboards_fit_grafanas_schema(tmp_path):
    """Grafana publishes its schema as TypeScript types, which are turned into JSON Schema here."""
    packages = "@grafana/schema@12.1.0", "ts-json-schema-generator@2.4.0"
    subprocess.run(
        ["npm", "install", "--ignore-scripts", "--prefix", tmp_path, *packages], check=True
    )
    schemas = {}
    for kind, (file, name) in TYPES.items():
        source = f"./node_modules/@grafana/schema/dist/types/raw/{file}.gen"
        (tmp_path / "a.ts").write_text(
            f"import type {{{name}}} from '{source}'; export type T = {name};"
        )
        words = (
            "node_modules/.bin/ts-json-schema-generator",
            "-p",
            "a.ts",
            "-t",
            "T",
            "--no-type-check",
        )
        schemas[kind] = json.loads(subprocess.check_output(words, cwd=tmp_path))
    for file in FOLDER.iterdir():
        board = json.loads(file.read_text())
        jsonschema.validate(board, schemas["dashboard"])
        for panel in board["panels"]:
            jsonschema.validate(panel["options"], schemas[panel["type"]])
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            board | {"panels": [{"type": "stat", "gridPos": 1}]}, schemas["dashboard"]
        )


@needs("promtool")
@pytest.mark.parametrize(
    "words", [("check", "config", "prometheus.yml"), ("test", "rules", "alerts.test.yml")]
)
def test_promtool_passes(words):
    done = subprocess.run(
        ["promtool", *words], cwd=ROOT / "deploy/prometheus", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
