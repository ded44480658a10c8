"""The routes of the control loop: observations go in, and associations and scores come out."""

import hashlib
import math
import time
from typing import Annotated

from fastapi import FastAPI, Header, Query, Request, Response

from perone.engine import answers
from perone.model import messages, replies
from perone.model.fields import TimeText
from perone.server.association_cache import CacheValidity, allow_caching
from perone.server.bodies import ObservationBody
from perone.server.declaration import Declaration, LinkFilter, NetworkId, RequestedTime
from perone.server.responses import etag_matches
from perone.server.routes import json_response
from perone.server.use_cases import slots
from perone.server.use_cases.network_cache import NetworkCache
from perone.server.use_cases.transactions import read_slot, retry_if_overtaken


def add_routes(app: FastAPI, cache: NetworkCache) -> None:
    """Add the routes for observations, associations and scores."""

    @app.post("/v1/networks/{id}/observations", response_model=replies.Answer)
    @Declaration("feed", "Steering", failures=[409], body=messages.Observation)
    def post_observation(
        name: NetworkId, body: ObservationBody, format: messages.Format = "named"
    ) -> Response:
        """Report a slot, and get the next decision.

        Send the slot's cell `loads`, or its `demand` per location. The answer holds the slot's
        score, the association to apply next, and any notices.

        Each slot is learned exactly once. A 200 means that the slot is stored, and after any other
        outcome it is safe to send the slot again. A slot that was already learned with different
        figures is refused with a 409. So is a slot that is too old for the service to tell whether
        it was learned.
        """
        observation = messages.read_observation(body)
        answer = slots.observe(cache, name, observation, int(time.time()), format)
        return Response(answer, media_type="application/json")

    @app.get(
        "/v1/networks/{id}/association",
        response_model=replies.Association,
        responses={304: {"description": "The association still has the ETag in If-None-Match"}},
    )
    @Declaration("read", "Steering")
    @retry_if_overtaken
    def get_association(
        request: Request,
        name: NetworkId,
        when: RequestedTime,
        only: LinkFilter,
        format: messages.Format = "named",
        if_none_match: Annotated[str, Header()] = "",
    ) -> Response:
        """Get the offsets or shares for a slot.

        Returns the association for the slot that contains `time`, and changes nothing. When you
        poll, send the last `ETag` as `If-None-Match`. You then get a 304 until the network learns
        a slot or is changed, or until the time falls in another slot.
        """
        view = read_slot(cache, name, when)
        identity = repr((view.revision.token, view.slot, format, only)).encode()
        etag = f'"{hashlib.blake2b(identity, digest_size=12).hexdigest()}"'
        valid_between = -math.inf, math.inf
        if "time" not in request.query_params:  # An answer for "now" expires with its slot.
            valid_between = view.slot, view.network.schedule.slot_after(view.slot)
        allow_caching(request.scope, CacheValidity(name, view.revision.record, etag, valid_between))
        if etag_matches(etag, if_none_match, weakly=True):
            response = Response(None, 304)
        else:
            association = answers.association(view.network, view.state, view.slot, format, only)
            response = json_response(association)
        response.headers.update({"ETag": etag, "Cache-Control": "no-cache"})
        return response

    @app.get("/v1/networks/{id}/scores", response_model=replies.Scores)
    @Declaration("read", "Results")
    def get_scores(
        name: NetworkId,
        before: Annotated[TimeText | None, Query(description="Only earlier slots")] = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> Response:
        """List recent slots' scores.

        Returns the cost, loads and violations of the slots that the service still remembers,
        newest first. To get the next page, pass the answer's `next_before` as `before`.
        """
        end = None if before is None else messages.instant(before, "before")
        return json_response(slots.page_of_scores(cache, name, end, limit))
