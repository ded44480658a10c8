"""The routes whose answers need a search: what-if and the exports. They change nothing."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from typing import Annotated

from fastapi import Depends, FastAPI, Query, Response
from pydantic import BaseModel

from perone.engine.kinds import require_locations
from perone.engine.locations import what_if
from perone.errors import BusyError
from perone.exports.a1 import PolicyOptions
from perone.exports.table import EXPORTS
from perone.model import messages, replies
from perone.server.bodies import JsonBody
from perone.server.declaration import Declaration, Handler, NetworkId, RequestedTime
from perone.server.routes import json_response
from perone.server.use_cases.network_cache import NetworkCache
from perone.server.use_cases.slots import export
from perone.server.use_cases.transactions import read_slot


def add_routes(app: FastAPI, cache: NetworkCache, max_solves: int) -> None:
    """Add the what-if and export routes, of which at most `max_solves` may run at once."""
    capacity = asyncio.Semaphore(max_solves)

    async def limit_solves() -> AsyncIterator[None]:
        """Refuse a search beyond the limit, so that threads and cores stay free for the feed."""
        if capacity.locked():
            raise BusyError(f"at most {max_solves} what-ifs or exports run at once; send again")
        async with capacity:
            yield

    limited = [Depends(limit_solves, scope="function")]

    what_if_reply = replies.Optimum | replies.Impossible

    @app.post("/v1/networks/{id}/what-if", response_model=what_if_reply, dependencies=limited)
    @Declaration("read", "Results", failures=[409], body=messages.WhatIf)
    def post_what_if(
        name: NetworkId, body: JsonBody, format: messages.Format = "named"
    ) -> Response:
        """Find the best association for a given demand.

        Returns the shares that would cost least if this demand were known in advance. It needs a
        network of locations, and changes nothing. With `hard_limit`, no load may exceed the
        threshold. If that is impossible, the answer has `feasible: false`, and names access points
        that cannot all stay within the threshold.
        """
        question = messages.read_once(messages.WhatIf, body)
        view = read_slot(cache, name, int(time.time()))
        modelled = require_locations(view.network, "what-if").corrected_model(view.state)
        return json_response(what_if(modelled, view.state, question, format))

    def export_route(
        kind: str, body: type[BaseModel] | None = None
    ) -> Callable[[Handler], Handler]:
        """Return a decorator that adds an export's GET route, or with a `body` its POST route."""
        path = "/v1/networks/{id}/exports/" + kind
        method = app.post if body else app.get
        add = method(path, response_model=EXPORTS[kind].reply, dependencies=limited)
        declare = Declaration("read", "Exports", failures=[409, 429], body=body)
        return lambda handler: add(declare(handler))

    @export_route("assignment")
    def get_assignment(name: NetworkId, when: RequestedTime) -> Response:
        """Get one cell per location.

        Rounds the shares for the slot that contains `time` to one access point per location. It
        assumes that each location is now served by its strongest signal.
        """
        return json_response(export(cache, name, "assignment", when))

    @export_route("assignment", messages.InForce)
    def post_assignment(name: NetworkId, when: RequestedTime, body: JsonBody) -> Response:
        """Get one cell per location, given those in force.

        Send each location's present access point as `current`, which is usually the previous
        answer's `assignment`. A location moves only if the modelled gain on recent demand exceeds
        the price of the move, which is 15% of its load, valued at the network's mean cost per load.
        """
        in_force = messages.read_once(messages.InForce, body)
        return json_response(export(cache, name, "assignment", when, in_force))

    @export_route("offsets")
    def get_offsets(name: NetworkId, when: RequestedTime) -> Response:
        """Get handover offsets.

        Returns cell individual offsets (CIO) in dB for the slot that contains `time`. For a network
        of locations, each is at most one step (the document's `handover.max_step_db`) away from the
        offset that the newest observation reported as `applied`. For a network of neighbours, they
        are the offsets of the slot's association.
        """
        return json_response(export(cache, name, "offsets", when))

    @export_route("offsets", messages.OffsetsInForce)
    def post_offsets(name: NetworkId, when: RequestedTime, body: JsonBody) -> Response:
        """Get handover offsets, given those in force.

        Returns cell individual offsets (CIO) in dB that are at most one step (the document's
        `handover.max_step_db`) away from `current`, which is usually the previous answer's
        `offsets`. Use this if your observations arrive late. A network of neighbours refuses
        `current` with a 422: report its offsets as an observation's `applied`, and use GET.
        """
        in_force = messages.read_once(messages.OffsetsInForce, body)
        return json_response(export(cache, name, "offsets", when, in_force))

    @export_route("a1-policies")
    def get_a1_policies(
        name: NetworkId,
        when: RequestedTime,
        only_moves: Annotated[
            bool, Query(description="Leave out preferences for a cell that is strongest anyway")
        ] = False,
        prefix: Annotated[
            str, Query(description="A prefix for each id: up to 64 letters, digits and `._-`")
        ] = "",
    ) -> Response:
        """Get O-RAN A1 policies.

        Returns Traffic Steering Preference policies, version 2.0.0, for the slot that contains
        `time`. The network's document must identify the cells, and the users or slices.
        """
        options = PolicyOptions(only_moves, prefix)
        return json_response(export(cache, name, "a1-policies", when, policy_options=options))
