"""Defining, editing and reading networks."""

from typing import Annotated

from fastapi import FastAPI, Header, Path, Response
from starlette.exceptions import HTTPException

from perone.engine import answers
from perone.engine.by_kind import of_locations
from perone.engine.locations.share_answers import links
from perone.model import messages, replies
from perone.model.document import Link, NetworkDocument
from perone.model.fields import parse
from perone.server import examples
from perone.server.bodies import Body, DocumentBody
from perone.server.declaration import NETWORK_FAILURES, Declaration
from perone.server.etags import document_etag, matches
from perone.server.memory_limit import require_memory_to_parse
from perone.server.parameters import Filter, Name
from perone.server.responses import respond
from perone.server.turns import Turns
from perone.server.use_cases import edits
from perone.server.use_cases.catalogue import Catalogue
from perone.store.revision import definition_of


def _document_response(text: bytes, definition: bytes, status: int) -> Response:
    headers = {"ETag": document_etag(definition), "Cache-Control": "no-cache"}
    if status == 304:
        return Response(None, status, headers)
    return Response(text, status, headers, "application/json")


def _precondition(if_match: list[str] | None, if_none_match: list[str] | None) -> edits.Check:
    """What a PUT's headers ask of the stored document. Each header may come in several lines."""

    def check(definition: bytes | None) -> None:
        etag = document_etag(definition) if definition else None
        if if_match is not None and not etag:
            raise HTTPException(412, "If-Match: the network does not exist")
        if if_match is not None and etag and not matches(etag, ",".join(if_match), weakly=False):
            raise HTTPException(412, "If-Match: the document has another ETag now; read it again")
        if if_none_match and etag and matches(etag, ",".join(if_none_match), weakly=True):
            raise HTTPException(412, "If-None-Match: the network exists")

    return check


def add(app: FastAPI, catalogue: Catalogue, turns: Turns) -> None:
    store = catalogue.store

    @app.get("/v1/networks")
    @Declaration(role="read", failures=[503])
    def list_networks() -> list[replies.Listed]:
        """All networks, sorted by id."""
        return [replies.Listed(id=name) for name in store.names()]

    @app.put(
        "/v1/networks/{id}",
        response_model=NetworkDocument,
        responses={201: {"model": NetworkDocument, "description": "Created"}},
    )
    @Declaration(
        role="admin",
        failures=(*NETWORK_FAILURES, 409, 412),
        body=NetworkDocument,
        body_examples=examples.DOCUMENTS,
    )
    async def put_network(
        name: Name,
        body: DocumentBody,
        reset: bool = False,
        adopt: bool = False,
        if_match: Annotated[
            list[str] | None, Header(description="The ETag of the document that this one edits")
        ] = None,
        if_none_match: Annotated[
            list[str] | None, Header(description="`*` creates, and never replaces")
        ] = None,
    ) -> Response:
        """Create or edit a network. An edit keeps what was learned for all that remains.

        `reset` drops the learning, the totals and the memory of past slots. Changing the schedule
        of a network that has learned is a 409 without it. A baseline that has moved onto this
        controller's own offsets is a 409 without `adopt`.
        """

        def define() -> Response:
            require_memory_to_parse("body", body)
            document = parse(NetworkDocument, body)
            text, check = document.filled_json(), _precondition(if_match, if_none_match)
            created = edits.define(
                catalogue, name, document, reset=reset, adopt=adopt, check=check, text=text
            )
            return _document_response(text, definition_of(text), 201 if created else 200)

        return await turns.run("body", len(body), define)

    @app.get(
        "/v1/networks/{id}",
        response_model=NetworkDocument,
        responses={304: {"description": "It still has the ETag given in If-None-Match"}},
    )
    @Declaration(role="read", failures=NETWORK_FAILURES)
    def get_network(name: Name, if_none_match: Annotated[str, Header()] = "") -> Response:
        """The document, with its defaults filled in. Its `ETag` is for a PUT's `If-Match`."""
        revision, text = store.document(name)
        unchanged = matches(document_etag(revision.definition), if_none_match, weakly=True)
        return _document_response(text, revision.definition, 304 if unchanged else 200)

    @app.delete("/v1/networks/{id}", status_code=204)
    @Declaration(role="admin", failures=NETWORK_FAILURES)
    def delete_network(name: Name) -> None:
        """Remove a network and all that it has learned."""
        edits.delete(catalogue, name)

    @app.get("/v1/networks/{id}/links", response_model=list[Link])
    @Declaration(role="read", failures=(*NETWORK_FAILURES, 409), answer_examples=examples.LINKS)
    def get_links(name: Name, only: Filter) -> Response:
        """The links, in the order of compact shares under the same filter."""
        return respond(links(of_locations(catalogue.network(name)[1], "links").model, only))

    @app.patch("/v1/networks/{id}/access-points/{ap:path}")
    @Declaration(
        role="admin",
        failures=NETWORK_FAILURES,
        body=messages.Availability,
        body_examples={kind: {"available": False} for kind in examples.KINDS},
    )
    def patch_access_point(
        name: Name, ap: Annotated[str, Path(examples=["ap2"])], body: Body
    ) -> replies.AccessPointState:
        """Take an access point out of service, or bring it back with what was learned before."""
        available = parse(messages.Availability, body).available
        network, totals = edits.set_available(catalogue, name, ap, available)
        return answers.access_point_state(network, totals, ap)

    @app.get("/v1/networks/{id}/status", response_model=replies.Status)
    @Declaration(role="read", failures=NETWORK_FAILURES, answer_examples=examples.STATUSES)
    def get_status(name: Name) -> Response:
        """Totals since creation or the last reset."""
        revision, network = catalogue.network(name)
        return respond(answers.status(network, revision.totals))
