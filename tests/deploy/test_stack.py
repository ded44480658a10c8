"""The image's install steps, and then the containers' own commands, outside Docker.

Container paths become temporary folders, and host names and ports become loopback's.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import pytest
import yaml

from perone.client import Client
from tests.networks import ROOT, document
from tests.servers import free_port, needs, until
from tests.trial import rig

pytestmark = pytest.mark.slow

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DEPLOYMENT = next(yaml.safe_load_all((ROOT / "deploy/kubernetes/perone.yml").read_text()))
(CONTAINER,) = DEPLOYMENT["spec"]["template"]["spec"]["containers"]


def instruction(name):
    return re.search(f"^{name} (.*)", DOCKERFILE, re.MULTILINE)[1]


def build_image(folder):
    """Run the steps of the build stage, and return the environment of the final stage."""
    source, prefix = folder / "src", str(folder / "opt")
    outside = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for word, _, rest in (
        line.partition(" ") for line in DOCKERFILE.split("FROM ")[1].splitlines()
    ):
        if word == "COPY":
            *names, target = rest.split()
            for name in names:
                to = source / target / name if target.endswith("/") else source / target
                to.parent.mkdir(parents=True, exist_ok=True)
                (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, to)
        elif word == "RUN":
            line = rest.replace("/opt/perone", prefix)
            subprocess.run(["sh", "-c", line], cwd=source, env=outside, check=True)
    shutil.rmtree(source)
    pairs = shlex.split(instruction("ENV").replace("/opt/perone", prefix))
    variables = {name: os.path.expandvars(value) for name, value in (p.split("=") for p in pairs)}
    return variables | {"PERONE_HOST": "127.0.0.1", "PERONE_DATA_DIR": str(folder / "data")}


@contextmanager
def running(words, folder, variables=None):
    with subprocess.Popen(words, cwd=folder, env=variables) as process:
        try:
            yield process
        finally:
            process.terminate()


def queries(network):
    """Yield each dashboard query for this network, keyed by its panel's title and its letter."""
    for file in (ROOT / "deploy/grafana/dashboards").iterdir():
        for panel in json.loads(file.read_text())["panels"]:
            for target in panel.get("targets", ()):
                text = target["expr"].replace("$network", network).replace("$window", "1m")
                yield (panel["title"], target["refId"]), text.replace("$__rate_interval", "1m")


