"""The follower's commands in the deployment files, with their paths and ports made local."""

import json
import re
import shlex
import subprocess
from contextlib import suppress

import httpx
import pytest
import yaml

from tests.cells import line
from tests.networks import ROOT, command, when
from tests.servers import free_port, until

pytestmark = pytest.mark.slow

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["follower"]
POD = next(yaml.safe_load_all((ROOT / "deploy/kubernetes/follower.yml").read_text()))
UNIT = (ROOT / "deploy/systemd/perone-follow@.service").read_text().replace("%i", "town")
FLAGS = "--url http://perone:8000 --steer /var/lib/perone/town/tables --metrics-port 9100"


@pytest.mark.parametrize(
    "words",
    [
        COMPOSE["command"],
        POD["spec"]["template"]["spec"]["containers"][0]["args"],
        shlex.split(re.search("ExecStart=(.*)", UNIT)[1].replace("$FLAGS", FLAGS))[1:],
    ],
    ids=["compose", "kubernetes", "systemd"],
)
def test_the_follower_steers_is_healthy_and_stops_cleanly(words, service, name, tmp_path):
    port = free_port()
    local = {"http://perone:8000": service.url, "9100": port, "0.0.0.0": "127.0.0.1"}
    words = [tmp_path / word[1:] if word[0] == "/" else local.get(word, word) for word in words]
    for path in (word for word in words if hasattr(word, "suffix")):
        (path.parent if path.suffix else path).mkdir(parents=True, exist_ok=True)
    words[words.index("--network") + 1].write_text(json.dumps(line()))
    rows = (f"{when(0).isoformat()},{cell},{1 if cell == 'a' else 0.1}\n" for cell in "abcd")
    (words[1] / "first.csv").write_text("time,cell,load\n" + "".join(rows))

    def has_written():
        with suppress(httpx.TransportError):
            return 'result="made"} 4.0' in httpx.get(f"http://127.0.0.1:{port}/metrics").text

    with subprocess.Popen(command(*words, "--id", name, "--poll-seconds=0.2")) as follower:
        try:
            until(has_written, "it has written")
            assert httpx.get(f"http://127.0.0.1:{port}/healthz").is_success
        finally:
            follower.terminate()
    assert follower.returncode == 0
