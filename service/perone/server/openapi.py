"""The OpenAPI document: what FastAPI infers, completed from each route's declaration.

The first line of a route's docstring becomes the route's title, and the rest its description.
"""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from pydantic.json_schema import models_json_schema

from perone.model.replies import Problem
from perone.server import examples
from perone.server.declaration import Declaration, declaration_of
from perone.server.responses import PROBLEM_MEDIA_TYPE

INTRODUCTION = """\
PerOnE is a controller for mobility load balancing. It learns to move users from busy cells to \
their neighbours, and you can feed it in two ways.

- **From cell loads.** PUT a network of cells and their `neighbours`. POST each slot's `loads` \
(PRB utilisation), and get the handover `offsets` (cell individual offsets) to set next.
- **From demand per location.** PUT a network with `locations`. POST each slot's `demand`, and get \
the `shares` in which to split each location's traffic among the cells.

A *slot* is one reporting period, by default ten minutes. A cell is called an *access point*, and \
the decision for a slot is called an *association*. To see an example for either kind of network, \
pick that kind from the list above the example."""

_SECTIONS = {
    "Networks": "Start here: describe the cells, and their relations or links.",
    "Steering": "The control loop: report each slot, and apply the answer.",
    "Equipment": "For a network of neighbours: the offsets that are really set, and the switch.",
    "Results": "What steering has achieved, and what would be possible.",
    "Exports": "A decision in a form that equipment can apply.",
    "Operations": "Backups, probes and metrics.",
}
_FAILURE_MEANINGS = {
    401: "The request has no known token",
    403: "The token's role is too low",
    404: "The network, access point or trial does not exist",
    408: "The body stalled; send again",
    409: "The request conflicts with what is stored",
    412: "If-Match or If-None-Match does not hold; nothing was changed",
    413: "The body is too large for the limits, or for the service's memory",
    422: "The input is invalid, or exceeds a limit",
    429: "Too many requests of this kind are under way; send again",
    500: "The stored state is damaged, or of a newer format",
    503: "Redis is unavailable; send again",
}
_SCHEMAS = "#/components/schemas/"
_JSON = "application/json"


def build_document(app: FastAPI) -> dict[str, Any]:
    """Return the OpenAPI document of the application's routes."""
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    document["tags"] = [{"name": name, "description": text} for name, text in _SECTIONS.items()]
    declarations = {
        route.unique_id: declaration
        for route in app.routes
        if isinstance(route, APIRoute) and (declaration := declaration_of(route))
    }
    for path, operations in document["paths"].items():
        for operation in operations.values():
            declaration = declarations[operation["operationId"]]
            _describe_operation(operation, declaration)
            _list_failures(operation, declaration, path)

    # FastAPI has not seen the models of the bodies, or that of the problem documents.
    schemas = document["components"]["schemas"]
    models = [declaration.body for declaration in declarations.values() if declaration.body]
    models.append(Problem)
    _, missing = models_json_schema(
        [(model, "validation") for model in models if model.__name__ not in schemas],
        ref_template=_SCHEMAS + "{model}",
    )
    schemas.update(missing["$defs"])
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    return document


def _describe_operation(operation: dict[str, Any], declaration: Declaration) -> None:
    """Add the title, the section, the body, the examples and the role to an operation."""
    title, _, description = operation["description"].partition(".\n\n")
    operation.update(summary=title, description=description, tags=[declaration.section])
    if declaration.body:
        body: dict[str, object] = {"schema": {"$ref": _SCHEMAS + declaration.body.__name__}}
        if requests := examples.REQUESTS.get(operation["operationId"]):
            body["examples"] = _title_examples(requests)
        operation["requestBody"] = {"required": True, "content": {_JSON: body}}
    if answers := examples.ANSWERS.get(operation["operationId"]):
        operation["responses"]["200"]["content"][_JSON]["examples"] = _title_examples(answers)
    if declaration.role != "anyone":
        operation["security"] = [{"token": []}, {}]
        operation["description"] += f"\n\nIf tokens are set, it needs the {declaration.role} token."


def _title_examples(by_kind: dict[str, object]) -> dict[str, object]:
    """Return OpenAPI example objects, each titled by its kind of network."""
    titles = examples.KINDS
    return {kind: {"summary": titles[kind], "value": value} for kind, value in by_kind.items()}


def _list_failures(operation: dict[str, Any], declaration: Declaration, path: str) -> None:
    """Add the declared error responses, and those that the path, the body and the role imply."""
    failures = set(declaration.failures)
    if "{id}" in path:  # The route names a network.
        failures |= {404, 422, 500, 503}
    if "requestBody" in operation:
        failures |= {408, 413, 429}
    if declaration.role != "anyone":
        failures |= {401} if declaration.role == "read" else {401, 403}
    operation["responses"].pop("422", None)  # FastAPI's own entry is not a problem document.
    for status in sorted(failures):
        operation["responses"][str(status)] = {
            "description": _FAILURE_MEANINGS[status],
            "content": {PROBLEM_MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS + Problem.__name__}}},
        }