@needs("redis-server")
@needs("prometheus")
def test_the_stack_runs_and_every_panel_has_data(tmp_path):
    image, entry = build_image(tmp_path), json.loads(instruction("ENTRYPOINT"))
    redis_port, prometheus_port, *ports = (str(free_port()) for _ in range(4))
    hosts = {"redis:6379": redis_port, "perone:8000": ports[0]}

    def local(text):
        for host, port in hosts.items():
            text = text.replace(host, f"127.0.0.1:{port}")
        return text.replace("/etc/perone", str(tmp_path / "etc")).replace(
            "=/prom", f"={tmp_path}/prom"
        )

    shutil.copytree(ROOT / "deploy/prometheus", tmp_path / "etc")
    settings = (tmp_path / "etc/prometheus.yml").read_text().replace("5s", "1s")
    settings = settings.replace('"perone:8000"', f'"perone:8000", "127.0.0.1:{ports[1]}"')
    (tmp_path / "etc/prometheus.yml").write_text(local(settings))
    variables = image | {k: local(v) for k, v in COMPOSE["perone"]["environment"].items()}
    health = json.loads(instruction("HEALTHCHECK").partition("CMD")[2])

    def healthy(port):
        words = {"env": variables | {"PERONE_PORT": port}, "capture_output": True}
        return subprocess.run(health, **words).returncode == 0

    def ask(query):
        with suppress(httpx.TransportError):
            reply = httpx.get(
                f"http://127.0.0.1:{prometheus_port}/api/v1/query", params={"query": query}
            )
            assert reply.status_code in (200, 503), reply.text
            found = reply.json()["data"]["result"] if reply.is_success else []
            return [float(row["value"][1]) for row in found if row["value"][1] != "NaN"]

    with ExitStack() as stack:

        def start(words, variables=None):
            return stack.enter_context(running(list(map(local, words)), tmp_path, variables))

        # One replica by the image's command, and one by the Kubernetes manifest's.
        for port, words in zip(
            ports, (json.loads(instruction("CMD")), CONTAINER["args"]), strict=True
        ):
            start([*entry, *words], variables | {"PERONE_PORT": port})
        assert not healthy(ports[0])
        start([*COMPOSE["redis"]["command"], "--bind", "127.0.0.1", "--port", redis_port])
        until(lambda: all(map(healthy, ports)), "both replicas are healthy")
        redis_cli, *check = COMPOSE["redis"]["healthcheck"]["test"][1:]
        subprocess.run([redis_cli, "-p", redis_port, *check], check=True)
        for probe in "startupProbe", "livenessProbe", "readinessProbe":
            assert httpx.get(
                f"http://127.0.0.1:{ports[1]}{CONTAINER[probe]['httpGet']['path']}"
            ).is_success
        address = f"--web.listen-address=127.0.0.1:{prometheus_port}"
        start(["prometheus", *COMPOSE["prometheus"]["command"], address])
        replay = start([*entry, *COMPOSE["replay"]["command"], "--pace=0.1"], image)

        panels, radio = dict(queries("demo")), dict(queries("demo-radio"))
        until(lambda: (ask(panels["Slots", "A"]) or [0])[0] >= 4, "Prometheus sees the replay")
        until(lambda: ask(panels["Replicas", "A"]) == [2], "it sees both replicas")
        # The demo's radio network has no read-back, and so no modelled gain.
        gains = [
            (f"Modelled {title}", "B") for title in ("violations", "cost against strongest signal")
        ]
        for panel, query in [*panels.items(), *(p for p in radio.items() if p[0] not in gains)]:
            until(lambda query=query: ask(query), f"{panel} has data", 30)
        until(
            lambda: ask(panels["Modelled cost against strongest signal", "A"])[0] > 0,
            "cost adds up",
        )
        assert ask(panels["Age of the feed", "A"])[0] < 60
        # These panels fall back to a line at zero, which would hide a misspelt metric.
        for panel in (
            ("Measured load", "A"),
            ("Measured cost and violations", "A"),
            ("Raised offsets", "A"),
            ("Raised offsets", "B"),
            ("Steering", "C"),
            ("Steering", "A"),
            ("Steering", "B"),
        ):
            ever = f"max_over_time(({radio[panel]})[5m:1s])"
            until(lambda ever=ever: any(ask(ever)), f"{panel} leaves zero", 60)
        assert len(ask(radio["Measured load", "A"])) == len(ask(radio["Model error", "A"])) == 21

        replay.terminate()
        replay.wait()
        status = httpx.get(f"http://127.0.0.1:{ports[1]}/v1/networks/demo/status").json()
        until(lambda: ask(panels["Slots", "A"]) == [status["slots"]], "no slot is counted twice")
        assert (ask(panels["State", "A"]), ask(radio["State", "A"])) == ([4], [2])
        assert len(ask(panels["Modelled load", "A"])) == 9
        # A busy hour may have made this alert pending. It fires only after half an hour.
        assert ask('ALERTS{alertname!="PeroneLastingOverload"}') == []

        assert not any(ask(radio[panel]) for panel in gains)

        with Client(f"http://127.0.0.1:{ports[0]}") as client:
            client.put_network("tried", rig.cells())
            network, tried = rig.begun(rig.served(client, "tried")), dict(queries("tried"))
            rig.play(network, rig.days(4))
            until(lambda: ask(tried["The trial's progress", "A"])[0] == 2, "two pairs are done")
            assert (ask(tried["State", "A"]), len(ask(tried["The trial's effects", "A"]))) == (
                [3],
                12,
            )
            rig.play(network, rig.days(1, 4))
            for title in "Users' throughput", "Drop rate", "Failed handovers":
                until(lambda title=title: ask(tried[title, "A"])[0], f"{title} leaves zero")

        # Only a live feed has a lateness. This one declares a slot, and is three slots late.
        with Client(f"http://127.0.0.1:{ports[0]}") as client:
            client.put_network("live", document(feed={"delay_slots": 1}))
            for slots_ago in 5, 4:
                client.observe("live", int(time.time()) - 600 * slots_ago, [1, 1])
        live = dict(queries("live"))
        until(lambda: ask(live["Delay of the feed", "B"]) >= [3], "the lateness shows", 30)
        assert ask(live["Delay of the feed", "A"]) == [1]
        assert "demo-radio" in httpx.get(f"http://127.0.0.1:{ports[0]}").text
