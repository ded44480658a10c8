"""Measure the service under load, against a bare FastAPI route that returns the same bytes.

    python -m benchmarks.serving NETWORK.json TRACE.npz [--only polling|networks|long-run|churn]

It runs only on Linux, and the polling part needs wrk on PATH. All traffic stays on loopback.
"""

import http.client
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from statistics import median
from urllib.parse import quote

import httpx
import numpy as np
import redis
from fastapi import FastAPI, Request, Response

from benchmarks.observe import arguments, observation_bodies
from perone.cli.child import child_service
from perone.client import Client
from perone.simulation.made_up_city import made_up_city
from tests.servers import free_port, until


def bare_app():
    """Return an application that answers every request with the file named in BARE_ANSWER."""
    app, content = FastAPI(), Path(os.environ["BARE_ANSWER"]).read_bytes()

    @app.api_route("/{path:path}", methods=["GET", "POST"])
    async def answer(request: Request):
        await request.body()
        return Response(content, media_type="application/json")

    return app


@contextmanager
def bare_server(content):
    """Run `bare_app` so that it answers with `content`, and give its URL and its process id."""
    port = free_port()
    words = "-m", "uvicorn", "--factory", "benchmarks.serving:bare_app", "--log-level=warning"

    def is_answering():
        with suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{port}").is_success

    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(content)
        variables = os.environ | {"BARE_ANSWER": file.name}
        with subprocess.Popen([sys.executable, *words, f"--port={port}"], env=variables) as process:
            try:
                until(is_answering, "the peer answers")
                yield f"http://127.0.0.1:{port}", process.pid
            finally:
                process.terminate()


@contextmanager
def real_service():
    """Run the real service, and give it with the folder that holds its data."""
    with tempfile.TemporaryDirectory() as folder, child_service(Path(folder)) as service:
        yield service, Path(folder)


def request_rate(url, connections):
    """Return how many GETs a second wrk achieves over this many connections."""
    out = subprocess.check_output(["wrk", "-t1", f"-c{connections}", "-d3s", url], text=True)
    if "Non-2xx" in out:
        raise RuntimeError(out)
    return float(re.search(r"Requests/sec:\s+(\S+)", out)[1])


def time_requests(url, path, requests, pause=0.0):
    """Send each body over one connection, and return each request's seconds and the last answer.

    A body of None makes a GET. `pause` is the seconds to wait after each request.
    """
    seconds = []
    with closing(http.client.HTTPConnection(url.removeprefix("http://"))) as connection:
        for body in requests:
            started = time.perf_counter()
            connection.request("POST" if body else "GET", path, body)
            reply = connection.getresponse()
            content = reply.read()
            seconds.append(time.perf_counter() - started)
            if reply.status != 200:
                raise RuntimeError(content)
            time.sleep(pause)
    return seconds, content


def summarise(seconds):
    return f"median {median(seconds) * 1e3:.1f} ms, 99% {np.quantile(seconds, 0.99) * 1e3:.1f} ms"


def measure_polling(document, requests, location):
    """Measure the rate of repeated GETs, and their latency while slots are being POSTed."""
    root = "/v1/networks/n"
    with real_service() as (service, _), Client(service.url) as client:
        client.put_network("n", document)
        time_requests(service.url, f"{root}/observations?format=none", requests[:6])
        for query in f"location={quote(location)}", "format=compact", "format=named":
            path = f"{root}/association?{query}"
            _, content = time_requests(service.url, path, [None])
            with bare_server(content) as (peer, _):
                for connections in 32, 1:
                    runs = [
                        [request_rate(url + path, connections) for url in (service.url, peer)]
                        for _ in range(3)
                    ]
                    real, bare = np.median(runs, axis=0)
                    print(
                        f"GET ?{query}, {len(content):,} bytes, {connections} connections: "
                        f"{real:,.0f}/s against {bare:,.0f}/s: {real / bare:.2f}"
                    )
        path = f"{root}/association?format=compact"
        with bare_server(time_requests(service.url, path, [None])[1]) as (peer, _):
            for name, url in ("ours", service.url), ("bare", peer):
                done = threading.Event()
                with ThreadPoolExecutor(1) as pool:
                    polls = pool.submit(
                        time_requests,
                        url,
                        path,
                        iter(lambda d=done: d.is_set() or None, True),
                        0.005,
                    )
                    time_requests(url, f"{root}/observations?format=none", requests[6:], 0.05)
                    done.set()
                print(f"GET while slots are POSTed, {name}: {summarise(polls.result()[0])}")


