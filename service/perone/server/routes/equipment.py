"""What is set in the equipment, the switch and its trial, events, and the one follower."""

import time
from functools import partial
from typing import Annotated

from fastapi import FastAPI, Query, Response

from perone.engine import events
from perone.engine.by_kind import of_neighbours
from perone.engine.neighbours import measured_answers, offset_answers, reporting, switching
from perone.model import messages, replies
from perone.model.fields import TimeText
from perone.server import examples
from perone.server.bodies import Body
from perone.server.declaration import NETWORK_FAILURES, Declaration
from perone.server.etags import document_etag
from perone.server.parameters import Name, When
from perone.server.responses import respond
from perone.server.use_cases.catalogue import Catalogue
from perone.server.use_cases.equipment import ask
from perone.store.claims import CLAIM_SECONDS

_FAILURES = *NETWORK_FAILURES, 409


def add(app: FastAPI, catalogue: Catalogue) -> None:
    @app.post("/v1/networks/{id}/settings", response_model=replies.Settings)
    @Declaration(
        role="feed",
        failures=_FAILURES,
        body=messages.SettingsReport,
        body_examples=examples.REPORTS,
    )
    def post_settings(name: Name, body: Body) -> Response:
        """Say what was read from the equipment, or written to it. Sending again is safe.

        The answer is that of a GET for the report's time.
        """
        message, now = messages.read_once(messages.SettingsReport, body), time.time()
        when = messages.instant(message.time)
        question = partial(offset_answers.settings, instant=when)
        change = partial(reporting.report, message=message, now=now)
        return respond(ask(catalogue, name, "settings", when, question, change))

    @app.get("/v1/networks/{id}/settings", response_model=replies.Settings)
    @Declaration(role="read", failures=_FAILURES)
    def get_settings(name: Name, when: When) -> Response:
        """Each relation's baseline, wanted and set offset, where they have something to tell."""
        question = partial(offset_answers.settings, instant=when)
        return respond(ask(catalogue, name, "settings", when, question))

    @app.get("/v1/networks/{id}/steering", response_model=replies.Steering)
    @Declaration(role="read", failures=_FAILURES)
    def get_steering(name: Name) -> Response:
        """The switch: whether the network is steered, where not, and in which hours."""
        return respond(ask(catalogue, name, "a switch", time.time(), switching.steering))

    @app.patch("/v1/networks/{id}/steering", response_model=replies.Steering)
    @Declaration(
        role="admin",
        failures=_FAILURES,
        body=messages.SteeringChange,
        body_examples=examples.SWITCHES,
    )
    def patch_steering(name: Name, body: Body) -> Response:
        """What is off, locked or out of hours is wanted at its baseline at once.

        The mode `trial` steers one day of each pair, by a coin. Another mode ends it as undecided.
        """
        message, now = messages.read_once(messages.SteeringChange, body), time.time()
        change = partial(switching.change, message=message, now=now)
        what = "a trial" if message.mode == "trial" else "a switch"
        return respond(ask(catalogue, name, what, now, switching.steering, change))

    @app.get("/v1/networks/{id}/events", response_model=replies.Events)
    @Declaration(role="read", failures=_FAILURES)
    def get_events(
        name: Name,
        before: Annotated[TimeText | None, Query(description="Only earlier events")] = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> Response:
        """Every write, foreign change, switch and edit, newest first."""
        end = None if before is None else messages.exact_instant(before, "before")
        return respond(
            ask(catalogue, name, "events", time.time(), lambda _, s: events.page_of(s, end, limit))
        )

    @app.get("/v1/networks/{id}/trial", response_model=replies.Trial)
    @Declaration(role="read", failures=_FAILURES)
    def get_trial(name: Name) -> Response:
        """The trial that is under way, or else the last. With none ever, it is a 404."""
        return respond(ask(catalogue, name, "a trial", time.time(), measured_answers.trial))

    @app.get("/v1/networks/{id}/days", response_model=replies.Days)
    @Declaration(role="read", failures=_FAILURES)
    def get_days(
        name: Name,
        gain: Annotated[float | None, Query(description="To size a trial for, as 0.05")] = None,
    ) -> Response:
        """Each day's measured sums, watched and steered apart, and how long a trial must be."""
        question = partial(measured_answers.days, gain=gain)
        return respond(ask(catalogue, name, "daily sums", time.time(), question))

    @app.put("/v1/networks/{id}/follower")
    @Declaration(
        role="feed", failures=_FAILURES, body=messages.FollowerClaim, body_examples=examples.CLAIMS
    )
    def put_follower(name: Name, body: Body) -> replies.Claimed:
        """Become the network's one follower, stay it, or leave. A 409 names the one that it has."""
        claim = messages.read_once(messages.FollowerClaim, body)
        revision, network = catalogue.network(name)
        of_neighbours(network, "a follower")
        catalogue.store.claims.claim(name, claim, time.time())
        return replies.Claimed(seconds=CLAIM_SECONDS, etag=document_etag(revision.definition))
