"""The loop: observations in, associations and scores out."""

import hashlib
import math
from typing import Annotated

from fastapi import FastAPI, Header, Query, Request, Response

from perone.engine import answers
from perone.model import messages, replies
from perone.model.fields import TimeText
from perone.server import examples
from perone.server.association_cache import Validity, allow_caching
from perone.server.bodies import ObservationBody
from perone.server.declaration import NETWORK_FAILURES, Declaration
from perone.server.etags import matches
from perone.server.parameters import Filter, Name, When, now
from perone.server.responses import respond
from perone.server.use_cases.attempts import again_if_overtaken
from perone.server.use_cases.catalogue import Catalogue
from perone.server.use_cases.serving import observe, scores, view


def add(app: FastAPI, catalogue: Catalogue) -> None:
    @app.post("/v1/networks/{id}/observations", response_model=replies.Answer)
    @Declaration(
        role="feed",
        failures=(*NETWORK_FAILURES, 409),
        body=messages.Observation,
        body_examples=examples.OBSERVATIONS,
        answer_examples=examples.ANSWERS,
    )
    def post_observation(
        name: Name, body: ObservationBody, format: messages.Format = "named"
    ) -> Response:
        """Learn from a slot's cell loads or demand, exactly once.

        A 200 means stored. After any other answer, sending again is safe. Other figures for a
        learned slot, or a slot too old to tell, is a 409.
        """
        answer = observe(catalogue, name, messages.read_observation(body), now(), format)
        return Response(answer, media_type="application/json")

    @app.get(
        "/v1/networks/{id}/association",
        response_model=replies.Association,
        responses={304: {"description": "It still has the ETag given in If-None-Match"}},
    )
    @Declaration(role="read", failures=NETWORK_FAILURES, answer_examples=examples.ASSOCIATIONS)
    @again_if_overtaken
    def get_association(
        request: Request,
        name: Name,
        when: When,
        only: Filter,
        format: messages.Format = "named",
        if_none_match: Annotated[str, Header()] = "",
    ) -> Response:
        """The association for the slot that holds `time`. Changes nothing."""
        seen = view(catalogue, name, when)
        identity = repr((seen.revision.token, seen.slot, format, only)).encode()
        etag = f'"{hashlib.blake2b(identity, digest_size=12).hexdigest()}"'
        valid_between = -math.inf, math.inf
        if "time" not in request.query_params:
            valid_between = seen.slot, seen.network.schedule.slot_after(seen.slot)
        allow_caching(request.scope, Validity(name, seen.revision.record, etag, valid_between))
        reply = (
            Response(None, 304)
            if matches(etag, if_none_match, weakly=True)
            else respond(answers.association(seen.network, seen.state, seen.slot, format, only))
        )
        reply.headers.update({"ETag": etag, "Cache-Control": "no-cache"})
        return reply

    @app.get("/v1/networks/{id}/scores", response_model=replies.Scores)
    @Declaration(role="read", failures=NETWORK_FAILURES)
    def get_scores(
        name: Name,
        before: Annotated[
            TimeText | None, Query(description="Only slots that start earlier")
        ] = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> Response:
        """The scores of the slots that are remembered, newest first."""
        end = None if before is None else messages.instant(before, "before")
        network, receipts = scores(catalogue, name, end, limit + 1)
        page = [answers.score(network, receipt) for receipt in receipts[:limit]]
        next_before = page[-1]["time"] if len(receipts) > limit else None
        return respond({"slots": page, "next_before": next_before})
