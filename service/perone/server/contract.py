"""The OpenAPI document: what FastAPI infers, completed from each route's declaration."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from perone.model.replies import Problem
from perone.server import examples, outline, problems
from perone.server.declaration import Declaration, declaration_of

_SCHEMAS = "#/components/schemas/"
_JSON = "application/json"
_FAILURE_MEANINGS = {
    401: "No known token",
    403: "The token's role is too low",
    404: "No such network or access point",
    408: "The body stalled; send again",
    409: "It contradicts what is stored",
    412: "If-Match or If-None-Match does not hold; nothing was changed",
    413: "The body is too large for the limits, or for the service's memory",
    422: "Bad input, or a limit is passed",
    429: "Too much such work is under way; send again",
    500: "The stored state is damaged, or of a newer format",
    503: "Redis is away; send again",
}


def contract(app: FastAPI) -> dict[str, Any]:
    """The OpenAPI document of the app's routes."""
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    declarations = {
        route.unique_id: declaration
        for route in app.routes
        if isinstance(route, APIRoute) and (declaration := declaration_of(route))
    }
    document["tags"] = [
        {"name": group.name, "description": group.description} for group in outline.GROUPS
    ]
    headings = {
        id: {"tags": [group.name], "summary": title}
        for group in outline.GROUPS
        for id, title in group.titles.items()
    }
    for operations in document["paths"].values():
        for operation in operations.values():
            operation.update(headings[operation["operationId"]])
            _complete(operation, declarations[operation["operationId"]])

    schemas = document["components"]["schemas"]
    models: list[type[BaseModel]] = [each.body for each in declarations.values() if each.body]
    models.append(Problem)
    _, missing = models_json_schema(
        [(model, "validation") for model in models if model.__name__ not in schemas],
        ref_template=_SCHEMAS + "{model}",
    )
    schemas.update(missing["$defs"])
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    return document


def _titled(by_kind: Mapping[str, object]) -> dict[str, object]:
    return {
        kind: {"summary": examples.KINDS[kind], "value": value} for kind, value in by_kind.items()
    }


def _complete(operation: dict[str, Any], declaration: Declaration) -> None:
    """Add the body, the examples, the failures and the role to FastAPI's account of a route."""
    responses = operation["responses"]
    if declaration.body:
        body: dict[str, object] = {"schema": {"$ref": _SCHEMAS + declaration.body.__name__}}
        if declaration.body_examples:
            body["examples"] = _titled(declaration.body_examples)
        operation["requestBody"] = {"required": True, "content": {_JSON: body}}
    if declaration.answer_examples:
        responses["200"]["content"][_JSON]["examples"] = _titled(declaration.answer_examples)

    failures = set(declaration.failures)
    if "requestBody" in operation:
        failures |= {408, 413, 429}
    if declaration.role != "anyone":
        failures |= {401} if declaration.role == "read" else {401, 403}
        operation["security"] = [{"token": []}, {}]
        operation["description"] += (
            f"\n\nWhere tokens are set, it needs the {declaration.role} token."
        )
    responses.pop("422", None)  # FastAPI's own is no problem document.
    for status in sorted(failures):
        responses[str(status)] = {
            "description": _FAILURE_MEANINGS[status],
            "content": {problems.MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS + Problem.__name__}}},
        }
