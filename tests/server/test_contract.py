"""Fuzzing the service against its OpenAPI document."""

import subprocess
import sys

import pytest

from perone.cli.child import child_service
from perone.client import Client
from tests.networks import ROOT, document, when

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance,unsupported_method"
)


@pytest.mark.slow
def test_schemathesis_finds_no_500_and_no_answer_outside_the_contract(tmp_path):
    fields = document(
        {"square": {"ap1": 10, "ap2": 5}}, slice_id={"mcc": "001", "mnc": "01", "sst": 1}
    )
    for number, site in enumerate(fields["access_points"]):
        site["cell_id"] = {"mcc": "001", "mnc": "01", "nci": number}
    # A network that has learned, and that PUT and DELETE leave alone, lets the others get past 404.
    (tmp_path / "schemathesis.toml").write_text(
        '[[operations]]\ninclude-name = ["PUT /v1/networks/{id}", "DELETE /v1/networks/{id}"]\n'
        'parameters = { "path.id" = "other" }\n'
        '[[operations]]\nexclude-path = "/v1/networks/{id}"\nparameters = { "path.id" = "fed" }\n'
    )
    with child_service(tmp_path) as service, Client(service.url) as client:
        client.put_network("fed", fields)
        client.observe("fed", when(0), [9])
        words = "run", ROOT / "openapi/openapi.json", "--url", service.url, "--checks", CHECKS
        options = "--seed=1", "--max-examples=40", "--phases=examples,coverage,fuzzing"
        done = subprocess.run(
            [
                sys.executable,
                "-m",
                "schemathesis.cli",
                *words,
                *options,
                "--suppress-health-check=all",
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
        assert client.status("fed").slots > 1
    assert '"status":500' not in (tmp_path / "service.log").read_text()
