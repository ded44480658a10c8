"""Record the service's answers under faults, then check them against a plain sequential run."""

import io
import itertools
import os
import random
import signal
import socket
import threading
import time
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import orjson
import pytest

from perone.cli.child import child_service
from perone.client import Client
from tests.faults.rig import Rig, plan
from tests.in_process import service_in_process
from tests.networks import document, observation, random_rates
from tests.servers import EMBEDDED, embedded_redis_pid, sentinel_group, until

pytestmark = pytest.mark.slow

WEEKLY = {
    "learner": {"kind": "predictive"},
    "schedule": {"period_seconds": 604_800, "zones": 168},
}
LOCATIONS = document(random_rates(np.random.default_rng(0)), **WEEKLY)
NEIGHBOURS = WEEKLY | {
    "access_points": [{"id": cell} for cell in "abc"],
    "neighbours": [{"from": j, "to": k} for j, k in ("ab", "ba", "ac", "ca")],
    "feed": {"delay_slots": 2},
}


def demand(slot):
    return observation(slot, np.random.default_rng(slot).uniform(0, 6, 6).tolist())


def loads(slot):
    """Return an observation in which cell a is crowded, so that offsets move."""
    drawn = np.random.default_rng(slot).uniform([0.7, 0.1, 0.1], [1, 0.6, 0.6]).tolist()
    return {"time": observation(slot)["time"], "loads": dict(zip("abc", drawn, strict=True))}


class History:
    """The answers that the senders of one network received."""

    def __init__(self, name, fields, message):
        self.name, self.fields, self._message = name, fields, message
        self.scores, self.decisions, self.outcomes = {}, {}, Counter()
        self._slots, self._lock = itertools.count(), threading.Lock()

    def send(self, urls, seed, stop):
        """Send new slots, and at times the last one again. Repeat each until it is answered."""
        rng, slot = random.Random(seed), None
        with httpx.Client(timeout=30) as http:
            while not stop.wait(rng.uniform(0, 0.25)):
                if slot is None or rng.random() < 0.8:
                    slot = next(self._slots)
                deadline = time.monotonic() + 180
                while not (answer := self._try(http, rng.choice(urls), slot)):
                    assert time.monotonic() < deadline, "a slot was never stored"
                    time.sleep(0.15)
                assert self.scores.setdefault(slot, answer["slot"]) == answer["slot"]
                if not answer["duplicate"]:
                    assert slot not in self.decisions, "a slot was learned twice"
                    self.decisions[slot] = answer["next"]

    def check_against_a_plain_run(self, http):
        """Send each slot once to a new network, in the order committed."""
        versions = {slot: score["version"] for slot, score in self.scores.items()}
        assert sorted(versions.values()) == list(range(1, len(versions) + 1))
        http.put(f"/v1/networks/{self.name}", json=self.fields).raise_for_status()
        for slot in sorted(versions, key=versions.get):
            answer = self._post(http, "", slot).json()
            assert answer["slot"] == self.scores[slot]
            assert answer["next"] == self.decisions.get(slot, answer["next"])

    def _post(self, http, url, slot):
        path = f"{url}/v1/networks/{self.name}/observations?format=compact"
        return http.post(path, json=self._message(slot))

    def _try(self, http, url, slot):
        try:
            reply = self._post(http, url, slot)
            assert reply.status_code in (200, 503), reply.text
            answer = reply.is_success and reply.json()
            outcome = "503" if not answer else "duplicate" if answer["duplicate"] else "learned"
        except httpx.TransportError:
            answer, outcome = None, "no answer"
        with self._lock:
            self.outcomes[outcome] += 1
        return answer


