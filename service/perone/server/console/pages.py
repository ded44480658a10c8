"""The console's route, and the table of all networks.

All pages have the path `/` and differ only in their query. So every link is relative, and works
behind a proxy that adds a prefix.
"""

import time
from functools import lru_cache, partial
from typing import Annotated, Literal

from fastapi import FastAPI, Query, Request
from fastapi.responses import HTMLResponse

from perone.errors import NotFoundError, PeroneError, UnavailableError
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.model.replies import Trial
from perone.pictures.cell_map import Layout
from perone.pictures.templates import templates
from perone.pictures.trial_report import TrialReport
from perone.server.console import network_page
from perone.server.console.network_page import LoadKind, NetworkHealth, PageQuery
from perone.server.declaration import Declaration
from perone.server.use_cases.network_cache import NetworkCache
from perone.server.use_cases.slots import query_neighbours, read_recent_slots
from perone.server.use_cases.transactions import read_each_network
from perone.state.records import Totals, as_reply
from perone.steering.trial.report import trial_reply
from perone.store.networks import Store

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:;"
    " form-action 'self'; base-uri 'none'",
    "Cache-Control": "no-store",
}
_UnixTime = Annotated[int | None, Query(gt=-(2**40), lt=2**40)]


def add_route(app: FastAPI, cache: NetworkCache) -> None:
    """Add the route that serves all the console's pages."""

    @app.get("/", include_in_schema=False)
    @Declaration("read", for_browsers=True)
    def get_console(
        request: Request,
        network: str | None = None,
        slot: _UnixTime = None,
        before: _UnixTime = None,
        cell: str = "",
        loads: LoadKind | None = None,
        show: Literal["trial"] | None = None,
        start: Annotated[str | None, Query(alias="from")] = None,
    ) -> HTMLResponse:
        """Show the table of all networks, one network's page, or the report of its trial.

        `PageQuery` explains most parameters. `?from=` opens the first network from that id on,
        which keeps the links of earlier releases working.
        """
        now = int(time.time())
        if network is None and start is not None:
            network = next((name for name in cache.store.names() if name >= start), None)
        if network is None:
            return _render("networks.html", rows=_list_networks(cache, now))
        try:
            if show:
                answer = query_neighbours(cache, network, "a trial", trial_reply)
                report = TrialReport.from_trial(as_reply(Trial, answer))
                return HTMLResponse(report.page(network), 200, _HEADERS)
            recent = read_recent_slots(cache, network, now, before)
            if slot is not None and recent.has_earlier and slot < recent.receipts[0].slot:
                before = slot + 1  # Go back to the period that ends with the requested slot.
                recent = read_recent_slots(cache, network, now, before)
            layout = _read_layout(cache.store, network, recent.revision.definition)
        except PeroneError as error:
            status = 404 if isinstance(error, NotFoundError) else 200
            return _render("failure.html", status, id=network, error=str(error))
        query = PageQuery(network, slot, before, cell, loads)
        url = str(request.base_url).rstrip("/")
        return _render("network.html", **network_page.content(recent, layout, query, now, url))


def _render(template: str, status: int = 200, /, **content: object) -> HTMLResponse:
    html = templates("perone.server.console").get_template(template).render(content)
    return HTMLResponse(html, status, _HEADERS)


@lru_cache(maxsize=10)
def _read_layout(store: Store, name: str, definition: bytes) -> Layout:
    """Return the positions for the map. They are cached, as parsing a document can take seconds."""
    revision, text = store.document(name)
    if revision.definition != definition:
        raise UnavailableError("the network is being edited; ask again")
    return Layout.from_document(parse(NetworkDocument, text))


def _list_networks(cache: NetworkCache, now: int) -> list[NetworkHealth]:
    """Return the health of every network, worst first, and by id among equals."""
    results = read_each_network(cache.store.names(), partial(_read_totals, cache))
    rows = [
        NetworkHealth(name, now, error=str(result))
        if isinstance(result, PeroneError)
        else NetworkHealth(name, now, result)
        for name, result in results.items()
    ]
    return sorted(rows, key=lambda health: health.severity, reverse=True)


def _read_totals(cache: NetworkCache, name: str) -> Totals:
    """Return a network's totals. The network is built only if an earlier release stored them."""
    totals = cache.store.revision(name).totals
    if totals.slots and totals.last_overloaded is None:
        return network_page.complete_totals(totals, cache.load(name)[1])
    return totals
