"""A running follower's own `/healthz` and `/metrics`, which answer while the service does not."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from perone.errors import PeroneError
from perone.follower.follower import Follower

_STUCK_SECONDS = 600  # Beyond the pause between rounds. A backlog is sent in one round.


class Monitor(Collector):
    """Holds the figures of the last round, since a request may come in the middle of the next."""

    def __init__(self, follower: Follower, poll_seconds: float) -> None:
        self._follower, self._longest_seconds = follower, poll_seconds + _STUCK_SECONDS
        self._metrics: list[Metric] = []
        self._round_at = time.monotonic()

    @property
    def is_healthy(self) -> bool:
        """Rounds go on. That the service is away is no reason for a restart."""
        return time.monotonic() - self._round_at < self._longest_seconds

    def collect(self) -> list[Metric]:
        return self._metrics

    def note_round(self) -> None:
        follower, metrics = self._follower, list[Metric]()
        writer, inbox, journal = follower.writer, follower.inbox, follower.writer.journal
        set_aside = len(inbox.set_aside) + len(writer.exports.set_aside if writer.exports else ())
        for name, meaning, value in (
            ("round_timestamp_seconds", "When the last round ended", time.time()),
            ("service_up", "1 if the service answered in it", follower.trouble is None),
            ("stopped", "1 while --restore keeps it off", writer.record.stopped_at is not None),
            (
                "set_relations",
                "Relations that it has set away from the baseline",
                journal.away.sum(),
            ),
            ("unsent_reports", "Reads and writes not yet reported", len(journal.progress.unsent)),
            ("set_aside_files", "Files that stand refused", set_aside),
        ):
            metrics.append(
                gauge := GaugeMetricFamily(f"perone_follower_{name}", meaning, labels=["network"])
            )
            gauge.add_metric([follower.link.id], float(value))
        for name, meaning, label, counts in (
            ("writes", "Offsets that it tried to write", "result", writer.writes),
            ("passed_over_rows", "Rows of reports that were not sent", "cause", inbox.passed_over),
        ):
            metrics.append(
                counter := CounterMetricFamily(
                    f"perone_follower_{name}", meaning, labels=["network", label]
                )
            )
            for key, count in counts.items():
                counter.add_metric([follower.link.id, key], count)
        metrics.append(
            nodes := GaugeMetricFamily(
                "perone_follower_node_up", "1 if a node is served", labels=["network", "node"]
            )
        )
        for node, cause in writer.target.troubles.items() if writer.target else ():
            nodes.add_metric([follower.link.id, node], cause is None)
        self._metrics, self._round_at = metrics, time.monotonic()


@contextmanager
def served(monitor: Monitor, host: str, port: int) -> Iterator[None]:
    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            status, kind, body = 404, "text/plain", b"not found\n"
            if path == "/metrics":
                status, kind, body = 200, CONTENT_TYPE_LATEST, generate_latest(monitor)
            elif path == "/healthz":
                status, body = (
                    (200, b"ok\n") if monitor.is_healthy else (503, b"a round is stuck\n")
                )
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            pass

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise PeroneError(
            f"--metrics-port: cannot listen on {host}:{port}: {error.strerror}"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
