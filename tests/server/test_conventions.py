"""What proxies, load balancers and concurrent editors expect of HTTP."""

import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from perone.cli.child import child_service
from perone.client import Client, ServiceError
from tests.in_process import run
from tests.networks import TOKENS, document, observation
from tests.server.test_access import PATHS, bearer


@contextmanager
def proxy(target, prefix="", lose_answers=0):
    """Run a reverse proxy that strips a prefix, and hangs up in place of its first answers."""

    class Forward(BaseHTTPRequestHandler):
        def forward(self):
            nonlocal lose_answers
            if not self.path.startswith(f"{prefix}/"):
                return self.send_error(404)
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            url = target + self.path.removeprefix(prefix)
            reply = upstream.request(self.command, url, content=body, headers=self.headers.items())
            if (lose_answers := lose_answers - 1) < 0:
                self.send_response_only(reply.status_code)
                for header in reply.headers.items():
                    self.send_header(*header)
                self.send_header("Connection", "close")
                self.end_headers()
                self.wfile.write(reply.content)

        do_GET = do_PUT = do_POST = do_DELETE = forward

    with httpx.Client() as upstream, HTTPServer(("127.0.0.1", 0), Forward) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{prefix}"
        finally:
            server.shutdown()


def test_head_has_the_status_and_headers_of_get(http, net, name):
    http.post(f"{net}/observations", json=observation(0))
    paths = [path.format(id=name) for path in PATHS if "get" in PATHS[path]]
    for path in [*paths, "/docs", "/openapi.json", "/docs/assets/favicon.png", f"{net}x"]:
        got, head = (http.request(m, path, params=observation(1)) for m in ("GET", "HEAD"))
        varying = {"date", "x-request-id", *["content-length"] * (path == "/metrics")}
        same = [{k: v for k, v in each.headers.items() if k not in varying} for each in (got, head)]
        assert (head.status_code, same[1]) == (got.status_code, same[0]), path
    assert http.post(f"{net}/status").headers["allow"] == "GET, HEAD"
    assert http.head(f"{net}/observations").headers["allow"] == "POST"


def test_head_sends_no_body_and_needs_the_role_of_get(locked):
    with socket.create_connection(("127.0.0.1", httpx.URL(locked[0]).port), timeout=10) as line:
        headers = f"Host: x\r\nConnection: close\r\nAuthorization: Bearer {TOKENS['read']}"
        line.sendall(f"HEAD /v1/networks/n HTTP/1.1\r\n{headers}\r\n\r\n".encode())
        answer = line.makefile("rb").read()
    assert (answer[:12], answer.partition(b"\r\n\r\n")[2]) == (b"HTTP/1.1 200", b"")
    assert httpx.head(f"{locked[0]}/v1/networks/n").status_code == 401


def test_a_put_goes_ahead_only_if_its_condition_holds(http, net):
    etag, edited = http.get(net).headers["etag"], document(bps_per_unit=2)
    http.post(f"{net}/observations", json=observation(0))
    assert http.get(net, headers={"If-None-Match": f"W/{etag}"}).status_code == 304
    for path, header, value in [
        (net, "If-None-Match", "*"),
        (net, "If-None-Match", etag),
        (net, "If-Match", '"other"'),
        (net, "If-Match", f"W/{etag}"),
        (net, "If-Match", ""),
        (f"{net}-absent", "If-Match", "*"),
    ]:
        reply = http.put(f"{path}?reset=true", json=edited, headers={header: value})
        assert (reply.status_code, header in reply.json()["detail"]) == (412, True), value
    assert (http.get(net).headers["etag"], http.get(f"{net}/status").json()["slots"]) == (etag, 1)
    reply = http.put(net, json=edited, headers={"If-Match": f'"other", {etag}'})
    assert etag != reply.headers["etag"] == http.get(net).headers["etag"]


def test_of_editors_who_race_one_wins(client, name):
    def winners(units, **condition):
        def put(unit):
            try:
                client.put_network(name, document(bps_per_unit=unit), **condition)
            except ServiceError as error:
                return error.status

        with ThreadPoolExecutor(len(units)) as pool:
            outcomes = list(pool.map(put, units))
        assert set(outcomes) == {None, 412}
        return [unit for unit, status in zip(units, outcomes, strict=True) if not status]

    assert winners(range(1, 9), create_only=True) == [client.network(name).bps_per_unit]
    etag = client.network_with_etag(name)[1]
    assert winners(range(11, 19), if_match=etag) == [client.network(name).bps_per_unit]


def test_a_write_whose_answer_was_lost_is_no_error_when_sent_again(service, client, name):
    with proxy(service.url, lose_answers=1) as url, Client(url) as unlucky:
        unlucky.put_network(name, document(), create_only=True)
    with proxy(service.url, lose_answers=1) as url, Client(url) as unlucky:  # noqa: SIM117
        with pytest.raises(ServiceError, match="412"):
            unlucky.put_network(name, document(bps_per_unit=2), create_only=True)
    with proxy(service.url, lose_answers=1) as url, Client(url) as unlucky:
        unlucky.delete_network(name)
        with pytest.raises(ServiceError, match="404"):
            unlucky.delete_network(name)
    assert name not in client.networks()


def test_all_works_behind_a_proxy_even_if_its_prefix_looks_like_a_route(tmp_path):
    tokens = {f"PERONE_{role.upper()}_TOKEN": token for role, token in TOKENS.items()}
    with (
        child_service(tmp_path, "--root-path=v1/", **tokens) as service,
        proxy(service.url, "/v1") as url,
        Client(url, token=TOKENS["admin"]) as admin,
        httpx.Client(headers=bearer("read")) as http,
    ):
        for id in "ijklmn":  # More than one page of them.
            admin.put_network(id, document())
        for page in httpx.URL(f"{url}/"), httpx.URL(f"{url}/docs"):
            links = re.findall(
                r"""(?:href=|src=|url: )["'](?!data:)([^"']+)""", http.get(page).text
            )
            assert len(links) >= 2
            assert {http.get(page.join(link)).status_code for link in links} == {200}
        assert httpx.get(f"{url}/openapi.json").json()["servers"] == [{"url": "/v1"}]
        net = f"{url}/v1/networks/n"
        assert http.get(f"{net}/status/").headers["location"] == f"{net}/status"
        assert (httpx.get(net).status_code, http.get(f"{net}/backup").status_code) == (401, 403)
        assert [admin.association("n").version for _ in range(2)] == [0, 0]
        assert httpx.post(f"{net}/observations", json=observation(0), headers=bearer("feed")).json()
        assert admin.association("n").version == 1


def test_a_root_path_that_is_a_url_is_refused(tmp_path):
    done = run("serve", "--root-path=http://localhost/perone", "--port=0", "--data-dir", tmp_path)
    assert (done.returncode, "--root-path" in done.stderr) == (1, True)
