"""A program that was written against a release keeps working."""

import json
import os
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from tests.in_process import service_in_process
from tests.promises import surface
from tests.promises.recordings import (
    FOLDER,
    RELEASES,
    assert_answers_alike,
    metric_names,
    recording,
)

pytestmark = pytest.mark.parametrize("release", RELEASES)


def test_every_public_name_takes_the_arguments_that_it_took(release):
    released = recording(release, "surface")["python"]
    names = [name for name in released if "." not in name.partition(":")[2]]
    assert list(surface.breaks(released, surface.python_surface(names))) == []


def test_every_command_takes_the_flags_that_it_took(release):
    released = recording(release, "surface")["commands"]
    assert list(surface.breaks(released, surface.command_surface())) == []


def test_every_route_takes_the_parameters_that_it_took(release):
    released = recording(release, "surface")["routes"]
    assert list(surface.breaks(released, surface.route_surface())) == []


def test_the_released_client_works_through_every_method(release, service, name):
    archive, program = (
        FOLDER / release / "client.zip",
        Path(__file__).with_name("client_program.py"),
    )
    done = subprocess.run(
        [sys.executable, program, service.url, name],
        env=os.environ | {"PYTHONPATH": str(archive)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert Path(report["source"]).is_relative_to(archive)
    assert report["uncalled"] == []


def test_a_document_with_no_new_field_comes_back_byte_for_byte(release, http, name):
    for number, document in enumerate(recording(release, "documents")):
        path, expected = f"/v1/networks/{name}-{number}", document["returned"].encode()
        assert http.put(path, json=document["sent"]).content == expected
        assert http.get(path).content == expected


def test_recorded_conversations_get_the_same_answers_and_metrics(release, tmp_path):
    with service_in_process(tmp_path) as service, httpx.Client(base_url=service.url) as http:
        for network, exchanges in recording(release, "conversations").items():
            assert_answers_alike(http, network, exchanges)
        assert set(recording(release, "surface")["metrics"]) - metric_names(http) == set()