def measure_many_networks(document, requests):
    """Measure the throughput and the latency when 100 networks are fed at once."""
    paths = [f"/v1/networks/n{number}/observations?format=compact" for number in range(100)]

    def feed(name, url):
        started = time.perf_counter()
        with ThreadPoolExecutor(len(paths)) as pool:
            runs = list(pool.map(lambda path: time_requests(url, path, requests), paths))
        seconds = [each for run, _ in runs for each in run]
        speed = len(seconds) / (time.perf_counter() - started)
        print(f"100 networks at once, {name}: {speed:,.0f} slots/s, {summarise(seconds)}")
        return runs[0][1]

    with real_service() as (service, _), Client(service.url) as client:
        for number in range(len(paths)):
            client.put_network(f"n{number}", document)
        content = feed("ours", service.url)
    with bare_server(content) as (peer, _):
        feed("bare", peer)


def resident_mib(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def measure_long_run(document, network, demands):
    """Measure memory over 10,000 slots, with a GET for a new time after every tenth slot."""

    def feed(url, measure):
        for first in range(0, 10_000, 10):
            times = [600 * slot for slot in range(first, first + 10)]
            requests = observation_bodies(times, [demands[t // 600 % len(demands)] for t in times])
            _, content = time_requests(url, "/v1/networks/n/observations?format=compact", requests)
            when = quote(network.schedule.local(times[-1]).isoformat())
            time_requests(url, f"/v1/networks/n/association?format=compact&time={when}", [None])
            if first + 10 in (1000, 5000, 10_000):
                print(f"  after {first + 10:,} slots: {measure()}")
        return content

    with real_service() as (service, folder), Client(service.url) as client:
        client.put_network("n", document)
        pid, sockets = (folder / "redis.lock").read_text().split()
        raw = redis.Redis(unix_socket_path=f"{sockets}/socket")
        print("Memory in MiB, ours")
        content = feed(
            service.url,
            lambda: (
                f"service {resident_mib(service.process.pid):.1f}, Redis {resident_mib(pid):.1f} "
                f"resident and {raw.info()['used_memory'] / 2**20:.2f} used"
            ),
        )
    with bare_server(content) as (peer, pid):
        print("Memory in MiB, bare")
        feed(peer, lambda: f"{resident_mib(pid):.1f}")


def measure_churn(document, demand):
    """Measure memory while 25 networks are each created, fed one slot and deleted.

    Each network has different transmit powers, so that no two can share memory.
    """
    with real_service() as (service, _), Client(service.url) as client:
        resident = [resident_mib(service.process.pid)]
        for cycle in range(25):
            cells = [
                cell | {"power_dbm": cell["power_dbm"] + cycle / 100}
                for cell in document["access_points"]
            ]
            client.put_network(f"n{cycle}", document | {"access_points": cells})
            client.observe(f"n{cycle}", 0, demand, format="compact")
            client.delete_network(f"n{cycle}")
            resident.append(resident_mib(service.process.pid))
    print(
        f"The worker's memory over 25 networks that come and go: {resident[0]:.0f} MiB before, "
        f"{resident[1]:.0f} after one, {resident[-1]:.0f} after all"
    )


def measure_made_up_networks():
    town, made_up = made_up_city()
    measure_many_networks(
        town, observation_bodies(made_up.times[:30].tolist(), made_up.demand[:30])
    )


def main():
    fields, network, trace, only = arguments(__doc__, "--only")
    parts = {
        "polling": lambda: measure_polling(
            fields,
            observation_bodies(trace.times[:150].tolist(), trace.demand[:150]),
            network.locations[0],
        ),
        "networks": measure_made_up_networks,
        "long-run": lambda: measure_long_run(fields, network, trace.demand),
        "churn": lambda: measure_churn(fields, trace.demand[0]),
    }
    if only and only not in parts:
        sys.exit(f"--only must be one of {', '.join(parts)}")
    for name in [only] if only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
