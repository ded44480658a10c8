"""Record a release, so that the tests here hold every later version to it.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE/service python -m tests.promises.record NAME

It writes tests/fixtures/releases/NAME. A recording is never written again.
"""

import gzip
import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import httpx

import perone
from perone.cli.child import child_service
from tests.promises import neighbour_scenarios, scenarios, surface, trial_scenario
from tests.promises.recordings import FOLDER, TOLERANCE, ask, metric_names

_LIST_CLIENT_FILES = """
import sys, perone.client
for name, module in sys.modules.items():
    if name.split(".")[0] == "perone":
        print(module.__file__)
"""


def record(folder, scratch):
    def write(name, content):
        text = json.dumps(content, separators=(",", ":")).encode()
        (folder / f"{name}.json.gz").write_bytes(gzip.compress(text, mtime=0))

    listing = {
        "python": surface.python_surface(surface.public_names()),
        "commands": surface.command_surface(),
        "routes": surface.route_surface(),
    }
    files = subprocess.check_output([sys.executable, "-c", _LIST_CLIENT_FILES], text=True)
    _zip(folder / "client.zip", Path(perone.__file__).parents[1], map(Path, files.splitlines()))

    with child_service(scratch / "talks") as service, httpx.Client(base_url=service.url) as http:
        conversations = {
            name: _exchanges(http, name, scenarios.conversation(scenarios.Feed(document, seed)))
            for seed, (name, document) in enumerate(scenarios.NETWORKS.items())
        }
        for seed, (name, document) in enumerate(neighbour_scenarios.NETWORKS.items()):
            requests = scenarios.conversation(neighbour_scenarios.LoadFeed(document, seed))
            conversations[name] = _exchanges(http, name, requests, neighbour_scenarios.lasting)
        write("conversations", conversations)
        write("surface", listing | {"metrics": sorted(metric_names(http))})
        documents = []
        for document in [*scenarios.DOCUMENTS, *neighbour_scenarios.DOCUMENTS]:
            http.put("/v1/networks/document", json=document).raise_for_status()
            documents.append({"sent": document, "returned": http.get("/v1/networks/document").text})
        write("documents", documents)

    data, (before, after) = scratch / "data", scenarios.interrupted_life()
    cells_before, cells_reads, cells_after = neighbour_scenarios.interrupted_life()
    with child_service(data) as service, httpx.Client(base_url=service.url) as http:
        _exchanges(http, "town", before)
        _exchanges(http, "cells", cells_before)
        trial_scenario.steer_until_stored(service.url, "trial")
        for name in "town", "cells", "trial":
            backup = http.get(f"/v1/networks/{name}/backup").raise_for_status().content
            (folder / f"{name}.backup.gz").write_bytes(gzip.compress(backup, mtime=0))
        _follow(service.url, scratch / "follower")
    _zip(folder / "data.zip", data, (data / "appendonlydir").iterdir())
    left = (path for path in (scratch / "follower").rglob("*") if path.is_file())
    _zip(folder / "follower.zip", scratch / "follower", left)
    with child_service(data) as service, httpx.Client(base_url=service.url) as http:
        write("after-storing", _exchanges(http, "town", after))
        stored = _exchanges(http, "cells", cells_reads, neighbour_scenarios.as_stored)
        later = _exchanges(http, "cells", cells_after, neighbour_scenarios.lasting)
        write("cells-after-storing", stored + later)
        stored = _exchanges(http, "trial", trial_scenario.reads(), neighbour_scenarios.as_stored)
        rest = trial_scenario.rest_of_the_trial()
        later = _exchanges(http, "trial", rest, neighbour_scenarios.lasting)
        write("trial-after-storing", [*map(trial_scenario.without_wording, stored), *later])


def _follow(url, folder):
    """Steer the network "followed" from reports, and leave it with offsets raised."""
    (folder / "reports").mkdir(parents=True)
    (folder / "followed.json").write_text(json.dumps(neighbour_scenarios.LATE_CELLS))
    words = "follow reports --network followed.json --steer tables --plain-ids --once --url"
    for slot in range(6):
        report = neighbour_scenarios.crowded_report(slot)
        (folder / f"reports/{slot}.csv").write_text(report)
        subprocess.run(
            [sys.executable, "-m", "perone", *words.split(), url], cwd=folder, check=True
        )


def _exchanges(http, network, requests, kept=lambda exchange: exchange):
    return [
        kept({"request": request, "reply": _promised(ask(http, network, request))})
        for request in requests
    ]


def _promised(reply):
    """The reply, less what may differ: wording, the clock, a search's result and tiny shares."""
    answer = reply["answer"]
    assert reply["status"] in (200, 201, 409), reply
    if isinstance(answer, dict):
        for field in "detail", "perone_last_observation_timestamp_seconds", "assignment", "moved":
            answer.pop(field, None)
        answer.get("recent", {}).pop("export", None)
        shares = answer.get("next", {}).get("shares")
        if isinstance(shares, dict):
            for location, row in shares.items():
                shares[location] = {name: share for name, share in row.items() if share > TOLERANCE}
    return json.loads(json.dumps(reply), parse_float=lambda text: float(f"{float(text):.10g}"))


def _zip(target, root, files):
    with zipfile.ZipFile(target, "w") as archive:
        for file in sorted(files):
            entry = zipfile.ZipInfo(file.relative_to(root).as_posix())
            archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)


if __name__ == "__main__":
    (name,) = sys.argv[1:]
    (FOLDER / name).mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        record(FOLDER / name, Path(scratch))
