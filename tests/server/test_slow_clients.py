"""Requests that stall or trickle are ended, and never keep the feed out."""

import io
import select
import socket
import time
from contextlib import ExitStack

import httpx
import pytest

from perone.cli.child import child_service
from perone.client import Client
from tests.networks import TOKENS, document, when
from tests.server.test_limits import begin_request
from tests.servers import until

pytestmark = pytest.mark.slow
STALL_SECONDS = 0.5


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    flags = f"--stall-seconds={STALL_SECONDS}", "--keep-alive-seconds=2"
    with child_service(tmp_path_factory.mktemp("impatient"), *flags) as child:
        yield child.url


def connect(url):
    return socket.create_connection(("127.0.0.1", httpx.URL(url).port), timeout=10)


def is_answered(connection, seconds=0):
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(1000 * seconds))


@pytest.mark.parametrize(
    "begun",
    [
        b"GET /healthz HTTP/1.1\r\nHost: ",
        b"PUT /v1/networks/n HTTP/1.1\r\nContent-Length: 999\r\n\r\n",
        b"PUT /v1/networks/n/backup HTTP/1.1\r\nContent-Length: 999\r\n\r\n",
        b"POST /v1/networks/n/observations HTTP/1.1\r\nContent-Length: 9999999\r\n\r\n"
        + b" " * 2**20,
    ],
    ids=["headers", "document", "backup", "after a fast start"],
)
def test_a_request_that_trickles_is_a_408(impatient, begun):
    with connect(impatient) as connection:
        connection.sendall(begun)
        for _ in range(30):
            if is_answered(connection, 0.15):
                break
            connection.sendall(b"x")
        else:
            pytest.fail("it may trickle for ever")
        assert connection.recv(4096).startswith(b"HTTP/1.1 408")


def test_no_connection_is_held_for_ever_and_an_idle_one_outlasts_a_stall(impatient):
    with connect(impatient) as silent, begin_request(impatient, "POST /nowhere", 9) as refused:
        with begin_request(impatient, "POST /nowhere", 1) as drained:
            for connection in refused, drained:
                until(lambda c=connection: c.recv(4096).endswith(b"}"), "it is answered")
                connection.sendall(b"x")
            assert refused.recv(1) == b""
            assert not is_answered(drained, 0.2)
            assert drained.recv(1) == b""
        assert silent.recv(1) == b""


def test_endless_headers_are_refused(impatient):
    with connect(impatient) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: ".ljust(2**20 + 1, b"x"))
        assert connection.recv(4096).startswith(b"HTTP/1.1 431")


def test_a_slow_but_steady_backup_is_restored(impatient):
    backup = io.BytesIO()
    with Client(impatient) as client:
        client.put_network("n", document({f"l{i}": {"x": 1} for i in range(1000)}))
        client.back_up("n", backup)
    content = backup.getvalue()

    def slowly(step):
        for start in range(0, len(content), step):
            time.sleep(STALL_SECONDS / 5)
            yield content[start : start + step]

    reply = httpx.put(f"{impatient}/v1/networks/copy/backup", content=slowly(len(content) // 12))
    assert reply.status_code == 201


@pytest.mark.parametrize(
    ("line", "count", "sent_bytes"),
    [
        ("PUT /v1/networks/n", 4, 2**26 - 1),
        ("POST /v1/networks/n/observations", 3, 2**26 - 1),
        ("POST /v1/networks/n/observations", 300, 10),
    ],
)
def test_stalled_uploads_make_way_and_the_feed_goes_on(locked, line, count, sent_bytes):
    with ExitStack() as stack, Client(locked[0], token=TOKENS["admin"], retry_seconds=0) as client:
        stalled = []
        for _ in range(count):
            stalled.append(stack.enter_context(begin_request(locked[0], line, 2**26)))
            stalled[-1].sendall(b" " * sent_bytes)
        assert stalled[0].recv(4096).startswith(b"HTTP/1.1 429")
        client.put_network("fed", document())
        assert not client.observe("fed", when(0), [5, 1]).duplicate
        client.delete_network("fed")
        assert not is_answered(stalled[-1])
