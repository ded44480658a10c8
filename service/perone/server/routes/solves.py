"""Answers that take a search: what-if, and the exports. None of them changes anything."""

from collections.abc import AsyncIterator, Callable
from typing import Annotated

from fastapi import Depends, FastAPI, Query, Response
from pydantic import BaseModel

from perone.engine.by_kind import of_locations
from perone.engine.locations.share_answers import what_if
from perone.errors import BusyError
from perone.exports.a1 import PolicyOptions
from perone.exports.table import EXPORTS
from perone.model import messages, replies
from perone.server.bodies import Body
from perone.server.declaration import NETWORK_FAILURES, Declaration
from perone.server.parameters import Name, When, now
from perone.server.responses import respond
from perone.server.use_cases.catalogue import Catalogue
from perone.server.use_cases.serving import export, view

_Handler = Callable[..., Response]


def add(app: FastAPI, catalogue: Catalogue, max_solves: int) -> None:
    under_way = 0

    async def limit_solves() -> AsyncIterator[None]:
        """Refuse a search beyond `max_solves`, to keep threads and cores free for the feed."""
        nonlocal under_way
        if under_way >= max_solves:
            raise BusyError(
                f"this worker runs {max_solves} what-if or export at most at once; send again"
            )
        under_way += 1
        try:
            yield
        finally:
            under_way -= 1

    limited = [Depends(limit_solves, scope="function")]

    @app.post(
        "/v1/networks/{id}/what-if",
        response_model=replies.Optimum | replies.Impossible,
        dependencies=limited,
    )
    @Declaration(
        role="read",
        failures=(*NETWORK_FAILURES, 409),
        body=messages.WhatIf,
        body_examples={"locations": {"demand": {"square": 12}, "hard_limit": True}},
    )
    def post_what_if(name: Name, body: Body, format: messages.Format = "named") -> Response:
        """The best association if this demand were known in advance."""
        question = messages.read_once(messages.WhatIf, body)
        seen = view(catalogue, name, now())
        modelled = of_locations(seen.network, "what-if").modelled(seen.state)
        return respond(what_if(modelled, seen.state, question, format))

    def export_route(
        kind: str, body: type[BaseModel] | None = None, current: object = None
    ) -> Callable[[_Handler], _Handler]:
        """An export's GET; or, with a `body`, its POST, for which `current` is an example."""
        route = (app.post if body else app.get)(
            "/v1/networks/{id}/exports/" + kind,
            response_model=EXPORTS[kind].reply,
            dependencies=limited,
        )
        declared = Declaration(
            role="read",
            failures=(*NETWORK_FAILURES, 409, 429),
            body=body,
            body_examples={"locations": {"current": current}} if body else None,
        )
        return lambda handler: route(declared(handler))

    @export_route("assignment")
    def get_assignment(name: Name, when: When) -> Response:
        """One access point per location, for a network that is now on strongest signal."""
        return respond(export(catalogue, name, "assignment", when))

    @export_route("assignment", messages.InForce, {"square": "ap2"})
    def post_assignment(name: Name, when: When, body: Body) -> Response:
        """One access point per location, moving from `current` only where that is worth it."""
        in_force = messages.read_once(messages.InForce, body)
        return respond(export(catalogue, name, "assignment", when, in_force))

    @export_route("offsets")
    def get_offsets(name: Name, when: When) -> Response:
        """Cell individual offsets in dB, a step from those that the newest slot had applied."""
        return respond(export(catalogue, name, "offsets", when))

    @export_route(
        "offsets", messages.OffsetsInForce, [{"from": "ap1", "to": "ap2", "offset_db": 4}]
    )
    def post_offsets(name: Name, when: When, body: Body) -> Response:
        """Cell individual offsets in dB, a step from `current`."""
        in_force = messages.read_once(messages.OffsetsInForce, body)
        return respond(export(catalogue, name, "offsets", when, in_force))

    @export_route("a1-policies")
    def get_a1_policies(
        name: Name,
        when: When,
        only_moves: Annotated[
            bool, Query(description="Prefer no cell that is the strongest anyway")
        ] = False,
        prefix: Annotated[
            str, Query(description="Put before each id: up to 64 letters, digits and `._-`")
        ] = "",
    ) -> Response:
        """O-RAN A1 Traffic Steering Preference policies, version 2.0.0."""
        options = PolicyOptions(only_moves, prefix)
        return respond(export(catalogue, name, "a1-policies", when, policy_options=options))
