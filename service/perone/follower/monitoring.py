"""A running follower's own `/healthz` and `/metrics`, which answer even if the service is down."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from perone.errors import PeroneError
from perone.follower.follower import Follower

_STUCK_SECONDS = 600  # How long a round may take. It is long, since one round sends any backlog.


class FollowerMonitor(Collector):
    """Keeps the metrics of the last finished round, since a scrape may come during the next."""

    def __init__(self, follower: Follower, poll_seconds: float) -> None:
        self._follower, self._max_gap_seconds = follower, poll_seconds + _STUCK_SECONDS
        self._metrics: list[Metric] = []
        self._last_round_at = time.monotonic()

    @property
    def is_healthy(self) -> bool:
        """Return whether rounds still finish.

        The follower counts as healthy while the service is down, since a restart would not help.
        """
        return time.monotonic() - self._last_round_at < self._max_gap_seconds

    def collect(self) -> list[Metric]:
        """Return the last round's metrics. The Prometheus client calls this for each scrape."""
        return self._metrics

    def record_round(self) -> None:
        """Take a snapshot of the follower's metrics, at the end of a round."""
        follower, writer, id = self._follower, self._follower.writer, self._follower.link.id

        def gauge(name: str, meaning: str, value: float) -> Metric:
            metric = GaugeMetricFamily(f"perone_follower_{name}", meaning, labels=["network"])
            metric.add_metric([id], float(value))
            return metric

        def counter(name: str, meaning: str, by: str, counts: Mapping[str, int]) -> Metric:
            metric = CounterMetricFamily(f"perone_follower_{name}", meaning, labels=["network", by])
            for label, count in counts.items():
                metric.add_metric([id, label], count)
            return metric

        node_up = GaugeMetricFamily(
            "perone_follower_node_up", "1 if a node is served", labels=["network", "node"]
        )
        for node, cause in writer.target.node_errors.items() if writer.target else ():
            node_up.add_metric([id, node], cause is None)
        steered, unsent = writer.journal.needs_undo.sum(), len(writer.journal.progress.unsent)
        passed_over = follower.inbox.passed_over
        self._metrics = [
            gauge("round_timestamp_seconds", "When the last round ended", time.time()),
            gauge("service_up", "1 if the service answered in it", follower.service_is_up),
            gauge("stopped", "1 while an undo keeps it off", follower.state.stopped_at is not None),
            gauge(
                "errors",
                "Errors in the last round, each of which stops rises",
                len(follower.errors) + bool(writer.save_error),
            ),
            gauge("set_relations", "Relations that it has set away from the baseline", steered),
            gauge("unsent_reports", "Reads and writes not yet reported", unsent),
            gauge("set_aside_files", "Files that stand refused", follower.set_aside_count),
            counter("writes", "Offsets that it tried to write", "result", writer.write_counts),
            counter("passed_over_rows", "Rows of reports that were not sent", "cause", passed_over),
            node_up,
        ]
        self._last_round_at = time.monotonic()


@contextmanager
def serve_monitor(monitor: FollowerMonitor, host: str, port: int) -> Iterator[None]:
    """Serve `/healthz` and `/metrics` from a thread, until the block ends."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            status, kind, body = 404, "text/plain", b"not found\n"
            if path == "/metrics":
                status, kind, body = 200, CONTENT_TYPE_LATEST, generate_latest(monitor)
            elif path == "/healthz" and monitor.is_healthy:
                status, body = 200, b"ok\n"
            elif path == "/healthz":
                status, body = 503, b"a round is stuck\n"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """Do not log requests, which would bury the follower's own output."""

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        cause = f"cannot listen on {host}:{port}: {error.strerror}"
        raise PeroneError(f"--metrics-port: {cause}") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
