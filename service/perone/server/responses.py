"""The HTTP conventions that all responses follow: problem documents, ETags and HEAD.

Every failure is reported as an RFC 9457 problem document, which never echoes the request's body.
`uvicorn_plugins` imports this module, so it too must not import the engine or the store.
"""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send

from perone import errors
from perone.model.replies import Problem

PROBLEM_MEDIA_TYPE = "application/problem+json"

_STATUS_BY_ERROR: dict[type[Exception], int] = {
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.TooLargeError: 413,
    errors.InvalidError: 422,
    errors.BusyError: 429,
    errors.UnavailableError: 503,
}


def problem_response(
    status: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    """Return a problem document. `detail` gives the cause, and `field` the input at fault."""
    retry_after = {"Retry-After": "1"} if status in (429, 503) else {}
    content = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, field=field)
    body = content.model_dump_json(exclude_none=True)
    return Response(body, status, {**retry_after, **(headers or {})}, PROBLEM_MEDIA_TYPE)


def add_error_handlers(app: FastAPI) -> None:
    """Make the application answer each known kind of error with a problem document."""
    for error_type in errors.PeroneError, RequestValidationError, HTTPException, MemoryError:
        app.add_exception_handler(error_type, _handle_error)


async def _handle_error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        allow = {"Allow": _allowed_methods(request)} if error.status_code == 405 else None
        return problem_response(error.status_code, error.detail, headers=allow or error.headers)
    if isinstance(error, MemoryError):
        error = errors.UnavailableError("the service ran out of memory; send again")
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        error = errors.InvalidError(str(first["loc"][1]), first["msg"])
    status = _STATUS_BY_ERROR.get(type(error), 500)
    # The request log shows this entry. Other errors stay out, as they may quote the client's input.
    if status >= 500:
        request.scope["problem"] = f"{error} ({error.__cause__})" if error.__cause__ else str(error)
    return problem_response(status, str(error), getattr(error, "field", None))


def _allowed_methods(request: Request) -> str:
    """Return the Allow header for the request's path.

    The router's own header lists the methods of only the first route that has this path.
    """

    def is_allowed(method: str) -> bool:
        scope = {**request.scope, "method": "GET" if method == "HEAD" else method}
        return any(route.matches(scope)[0] == Match.FULL for route in request.app.routes)

    return ", ".join(filter(is_allowed, ("GET", "HEAD", "PUT", "POST", "PATCH", "DELETE")))


def document_etag(definition: bytes) -> str:
    """Return the ETag of the network document whose digest is `definition`.

    Learning and outages do not change it.
    """
    return f'"{definition.hex()}"'


def etag_matches(etag: str, header: str, *, weakly: bool) -> bool:
    """Return whether the header of a conditional request lists this ETag (RFC 9110, section 13).

    If-None-Match is compared `weakly`, which also accepts a `W/` prefix. If-Match is not.
    """
    listed = {tag.strip() for tag in header.split(",")}
    return "*" in listed or etag in listed or (weakly and f"W/{etag}" in listed)


class HeadAsGet:
    """Middleware that lets each GET route answer HEAD too.

    uvicorn still sees a HEAD request, so it leaves out the body.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            return await self._app(scope, receive, send)
        as_get = {**scope, "method": "GET"}
        try:
            await self._app(as_get, receive, send)
        finally:
            scope.update(as_get, method="HEAD")  # The log and the metrics need the matched route.
