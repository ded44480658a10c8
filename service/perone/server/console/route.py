"""The console's route. Its pages differ only in their query, so every link is relative."""

import time
from functools import lru_cache
from typing import Annotated, Literal

from fastapi import FastAPI, Query, Request
from fastapi.responses import HTMLResponse

from perone.engine.neighbours import measured_answers
from perone.engine.shapes import as_reply
from perone.errors import NotFoundError, PeroneError, UnavailableError
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.model.replies import Trial
from perone.pictures.layout import Layout
from perone.pictures.templates import templates
from perone.pictures.trial_report import TrialReport
from perone.server.console import network_list, network_page
from perone.server.console.choice import Choice, Loads
from perone.server.declaration import Declaration
from perone.server.use_cases.catalogue import Catalogue
from perone.server.use_cases.equipment import ask
from perone.server.use_cases.recent import recent_slots
from perone.store.networks import Store

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:;"
    " form-action 'self'; base-uri 'none'",
    "Cache-Control": "no-store",
}
_Instant = Annotated[int | None, Query(gt=-(2**40), lt=2**40)]


def add(app: FastAPI, catalogue: Catalogue) -> None:
    @app.get("/", include_in_schema=False)
    @Declaration(role="read", for_browsers=True)
    def get_console(
        request: Request,
        network: str | None = None,
        slot: _Instant = None,
        before: _Instant = None,
        cell: str = "",
        loads: Loads | None = None,
        show: Literal["trial"] | None = None,
        start: Annotated[str | None, Query(alias="from")] = None,
    ) -> HTMLResponse:
        now = int(time.time())
        if network is None and start is not None:  # Earlier releases listed networks from an id on.
            network = next((name for name in catalogue.store.names() if name >= start), None)
        if network is None:
            return _html("networks.html", rows=network_list.rows(catalogue, now))
        try:
            if show:
                trial = as_reply(
                    Trial, ask(catalogue, network, "a trial", now, measured_answers.trial)
                )
                return HTMLResponse(TrialReport.of(trial).page(network), 200, _HEADERS)
            recent = recent_slots(catalogue, network, now, before)
            if slot is not None and recent.has_earlier and slot < recent.receipts[0].slot:
                recent = recent_slots(catalogue, network, now, before := slot + 1)
            layout = _layout(catalogue.store, network, recent.revision.definition)
        except PeroneError as error:
            status = 404 if isinstance(error, NotFoundError) else 200
            return _html("failure.html", status, id=network, error=str(error))
        choice = Choice(network, slot, before, cell, loads)
        url = str(request.base_url).rstrip("/")
        return _html("network.html", **network_page.content(recent, layout, choice, now, url))


def _html(template: str, status: int = 200, /, **content: object) -> HTMLResponse:
    html = templates("perone.server.console").get_template(template).render(content)
    return HTMLResponse(html, status, _HEADERS)


@lru_cache(maxsize=10)
def _layout(store: Store, name: str, definition: bytes) -> Layout:
    """Cached, as parsing a document can take seconds."""
    revision, text = store.document(name)
    if revision.definition != definition:
        raise UnavailableError("the network is being edited; ask again")
    return Layout.of(parse(NetworkDocument, text))
