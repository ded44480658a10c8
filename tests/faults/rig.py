"""Two service replicas on a Sentinel group, and the ways to break them."""

import itertools
import re
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import redis

from perone.cli.child import child_service
from perone.store.append_log import cut_torn_tail
from tests.servers import free_port, growing_file, limit_files, until

# How often each kind occurs in 25 faults. The kinds that are quickest to inject occur most.
WEIGHTS = {
    "kill_a_service": 1,
    "stop_a_service": 1,
    "drop_an_answer": 8,
    "drop_redis_connections": 4,
    "fill_the_memory": 3,
    "kill_the_primary": 1,
    "kill_the_replica": 1,
    "fail_over_by_command": 1,
    "lose_the_primary_and_its_last_writes": 1,
    "tear_a_tail": 1,
    "fill_a_disk": 1,
    "overlap": 2,
}


def plan(count, rng):
    """Return `count` faults in random order. Every kind is chosen once before any is repeated."""
    repeats = [kind for kind, weight in WEIGHTS.items() for _ in range(weight - 1)]
    faults = list(itertools.islice(itertools.cycle([*WEIGHTS, *repeats]), count))
    rng.shuffle(faults)
    return faults


class Relay(ThreadingTCPServer):
    """A TCP proxy to a port. When armed, it hangs up instead of passing on the next HTTP 200."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Relayed)
        self.port, self.armed = port, threading.Event()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Relayed(BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.port)) as onward:
            threading.Thread(target=self._forward, args=[onward], daemon=True).start()
            while data := onward.recv(2**16):
                if self.server.armed.is_set() and data.startswith(b"HTTP/1.1 200"):
                    self.server.armed.clear()
                    return
                self.request.sendall(data)

    def _forward(self, onward):
        with suppress(OSError):
            while data := self.request.recv(2**16):
                onward.sendall(data)
            onward.shutdown(socket.SHUT_WR)


class Rig:
    """Two replicas of the service, with a method per fault. Each method restarts what it stops."""

    def __init__(self, stack, group, folder, rng):
        self._group, self._folder, self._rng = group, folder, rng
        self._ports = [free_port(), free_port()]
        self._stacks = [stack.enter_context(ExitStack()) for _ in self._ports]
        with ThreadPoolExecutor() as pool:
            self._services = list(pool.map(self._start, range(2)))
        self._relays = [stack.enter_context(Relay(port)) for port in self._ports]
        self.urls = [f"http://127.0.0.1:{relay.server_address[1]}" for relay in self._relays]

    def kill_a_service(self, how=signal.SIGKILL):
        index = self._rng.randrange(2)
        self._services[index].process.send_signal(how)
        self._stacks[index].close()
        self._services[index] = self._start(index)

    def stop_a_service(self):
        self.kill_a_service(signal.SIGTERM)

    def drop_an_answer(self):
        relay = self._rng.choice(self._relays)
        relay.armed.set()
        until(lambda: not relay.armed.is_set(), "an answer is dropped")

    def drop_redis_connections(self):
        """Cut connections while commits wait for a frozen replica: stored, but not answered."""
        primary, replica = self._group.settled()
        replica.process.send_signal(signal.SIGSTOP)
        time.sleep(0.3)
        primary.client.client_kill_filter(_type="normal")
        replica.process.send_signal(signal.SIGCONT)

    def fill_the_memory(self):
        primary = self._group.settled()[0].client
        before = primary.info("errorstats").get("errorstat_OOM")
        primary.config_set("maxmemory", 1)
        until(lambda: primary.info("errorstats").get("errorstat_OOM") != before, "it refuses")
        primary.config_set("maxmemory", 0)

    def tear_a_tail(self):
        """Imitate a power cut: append part of a transaction, then perhaps zeros and garbage."""
        server, rng = self._rng.choice(self._group.settled()), self._rng

        def a_commit():
            written = growing_file(server.folder).read_bytes()
            return re.search(rb"(?is)\*1\r\n\$5\r\nMULTI\r\n.*?\r\nEXEC\r\n", written)

        commit = until(a_commit, "a commit is in the file")[0]
        server.kill()
        cut_torn_tail(server.folder)  # The kill itself may have cut a write short.
        torn = commit[: rng.randrange(1, len(commit) - 1)]
        with growing_file(server.folder).open("ab") as file:
            file.write(torn + bytes(rng.choice([0, 4096])) + rng.randbytes(rng.choice([0, 99])))
        cut_torn_tail(server.folder)  # As the service does for its embedded server.
        server.start()

    def fill_a_disk(self):
        """Limit a server's file size, so that it exits in the middle of a write."""
        server = self._rng.choice(self._group.settled())
        room_bytes = self._rng.randrange(3000)
        limit_files(server.process.pid, growing_file(server.folder).stat().st_size + room_bytes)
        until(lambda: server.process.poll() == 1, "a write does not fit")
        server.start()

    def overlap(self):
        """Kill a service and drop an answer, while Redis has a fault of its own."""
        choices = [self.kill_the_primary, self.kill_the_replica, self.fail_over_by_command]
        choices += [self.lose_the_primary_and_its_last_writes, self.tear_a_tail, self.fill_a_disk]
        faults = self._rng.choice(choices), self.kill_a_service, self.drop_an_answer
        with ThreadPoolExecutor(len(faults)) as pool:
            for running in [pool.submit(fault) for fault in faults]:
                running.result()

    def kill_the_primary(self, which=0):
        server = self._group.settled()[which]
        server.kill()
        server.start()

    def kill_the_replica(self):
        self.kill_the_primary(which=1)

    def fail_over_by_command(self):
        _, replica = self._group.settled()

        def promoted():
            # Sentinel refuses while a failover is under way, and sometimes abandons one.
            sentinel = self._group.sentinels[0].client
            if sentinel.sentinel_master("main")["port"] != replica.port:
                sentinel.sentinel_failover("main")
            return self._group.primary() is replica

        until(promoted, "the replica is promoted")

    def lose_the_primary_and_its_last_writes(self):
        primary, replica = self._group.settled()
        replica.process.send_signal(signal.SIGSTOP)
        with suppress(redis.RedisError):
            primary.client.client_kill_filter(_type="replica")
        time.sleep(self._rng.uniform(0.3, 2.5))  # Long enough, at times, for a sender to repeat.
        primary.kill()
        replica.process.send_signal(signal.SIGCONT)
        until(lambda: self._group.primary() is replica, "the replica is promoted")
        primary.start()

    def _start(self, index):
        flags = f"--redis-url={self._group.url}", "--wait-replicas=1", "--log-level=warning"
        service = child_service(self._folder / f"service-{index}", *flags, port=self._ports[index])
        return self._stacks[index].enter_context(service)
