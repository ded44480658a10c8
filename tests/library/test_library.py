"""The public Python names, the examples in their docs, and the values that they accept."""

import array
import doctest
import json
import os
import re
import shutil
import subprocess
import sys
import threading
from collections import OrderedDict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import MappingProxyType

import numpy as np
import polars as pl
import pytest

import perone
from perone.library import comparison, controller
from tests.in_process import run
from tests.networks import ROOT, document, when


def test_importing_perone_loads_no_other_package_and_every_listed_name_is_there():
    code = "import perone, sys; print(*{'numpy', 'pydantic', 'httpx'} & set(sys.modules), end='')"
    assert subprocess.check_output([sys.executable, "-c", code]) == b""
    assert [getattr(perone, name).__name__ for name in perone.__all__] == perone.__all__
    assert all(getattr(perone, name).__doc__ for name in perone.__all__)


@pytest.mark.parametrize("module", [controller, comparison])
def test_the_docstrings_examples_hold(module):
    result = doctest.testmod(module)
    assert (result.failed, result.attempted > 0) == (0, True)


def test_the_reference_pages_examples_hold(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/library.md").read_text()
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", page, re.DOTALL))
    test = doctest.DocTestParser().get_doctest(examples, {}, "library.md", None, 0)
    result = doctest.DocTestRunner().run(test)
    assert (result.failed, result.attempted > 10) == (0, True)
    assert [name for name in perone.__all__ if f"`{name}`" not in page] == []


@pytest.mark.slow  # It runs a second pytest on an edited copy of the package.
def test_the_docs_learner_takes_its_file_and_a_line_and_passes_every_check(tmp_path):
    package = Path(shutil.copytree(Path(perone.__file__).parent, tmp_path / "perone"))
    page = (ROOT / "docs/development.md").read_text()
    source, line = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (package / "learning/learners/average.py").write_text(source)
    table = package / "model/kinds.py"
    table.write_text(table.read_text().replace("\n}", f"\n{line}}}"))
    checks = ROOT / "tests/learning/test_learners.py"
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", checks, "-k", "average"],
        # These checks need none of the installed plugins, which are slow to import.
        env=os.environ | {"PYTHONPATH": str(tmp_path), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "11 passed" in done.stdout) == (0, True), done.stdout


class Labelled:
    """Like a pandas Series: an array, whose labels are in another order than the network's."""

    def __init__(self, values):
        self.keys, self.items, self._values = values.keys, values.items, values

    def __len__(self):
        return len(self._values)

    def __array__(self):
        return np.array(list(self._values.values()))


@pytest.mark.parametrize(
    "demand",
    [
        np.array([[5, 0], [1, 0]], float)[:, 0],
        np.array([5, 1], np.float16),
        np.array([5, 1], ">i4"),
        [np.float32(5), np.int64(1)],
        range(5, 0, -4),
        array.array("d", [5, 1]),
        pl.Series([5, 1]),
        MappingProxyType({"7": 5, "b": 1}),
        OrderedDict([("b", np.float64(1)), (np.int64(7), 5)]),
        Labelled({"b": 1, 7: 5}),
        Labelled({0: 5, 1: 1}),
    ],
)
def test_the_client_and_the_library_take_any_array_or_mapping(client, name, demand):
    fields = document({"7": {"x": 10}, "b": {"y": 4}})
    client.put_network(name, MappingProxyType(fields))
    local = perone.Controller(fields).observe(when(0), demand)
    assert (
        local.slot.loads
        == client.observe(name, when(0), demand).slot.loads
        == {"x": 0.5, "y": 0.25}
    )


@pytest.mark.parametrize(
    ("time", "demand", "cause"),
    [
        (when(0).replace(tzinfo=None), [1, 1], "time: must be RFC 3339 with an offset"),
        (when(0).timestamp() * 1000, [1, 1], "time: .* epoch seconds"),
        (when(0), [1, np.nan], "demand.1"),
        (when(0), np.ones((2, 2)), "demand.0"),
        (when(0), np.array([True, False]), "demand.0"),
        (when(0), [object(), 1], "cannot be written as JSON"),
        (when(0), None, "demand"),
    ],
)
def test_bad_values_are_refused_with_their_cause(time, demand, cause):
    with pytest.raises(perone.InvalidError, match=cause):
        perone.Controller(document()).observe(time, demand)


@pytest.mark.parametrize(
    ("rates", "settings", "cause"),
    [
        ([1, 2], {}, r"\[locations, access points\]"),
        ([[1, -2]], {}, r"-2 at \[0, 1\]"),
        ([[1, 0], [0, 0]], {}, "'1' has no link"),
        ([[1]], {"alhpa": 2}, "alhpa: unknown field"),
        ([[1]], {"locations": "ab"}, "2 ids"),
    ],
)
def test_bad_rates_are_refused_with_their_cause(rates, settings, cause):
    with pytest.raises(perone.InvalidError, match=cause):
        perone.Controller.from_rates(rates, **settings)


def test_evaluate_gives_what_the_command_prints(tmp_path):
    (network := tmp_path / "n.json").write_text(json.dumps(document(schedule={"zones": 1})))
    rows = [f"{when(t).isoformat()},{9 + t % 2},1" for t in range(6)]
    (trace := tmp_path / "t.csv").write_text("\n".join(["time,a,b", *rows]))
    printed = json.loads(run("evaluate", trace, "--network", network, "--json").stdout)
    result = perone.evaluate(str(network), str(trace))
    for name, figures in printed["policies"].items():
        assert figures == {key: result["policies"][name][key] for key in figures}
        assert result["policies"][name]["slot_costs"].sum() == figures["cost"]


@contextmanager
def newer_service(answers):
    """Imitate a later release: answer each GET with the entry of `answers` for the path's end."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(answers[self.path.rpartition("/")[2]]).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_the_client_tolerates_fields_and_learners_that_it_does_not_know():
    status = perone.Controller(document()).status().model_dump(mode="json")
    status |= {"mood": 1, "learners": {"oracle": {"slots": 1, "cost": 2, "violations": 0, "x": 1}}}
    fields = document(learner={"kind": "oracle", "depth": 3}, weather={"rain": True})
    links = [link | {"colour": "red"} for link in fields["links"]]
    with (
        newer_service({"status": status, "n": fields, "links": links}) as url,
        perone.Client(url) as client,
    ):
        assert client.status("n").learners["oracle"].cost == 2
        assert client.links("n")[0].rate_bps == 10
        again = json.loads(client.network("n").filled_json())
    assert (again["weather"], again["learner"]["depth"]) == ({"rain": True}, 3)
