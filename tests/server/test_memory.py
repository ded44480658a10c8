"""Input that the service has too little memory for."""

import io
import json
import math
import resource
import sys
from pathlib import Path

import httpx
import pytest

from perone import Controller
from perone.cli.child import child_service
from perone.server.bodies import free_bytes
from tests.networks import document, observation


def backup_of(fields):
    file = io.BytesIO()
    Controller(fields).back_up(file)
    return file.getvalue()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space of another process")
def test_running_out_of_memory_is_a_refusal_that_changes_nothing(tmp_path):
    hard_to_parse = document({f"l{i}": {"x": 1} for i in range(120_000)})
    sites = [{"id": n, "x": 900 * n, "y": 0, "power_dbm": 43} for n in range(6)]
    hard_to_build = {"access_points": sites, "grid": {"rows": 400, "columns": 500, "side_m": 9}}
    uploads = [
        upload
        for fields in (hard_to_parse, hard_to_build)
        for upload in [
            ("?reset=true", json.dumps(fields)),
            ("/backup?replace=true", backup_of(fields)),
        ]
    ]
    # With one arena, no thread has address space in reserve.
    with (
        child_service(tmp_path, MALLOC_ARENA_MAX="1") as service,
        httpx.Client(base_url=service.url, timeout=60) as http,
    ):
        net, pid = "/v1/networks/n", service.process.pid
        http.put(net, json=document())
        http.post(f"{net}/observations", json=observation(0))
        before = http.get(net).text, http.get(f"{net}/status").text
        used = int(Path(f"/proc/{pid}/statm").read_text().split()[0]) * resource.getpagesize()
        resource.prlimit(pid, resource.RLIMIT_AS, (used + 50 * 2**20, resource.RLIM_INFINITY))
        causes = ["reading it takes"] * 2 + ["ran out of memory"] * 2
        for (path, content), cause in zip(uploads, causes, strict=True):
            reply = http.put(net + path, content=content)
            assert (reply.status_code, cause in reply.text) == (413, True), reply.text[:300]
            assert (http.get(net).text, http.get(f"{net}/status").text) == before
        assert http.post(f"{net}/observations", json=observation(1)).status_code == 200
        resource.prlimit(pid, resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
        assert http.put(net + uploads[3][0], content=uploads[3][1]).status_code == 200


@pytest.mark.parametrize(("limit", "free"), [("1000", 700), ("max", math.inf)])
def test_a_containers_cached_files_count_as_free(tmp_path, limit, free):
    (tmp_path / "memory.max").write_text(f"{limit}\n")
    (tmp_path / "memory.stat").write_text("anon 300\nfile 650\n")
    assert free_bytes(tmp_path) == free