def state(client, name):
    """Return the network's totals, its events, and the bytes of every other stored record.

    Events are stamped with the clock, so they are returned without their times. The manifest is
    left out because it only lists the records, and the names of pages of events are times too.
    """
    file = io.BytesIO()
    client.back_up(name, file)
    with zipfile.ZipFile(file) as archive:
        records = {
            entry: archive.read(entry)
            for entry in archive.namelist()
            if not entry.startswith(("head", "parts/events", "perone-backup.json"))
        }
        events = client.events(name) if "parts/events" in archive.namelist() else []
    return client.status(name), [event.model_dump(exclude={"time"}) for event in events], records


def wait_for_a_slot_each(histories, senders):
    before = {history: len(history.scores) for history in histories}

    def flows():
        for sender in senders:
            if sender.done():
                sender.result()
        return all(len(history.scores) > count for history, count in before.items())

    until(flows, "the feeds flow")


def test_no_acknowledged_slot_is_lost_or_learned_twice(tmp_path, pytestconfig):
    rng = random.Random(pytestconfig.getoption("fault_seed"))
    faults, seconds = plan(pytestconfig.getoption("faults"), rng), Counter()
    histories = History("locations", LOCATIONS, demand), History("neighbours", NEIGHBOURS, loads)
    with ExitStack() as stack:
        group = stack.enter_context(sentinel_group(EMBEDDED, tmp_path))
        rig, stop = Rig(stack, group, tmp_path, rng), threading.Event()
        faulty = stack.enter_context(Client(rig.urls[0], retry_seconds=90))
        for history in histories:
            faulty.put_network(history.name, history.fields)
        with ThreadPoolExecutor(4) as pool:
            # Two senders race for each network.
            senders = [
                pool.submit(each.send, rig.urls, rng.random(), stop) for each in histories * 2
            ]
            try:
                wait_for_a_slot_each(histories, senders)
                for fault in faults:
                    started = time.monotonic()
                    getattr(rig, fault)()
                    group.settled()
                    wait_for_a_slot_each(histories, senders)
                    seconds[fault] += time.monotonic() - started
            finally:
                stop.set()
        for sender in senders:
            sender.result()
        found = [state(faulty, history.name) for history in histories]

    with (
        service_in_process(tmp_path / "plain") as plain,
        httpx.Client(base_url=plain.url) as http,
        Client(plain.url) as client,
    ):
        for history, stored in zip(histories, found, strict=True):
            history.check_against_a_plain_run(http)
            assert stored == state(client, history.name)
    for history in histories:
        assert all(history.outcomes[kind] for kind in ("503", "no answer", "duplicate"))
        print(f"\n{history.name}: {len(history.scores):,} slots, {dict(history.outcomes)}")
    assert any(score["offset_changes"] for score in histories[1].scores.values())
    for fault, count in sorted(Counter(faults).items()):
        print(f"{count:5} {fault}, {seconds[fault] / count:.1f} s each")


def test_sigterm_lets_a_request_finish(tmp_path):
    body = orjson.dumps(observation(0))
    with child_service(tmp_path) as service, Client(service.url) as client:
        client.put_network("n", document())
        with socket.create_connection(("127.0.0.1", httpx.URL(service.url).port)) as slow:
            head = f"Host: x\r\nExpect: 100-continue\r\nContent-Length: {len(body)}\r\n\r\n"
            slow.sendall(f"POST /v1/networks/n/observations HTTP/1.1\r\n{head}".encode())
            assert slow.recv(4096).startswith(b"HTTP/1.1 100")
            service.process.send_signal(signal.SIGTERM)
            until(lambda: "Shutting down" in (tmp_path / "service.log").read_text(), "it drains")
            time.sleep(0.5)
            slow.sendall(body)
            assert slow.recv(4096).startswith(b"HTTP/1.1 200")
        assert service.process.wait(30) == 0
    with pytest.raises(ProcessLookupError):  # The service stopped its Redis on the way out.
        os.kill(embedded_redis_pid(tmp_path), 0)
    with service_in_process(tmp_path) as service, Client(service.url) as client:
        assert client.status("n").slots == 1
