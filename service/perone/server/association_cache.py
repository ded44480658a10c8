"""Answering a repeated GET of an association from memory, for clients that poll.

Every change to a network rewrites its revision record in Redis. A cached answer is reused only if
that record is unchanged, according to a read that began after the request arrived. So no answer is
ever stale, and requests that wait at the same time can share one read.
"""

import asyncio
import time
from dataclasses import dataclass

from cachetools import LRUCache
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from perone.errors import PeroneError
from perone.server.responses import etag_matches
from perone.store.networks import Store

_MAX_BYTES = 64 * 2**20
_MAX_ANSWERS = 4096

_Url = tuple[str, bytes]  # A request's path and query.


@dataclass(frozen=True)
class CacheValidity:
    """The conditions under which an answer may be reused, and the answer's ETag.

    The network must still have this `revision_record`, and the clock must be within
    `valid_between`, which is a start and an exclusive end in Unix seconds.
    """

    network_name: str
    revision_record: bytes
    etag: str
    valid_between: tuple[float, float]


@dataclass(frozen=True)
class _CachedAnswer:
    validity: CacheValidity
    route: object
    headers: list[tuple[bytes, bytes]]
    body: bytes


def allow_caching(scope: Scope, validity: CacheValidity) -> None:
    """Let the cache reuse the answer to this request while it is valid. The route calls this."""
    scope["cache_validity"] = validity


class AssociationCache:
    """Middleware that holds the cached answers. It runs on the event loop, and needs no lock."""

    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app, self._store = app, store
        # Each answer is charged a fixed extra size, which limits their number as well.
        self._answers = LRUCache[_Url, _CachedAnswer](
            _MAX_BYTES, lambda answer: len(answer.body) + _MAX_BYTES // _MAX_ANSWERS
        )
        self._being_computed: dict[_Url, asyncio.Event] = {}
        # For each network: a revision record, and the URLs whose answers were cached under it.
        self._cached_urls = LRUCache[str, tuple[bytes, set[_Url]]](_MAX_ANSWERS)
        # For each network: the read of its revision record that is under way, and the next read.
        # A request joins the next read, because the one under way began before it arrived.
        self._running_read: dict[str, asyncio.Task[bytes | None]] = {}
        self._queued_read: dict[str, asyncio.Task[bytes | None]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "GET" or not scope["path"].endswith("/association"):
            return await self._app(scope, receive, send)
        url = scope["path"], scope["query_string"]
        answer = await self._valid_answer(url)
        if not answer and (computed := self._being_computed.get(url)):
            # After a slot, all pollers miss the cache at once. Only the first runs the route.
            await computed.wait()
            answer = await self._valid_answer(url)
        if not answer:
            return await self._run_route(url, scope, receive, send)
        scope["route"], scope["from_cache"] = answer.route, True  # For the metrics and the log.
        status, headers, body = 200, answer.headers, answer.body
        if_none_match = dict(scope["headers"]).get(b"if-none-match", b"").decode("latin-1")
        if etag_matches(answer.validity.etag, if_none_match, weakly=True):
            status, body = 304, b""
            headers = [header for header in headers if not header[0].startswith(b"content-")]
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    async def _valid_answer(self, url: _Url) -> _CachedAnswer | None:
        """Return the cached answer, if the clock and Redis both show that it is still valid."""
        answer = self._answers.get(url)
        if not answer:
            return None
        start, end = answer.validity.valid_between
        if not start <= time.time() < end:
            return None
        name = answer.validity.network_name
        if name not in self._queued_read:
            self._queued_read[name] = asyncio.create_task(self._read_revision_record(name))
        if await asyncio.shield(self._queued_read[name]) == answer.validity.revision_record:
            return answer
        if self._answers.get(url) is answer:
            del self._answers[url]
        return None

    def _remember(self, url: _Url, answer: _CachedAnswer) -> None:
        """Cache an answer, and drop the answers from other revisions of the same network."""
        name, revision_record = answer.validity.network_name, answer.validity.revision_record
        earlier_record, urls = self._cached_urls.get(name, (revision_record, set()))
        if earlier_record != revision_record or len(urls) > _MAX_ANSWERS:
            while urls:
                self._answers.pop(urls.pop(), None)
        urls.add(url)
        self._cached_urls[name], self._answers[url] = (revision_record, urls), answer

    async def _read_revision_record(self, name: str) -> bytes | None:
        """Wait for the read under way, and then read the record. Return None if that fails."""
        if earlier_read := self._running_read.get(name):
            await earlier_read
        self._running_read[name] = self._queued_read.pop(name)
        try:
            loop = asyncio.get_running_loop()
            record = self._store.quick_revision_record(name)
            return record or await loop.run_in_executor(None, self._store.revision_record, name)
        except PeroneError:
            return None  # The route will meet the same failure, and will report it.
        finally:
            del self._running_read[name]

    async def _run_route(self, url: _Url, scope: Scope, receive: Receive, send: Send) -> None:
        """Let the route answer, and cache its answer if the route called `allow_caching`."""
        messages: list[Message] = []

        async def collect(message: Message) -> None:
            messages.append(message)

        computed = self._being_computed.setdefault(url, asyncio.Event())
        try:
            await self._app(scope, receive, collect)
            start, content = messages
            validity, body = scope.get("cache_validity"), content["body"]
            if validity and start["status"] == 200 and len(body) < _MAX_BYTES // 2:
                # Copy the body, because bytes from orjson keep a larger buffer allocated.
                body = bytes(memoryview(body))
                self._remember(url, _CachedAnswer(validity, scope["route"], start["headers"], body))
        finally:
            self._being_computed.pop(url, None)
            computed.set()
        for message in messages:
            await send(message)
