"""The commands that begin a trial and report it."""

import json

from tests.in_process import run
from tests.trial.rig import OWN, at, cells, days, play, served


def test_a_trial_is_begun_and_reported_from_the_command_line(service, client, http, name, tmp_path):
    name += "<b>"
    client.put_network(name, cells())
    client.observe(name, at(-1), loads=OWN, applied="strongest")
    begun = run("network", "trial", name, "--pairs=3", "--seed=2", "--url", service.url)
    assert "3 pairs of days, from 2024-01-08 03:00. Steered:\n2024-01-08, " in begun.stdout
    assert "only watched" in begun.stderr
    assert "0 of 3 pairs" in http.get("/", params={"network": name, "show": "trial"}).text

    play(served(client, name), days(6))
    out = tmp_path / "trial.html"
    done = run("network", "report", name, "--out", out, "--json", "--url", service.url)
    trial, page = client.trial(name), out.read_text()
    assert json.loads(done.stdout) == trial.model_dump(mode="json")
    assert page == http.get("/", params={"network": name, "show": "trial"}).text
    assert f"{trial.effects['throughput'].low - 1:+.1%} to " in page
    assert ("Steering helps" in page, "cannot show" in page, name in page) == (True, True, False)
