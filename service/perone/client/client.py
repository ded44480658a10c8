"""The HTTP client."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, Literal, Self
from urllib.parse import quote

import httpx
import orjson

from perone.errors import PeroneError
from perone.model import requests
from perone.model.document import Link, NetworkDocument
from perone.model.fields import FROM_SERVICE, parse
from perone.model.messages import Format
from perone.model.replies import (
    AccessPointState,
    Answer,
    Assignment,
    Association,
    Claimed,
    Days,
    Event,
    Events,
    Offsets,
    Policies,
    Score,
    Scores,
    Settings,
    Status,
    Steering,
    Trial,
)
from perone.model.requests import AppliedArgument, Time, Values

_NOT_BEGUN, _OUTCOME_UNKNOWN = {408, 429}, {502, 503, 504}
_WORTH_RETRYING = _NOT_BEGUN | _OUTCOME_UNKNOWN
_JSON = {"Content-Type": "application/json"}


class ServiceError(PeroneError):
    """A refusal, with its HTTP `status`; or no answer at all, with none."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status

    @property
    def may_pass(self) -> bool:
        """Whether the service was away or busy, so that the same request may succeed later."""
        return self.status is None or self.status in _WORTH_RETRYING


class Client:
    """A running service's networks. `perone.Controller` documents the arguments that both take.

    It tolerates fields and learners that a newer service has. A refusal raises `ServiceError`.

    Args:
        url: the service, such as http://127.0.0.1:8000.
        token: its bearer token, if it has any.
        retry_seconds: how long to retry while the service is away. That is safe: slots count once.
        on_retry: is told why, when retrying starts.
        timeout_seconds: how long to wait for one answer.
    """

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        retry_seconds: float = 30,
        on_retry: Callable[[str], None] | None = None,
        timeout_seconds: float = 60,
    ) -> None:
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise ServiceError("the token must be printable ASCII")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        try:
            self._http = httpx.Client(
                base_url=url, headers=headers, timeout=httpx.Timeout(timeout_seconds, connect=5)
            )
        except httpx.InvalidURL as error:
            raise ServiceError(f"the service's URL is malformed: {error}") from None
        if self._http.base_url.scheme not in ("http", "https"):
            raise ServiceError("the service's URL must start with http:// or https://")
        self._retry_seconds, self._on_retry = retry_seconds, on_retry

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def networks(self) -> list[str]:
        """The ids of all networks, sorted."""
        return [entry["id"] for entry in self._send("GET", "/v1/networks")]

    def put_network(
        self,
        id: str,
        document: NetworkDocument | Mapping[str, Any],
        *,
        reset: bool = False,
        if_match: str | None = None,
        create_only: bool = False,
        adopt: bool = False,
    ) -> None:
        """Create or edit a network. `reset` drops what it has learned.

        `if_match` is an ETag from `network_with_etag`. If the document has changed since, or the
        network exists despite `create_only`, that is a `ServiceError` with the status 412. `adopt`
        allows a baseline that has moved onto this controller's own offsets.
        """
        body, headers = requests.document_body(document), dict(_JSON)
        if if_match is not None:
            headers["If-Match"] = if_match
        if create_only:
            headers["If-None-Match"] = "*"

        def is_stored(refusal: httpx.Response) -> bool:
            if refusal.status_code != 412:
                return False
            stored = self._retrying(lambda: self._http.get(_path(id)))
            return stored.content == parse(NetworkDocument, body).filled_json()

        request = self._http.build_request(
            "PUT", _path(id), content=body, params={"reset": reset, "adopt": adopt}, headers=headers
        )
        _content(self._retrying(lambda: self._http.send(request), is_stored))

    def network(self, id: str) -> NetworkDocument:
        """The document, with its defaults filled in."""
        return self.network_with_etag(id)[0]

    def network_with_etag(self, id: str) -> tuple[NetworkDocument, str]:
        """The document and its ETag, for an edit that must not overwrite someone else's."""
        reply = self._retrying(lambda: self._http.get(_path(id)))
        document = NetworkDocument.model_validate(_content(reply), context=FROM_SERVICE)
        return document, reply.headers.get("ETag", "")

    def delete_network(self, id: str) -> None:
        """Remove a network, with all that it has learned."""
        self._retrying(lambda: self._http.delete(_path(id)), lambda reply: reply.status_code == 404)

    def links(self, id: str) -> list[Link]:
        """The links with their rates in bit/s, in the order of compact shares."""
        links = self._send("GET", f"{_path(id)}/links")
        return [Link.model_validate(link, context=FROM_SERVICE) for link in links]

    def observe(
        self,
        id: str,
        time: Time,
        demand: Values | None = None,
        *,
        format: Format = "named",
        absent: Literal["idle", "unmeasured"] = "idle",
        loads: Mapping[Any, float] | None = None,
        applied: AppliedArgument | None = None,
        unavailable: Iterable[str] | None = None,
        **fields: Any,
    ) -> Answer:
        """Report the slot that holds `time`, and get its score and the slot that it decides.

        `demand` is any array [locations], or any mapping by id. `loads` are what cells measured.
        """
        body = requests.observation_body(
            time, demand, absent, loads, applied, unavailable, **fields
        )
        return Answer(**self._send("POST", f"{_path(id)}/observations", body, format=format))

    def association(
        self,
        id: str,
        time: Time | None = None,
        *,
        format: Format = "named",
        locations: Sequence[str] = (),
        access_points: Sequence[str] = (),
    ) -> Association:
        """The association for the slot that holds `time`; by default, now."""
        query: dict[str, Any] = {
            "format": format,
            "location": locations,
            "access_point": access_points,
        }
        return Association(**self._send("GET", f"{_path(id)}/association", **query, **_at(time)))

    def set_available(self, id: str, access_point: str, available: bool) -> AccessPointState:
        """Take an access point out of service, or bring it back."""
        path = f"{_path(id)}/access-points/{_segment(access_point)}"
        return AccessPointState(
            **self._send("PATCH", path, requests.body({"available": available}))
        )

    def scores(self, id: str) -> Iterator[Score]:
        """The remembered slots, newest first, fetched a page at a time."""
        return (score for page in self._pages(id, "scores") for score in Scores(**page).slots)

    def report_settings(
        self,
        id: str,
        time: Time,
        offsets: Iterable[Any],
        *,
        how: Literal["read", "written"],
        by: str | None = None,
        watching: bool | None = None,
    ) -> Settings:
        """Say that the equipment has these `[{from, to, offset_db}]` from `time` on."""
        body = requests.settings_body(time, offsets, how, by=by, watching=watching)
        return Settings(**self._send("POST", f"{_path(id)}/settings", body))

    def settings(self, id: str, time: Time | None = None) -> Settings:
        """What is wanted in the slot that holds `time`, by default now, beside what is set."""
        return Settings(**self._send("GET", f"{_path(id)}/settings", **_at(time)))

    def steering(self, id: str) -> Steering:
        """The switch."""
        return Steering(**self._send("GET", f"{_path(id)}/steering"))

    def set_steering(self, id: str, mode: str | None = None, **fields: Any) -> Steering:
        """Change the switch's `mode`, `locked_cells`, `locked_relations` or `hours`.

        The mode `trial` also takes `pairs` and `seed`.
        """
        path, body = f"{_path(id)}/steering", requests.given_body(mode=mode, **fields)

        def has_begun(refusal: httpx.Response) -> bool:
            return refusal.status_code == 409 and self.steering(id).mode == mode == "trial"

        reply = self._retrying(
            lambda: self._http.patch(path, content=body, headers=_JSON), has_begun
        )
        return Steering(**_content(reply)) if reply.is_success else self.steering(id)

    def trial(self, id: str) -> Trial:
        """The trial that is under way, or else the last."""
        return Trial(**self._send("GET", f"{_path(id)}/trial"))

    def days(self, id: str, *, gain: float | None = None) -> Days:
        """Each day's measured sums, and the pairs that a trial needs to show a `gain`."""
        query = {} if gain is None else {"gain": gain}
        return Days(**self._send("GET", f"{_path(id)}/days", None, **query))

    def events(self, id: str) -> Iterator[Event]:
        """Writes, foreign changes, switches and edits, newest first, fetched a page at a time."""
        return (event for page in self._pages(id, "events") for event in Events(**page).events)

    def claim(self, id: str, name: str, token: str, *, release: bool = False) -> Claimed:
        """Become or stay the network's one follower, or leave. If it has another, that is a 409."""
        body = requests.given_body(name=name, token=token, release=release)
        return Claimed(**self._send("PUT", f"{_path(id)}/follower", body))

    def assignment(
        self, id: str, time: Time | None = None, *, current: Mapping[str, str] | None = None
    ) -> Assignment:
        """One access point per location. Pass the last one as `current`, to keep it stable."""
        path, body = f"{_path(id)}/exports/assignment", requests.body({"current": current or {}})
        return Assignment(**self._send("POST", path, body, **_at(time)))

    def offsets(
        self, id: str, time: Time | None = None, *, current: Iterable[Any] | None = None
    ) -> Offsets:
        """Cell individual offsets in dB, a step from `current`, or else from those last applied."""
        method, body = (
            ("GET", None) if current is None else ("POST", requests.body({"current": current}))
        )
        return Offsets(**self._send(method, f"{_path(id)}/exports/offsets", body, **_at(time)))

    def a1_policies(
        self, id: str, time: Time | None = None, *, only_moves: bool = False, prefix: str = ""
    ) -> Policies:
        """O-RAN A1 Traffic Steering Preference policies, with `prefix` before each id."""
        query = {"only_moves": only_moves, "prefix": prefix, **_at(time)}
        return Policies(**self._send("GET", f"{_path(id)}/exports/a1-policies", **query))

    def status(self, id: str) -> Status:
        """Totals since creation or the last reset."""
        return Status(**self._send("GET", f"{_path(id)}/status"))

    def back_up(self, id: str, file: IO[bytes]) -> None:
        """Write the network, with all that it has learned, to a file open for writing."""

        def download() -> httpx.Response:
            with self._http.stream("GET", f"{_path(id)}/backup") as reply:
                if reply.is_success:
                    file.seek(0)
                    file.truncate()
                    file.writelines(reply.iter_bytes())
                else:
                    reply.read()
                return reply

        self._retrying(download)

    def restore(self, id: str, file: IO[bytes], *, replace: bool = False) -> Status:
        """Store a backup under any id. An existing network is replaced only on request."""

        def upload() -> httpx.Response:
            file.seek(0)
            return self._http.put(f"{_path(id)}/backup", content=file, params={"replace": replace})

        return Status(**_content(self._retrying(upload)))

    def _pages(self, id: str, route: str) -> Iterator[dict[str, Any]]:
        page = self._send("GET", f"{_path(id)}/{route}")
        yield page
        while page["next_before"]:
            yield (page := self._send("GET", f"{_path(id)}/{route}", before=page["next_before"]))

    def _send(self, method: str, path: str, body: bytes | None = None, **query: Any) -> Any:
        request = self._http.build_request(method, path, content=body, params=query, headers=_JSON)
        return _content(self._retrying(lambda: self._http.send(request)))

    def _retrying(
        self,
        exchange: Callable[[], httpx.Response],
        shows_success: Callable[[httpx.Response], bool] = lambda _: False,
    ) -> httpx.Response:
        """The first answer that is a success, or else a `ServiceError`.

        After an attempt that may have taken effect unseen, `shows_success` is asked of a refusal.
        """
        deadline, pause, maybe_done = time.monotonic() + self._retry_seconds, 0.1, False
        while True:
            try:
                reply = exchange()
            except httpx.TransportError as error:
                host = self._http.base_url.netloc.decode()
                failure = ServiceError(f"no answer from {host}: {error or type(error).__name__}")
                maybe_done |= not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            else:
                if reply.is_success or (maybe_done and shows_success(reply)):
                    return reply
                maybe_done |= reply.status_code in _OUTCOME_UNKNOWN
                failure = _refusal(reply)
                if reply.status_code not in _WORTH_RETRYING:
                    raise failure
            if time.monotonic() + pause > deadline:
                raise failure
            if self._on_retry and pause == 0.1:
                self._on_retry(f"{failure}; retrying for up to {self._retry_seconds:g} s")
            time.sleep(pause)
            pause = min(2 * pause, 2)


def _path(id: str) -> str:
    return "/v1/networks/" + _segment(id)


def _segment(id: str) -> str:
    return quote(id, safe="").replace(".", "%2E")


def _at(time: Time | None) -> dict[str, Any]:
    return {} if time is None else {"time": requests.time_text(time)}


def _content(reply: httpx.Response) -> Any:
    try:
        return None if reply.status_code == 204 else orjson.loads(reply.content)
    except orjson.JSONDecodeError:
        raise ServiceError("the answer is not JSON: is this PerOnE?", reply.status_code) from None


def _refusal(reply: httpx.Response) -> ServiceError:
    try:
        detail = reply.json()["detail"]
    except (ValueError, KeyError, TypeError):
        detail = reply.reason_phrase
    return ServiceError(f"the service answered {reply.status_code}: {detail}", reply.status_code)
