"""The commands that an operator uses on a service: tokens, backups and restores."""

import json

import numpy as np
import pytest

from perone.client import Client
from tests.in_process import run, service_in_process
from tests.networks import TOKENS, document, when


@pytest.fixture
def locked_url(tmp_path):
    """The address of a service that requires tokens, and has the network "n"."""
    with service_in_process(tmp_path / "service", tokens=TOKENS) as service:
        with Client(service.url, token=TOKENS["admin"]) as admin:
            admin.put_network("n", document())
        yield service.url


def test_replay_and_the_network_commands_send_a_token(locked_url, tmp_path, monkeypatch):
    np.savez(
        tmp_path / "a.npz",
        traffic=[[5, 1]],
        cell_id=["a", "b"],
        time_ms=[when(0).timestamp() * 1000],
    )
    (tmp_path / "n.json").write_text(json.dumps(document()))
    words = "replay", tmp_path / "a.npz", "--network", tmp_path / "n.json", "--url", locked_url
    assert "401: this needs the read token" in run(*words).stderr
    assert json.loads(run(*words, "--json", "--token", TOKENS["feed"]).stdout)["slots"] == 1
    monkeypatch.setenv("PERONE_TOKEN", TOKENS["read"])
    assert run("network", "list", "--url", locked_url).stdout == "n\n"


def test_a_backup_goes_to_a_new_file_and_comes_back(service, client, name, tmp_path):
    file, url = tmp_path / "n.backup", f"--url={service.url}"
    assert "404" in run("backup", name, file, url).stderr
    assert list(tmp_path.iterdir()) == []
    client.put_network(name, document())
    client.observe(name, when(0), [9, 1])
    assert run("backup", name, file, url).returncode == 0
    assert "never overwritten" in run("backup", name, file, url).stderr
    assert "--replace" in run("restore", name, file, url).stderr
    assert run("restore", f"{name}-copy", file, url).returncode == 0
    assert client.status(f"{name}-copy") == client.status(name)
