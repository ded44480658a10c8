"""Every failure, as an RFC 9457 problem document. None echoes the request's body."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from perone import errors
from perone.model.replies import Problem

MEDIA_TYPE = "application/problem+json"

_STATUS_BY_ERROR: dict[type[Exception], int] = {
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.TooLargeError: 413,
    errors.InvalidError: 422,
    errors.BusyError: 429,
    errors.UnavailableError: 503,
}


def install(app: FastAPI) -> None:
    for error_type in errors.PeroneError, RequestValidationError, HTTPException, MemoryError:
        app.add_exception_handler(error_type, _handle)


def problem(
    status: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    retry_after = {"Retry-After": "1"} if status in (429, 503) else {}
    content = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, field=field)
    body = content.model_dump_json(exclude_none=True)
    return Response(body, status, {**retry_after, **(headers or {})}, MEDIA_TYPE)


async def _handle(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        allow = {"Allow": _allowed_methods(request)} if error.status_code == 405 else None
        return problem(error.status_code, error.detail, headers=allow or error.headers)
    if isinstance(error, MemoryError):
        error = errors.UnavailableError("the service ran out of memory; send again")
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        error = errors.InvalidError(str(first["loc"][1]), first["msg"])
    status = _STATUS_BY_ERROR.get(type(error), 500)
    if status >= 500:  # The others may quote what the client sent, so they stay out of the log.
        request.scope["problem"] = f"{error} ({error.__cause__})" if error.__cause__ else str(error)
    return problem(status, str(error), getattr(error, "field", None))


def _allowed_methods(request: Request) -> str:
    """The router reports the methods of only the first route on a path."""

    def allows(method: str) -> bool:
        scope = {**request.scope, "method": "GET" if method == "HEAD" else method}
        return any(route.matches(scope)[0] == Match.FULL for route in request.app.routes)

    return ", ".join(filter(allows, ("GET", "HEAD", "PUT", "POST", "PATCH", "DELETE")))
