"""`perone demo`, and the simulator behind it."""

import re
import subprocess

import httpx
import numpy as np
import pytest

from perone.cli.child import child_service
from perone.client import Client
from perone.simulation.made_up_city import made_up_city
from perone.simulation.made_up_radio import BUSY_SLOT, MadeUpRadio
from tests.in_process import run, service_in_process
from tests.networks import command, document
from tests.servers import until


@pytest.mark.slow
def test_the_demo_gains_both_ways_ends_at_a_busy_hour_and_can_stay_up():
    with subprocess.Popen(command("demo", "--keep-running"), stdout=subprocess.PIPE) as demo:
        try:
            printed = ""
            while "http://" not in printed and (line := demo.stdout.readline()):
                printed += line.decode()
            url = re.search(r"http://[^/]+", printed)[0]
            with Client(url) as client:
                radio, city = client.status("demo-radio"), client.status("demo")
                assert next(client.scores("demo-radio")).measured.violations
                assert max(next(client.scores("demo")).loads.values()) > 0.6
            front_page = httpx.get(url).text
            again = run("demo", "--url", url)
            assert (again.returncode, "none to score" in again.stdout) == (0, True)
        finally:
            demo.terminate()
            demo.stdout.read()
    steered, unsteered = re.findall(r", simulated +([\d,.]+) +(\d+)", printed)
    assert float(steered[0].replace(",", "")) < float(unsteered[0].replace(",", ""))
    assert radio.measured_violations == int(steered[1]) < int(unsteered[1])
    _, low, high, truth = map(
        float, re.search(r"throughput +(\S+) +(\S+) +(\S+) +(\S+)", printed).groups()
    )
    assert 1 < low < truth < high
    assert ("Steering helps" in printed, "is capped at" in printed) == (True, True)
    assert printed.index("simulated") < printed.index("modelled")
    assert city.cost < city.baseline_cost
    assert city.violations < city.baseline_violations / 2
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{url}/healthz")
    assert "demo-radio" in front_page


@pytest.mark.slow
def test_the_demo_does_not_mistake_another_service_on_its_port_for_its_own(tmp_path):
    with child_service(tmp_path) as service:
        busy = run("demo", "--port", httpx.URL(service.url).port)
    assert (busy.returncode, "cannot listen" in busy.stderr) == (1, True)


def test_the_demo_leaves_a_users_networks_alone(tmp_path):
    with service_in_process(tmp_path) as service, Client(service.url) as client:
        for id in "demo", "demo-radio":
            client.put_network(id, document())
            taken = run("demo", "--url", service.url)
            assert (taken.returncode, "left as it is" in taken.stderr) == (1, True)
            assert (client.networks(), client.status(id).version) == ([id], 0)
            client.delete_network(id)

        city, trace = made_up_city()
        client.put_network("demo", city)
        client.observe("demo", "2025-01-01T00:00:00Z", trace.row(0))
        assert "left as it is" in run("demo", "--url", service.url).stderr


@pytest.mark.slow
def test_a_demo_that_was_killed_resumes_its_own_networks(tmp_path):
    with service_in_process(tmp_path) as service, Client(service.url) as client:
        city, trace = made_up_city()
        client.put_network("demo", city)
        client.observe("demo", int(trace.times[0]), trace.row(0))
        for _ in range(2):  # The second run finds both networks under way.
            done = client.status("demo").slots
            words = command("demo", "--url", service.url, "--pace=0.2")
            with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as demo:
                try:
                    assert "already past" in demo.stderr.readline()
                    until(
                        lambda d=done: client.status("demo-radio").slots > d + 1, "it goes on", 20
                    )
                finally:
                    demo.kill()


@pytest.mark.parametrize("seed", range(3))
def test_the_simulator_hands_users_over_only_beyond_the_hysteresis(seed):
    radio = MadeUpRadio(seed)
    before = radio.loads(BUSY_SLOT)
    busiest = before.argmax()
    outward = np.array([each.source == radio.cells[busiest] for each in radio.document.neighbours])
    assert radio.loads(BUSY_SLOT, 1 * outward).tolist() == before.tolist()
    after = radio.loads(BUSY_SLOT, 6 * outward)
    assert after[busiest] < before[busiest]
    assert after.sum() - after[busiest] > before.sum() - before[busiest]
