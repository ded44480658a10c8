"""The routes that define, read, delete, back up and restore whole networks."""

import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Annotated

from fastapi import FastAPI, Header, Path, Response
from fastapi.responses import StreamingResponse
from starlette.exceptions import HTTPException

from perone.engine import answers
from perone.engine.kinds import require_locations
from perone.engine.locations import links
from perone.errors import UnavailableError
from perone.model import messages, replies
from perone.model.document import Link, NetworkDocument
from perone.model.fields import parse
from perone.server import bodies
from perone.server.bodies import BackupBody, DocumentBody, InputQueue, JsonBody
from perone.server.declaration import Declaration, LinkFilter, NetworkId
from perone.server.responses import document_etag, etag_matches
from perone.server.routes import json_response
from perone.server.use_cases import edits
from perone.server.use_cases.network_cache import NetworkCache
from perone.store.archive import document_record
from perone.store.revision import document_digest

_BACKUP_MEDIA_TYPE = "application/octet-stream"
_BACKUP_CONTENT = {_BACKUP_MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}

# Responses, by status, that the OpenAPI document lists beside those that FastAPI finds itself.
_Responses = dict[int | str, dict[str, object]]
_CREATED: _Responses = {201: {"model": NetworkDocument, "description": "Created"}}
_UNCHANGED: _Responses = {304: {"description": "The document still has the ETag in If-None-Match"}}
_BACKUP_FILE: _Responses = {200: {"content": _BACKUP_CONTENT}}


def add_routes(app: FastAPI, cache: NetworkCache, queue: InputQueue) -> None:
    """Add the routes for network documents, outages and the status."""

    @app.get("/v1/networks")
    @Declaration("read", "Networks", failures=[503])
    def list_networks() -> list[replies.Listed]:
        """List the networks.

        Returns the ids of all networks, in sorted order.
        """
        return [replies.Listed(id=name) for name in cache.store.names()]

    @app.put("/v1/networks/{id}", response_model=NetworkDocument, responses=_CREATED)
    @Declaration("admin", "Networks", failures=[409, 412], body=NetworkDocument)
    async def put_network(
        name: NetworkId,
        body: DocumentBody,
        reset: bool = False,
        adopt: bool = False,
        if_match: Annotated[
            list[str] | None, Header(description="The ETag of the document that this one edits")
        ] = None,
        if_none_match: Annotated[
            list[str] | None, Header(description="Send `*` to create a network, and never replace")
        ] = None,
    ) -> Response:
        """Create or edit a network.

        Returns the document with its defaults filled in. An edit keeps what was learned about
        everything that remains in the network. Sending the same document again changes nothing.

        The query parameter `reset=true` drops what was learned, the totals and the remembered
        slots. Without it, changing the schedule of a network that has learned gets a 409.

        A document whose baseline offsets are values that this controller set is also refused with
        a 409, because it was probably exported while the network was steered. Pass the query
        parameter `adopt=true` if you do mean those values to become the baseline.
        """

        def parse_and_store() -> Response:
            bodies.require_memory_to_parse("body", body)
            document = parse(NetworkDocument, body)
            check = partial(_check_preconditions, if_match, if_none_match)
            text, created = edits.define(cache, name, document, reset, adopt, check)
            return _document_response(text, document_digest(text), 201 if created else 200)

        return await queue.run("body", len(body), parse_and_store)

    @app.get("/v1/networks/{id}", response_model=NetworkDocument, responses=_UNCHANGED)
    @Declaration("read", "Networks")
    def get_network(name: NetworkId, if_none_match: Annotated[str, Header()] = "") -> Response:
        """Read a network's document.

        Returns the document with its defaults filled in. To edit it without overwriting someone
        else's edit, send its `ETag` as the `If-Match` header of your PUT.
        """
        revision, text = cache.store.document(name)
        unchanged = etag_matches(document_etag(revision.definition), if_none_match, weakly=True)
        return _document_response(text, revision.definition, 304 if unchanged else 200)

    @app.delete("/v1/networks/{id}", status_code=204)
    @Declaration("admin", "Networks")
    def delete_network(name: NetworkId) -> None:
        """Delete a network.

        Removes the network and all that it has learned. Offsets in the equipment are not undone.
        """
        edits.delete(cache, name)

    @app.get("/v1/networks/{id}/links", response_model=list[Link])
    @Declaration("read", "Networks", failures=[409])
    def get_links(name: NetworkId, only: LinkFilter) -> Response:
        """List a network's links.

        A link joins a location to an access point that can serve it, so only a network of
        locations has links. They come in the order of the shares that `format=compact` gives
        under the same filter.
        """
        return json_response(links(require_locations(cache.load(name)[1], "links").model, only))

    @app.patch("/v1/networks/{id}/access-points/{ap:path}")
    @Declaration("admin", "Networks", body=messages.Availability)
    def patch_access_point(
        name: NetworkId, ap: Annotated[str, Path(examples=["ap2"])], body: JsonBody
    ) -> replies.AccessPointState:
        """Take a cell out of service, or bring it back.

        Decisions avoid a cell while it is out of service. When the cell comes back, what was
        learned about it before is used again.
        """
        available = parse(messages.Availability, body).available
        network, totals = edits.set_available(cache, name, ap, available)
        return answers.access_point_state(network, totals, ap)

    @app.get("/v1/networks/{id}/status", response_model=replies.Status)
    @Declaration("read", "Results")
    def get_status(name: NetworkId) -> Response:
        """Get the totals so far.

        Returns the totals since the network was created or last reset. Costs and violations are
        modelled, unless their names start with `measured_`.
        """
        revision, network = cache.load(name)
        return json_response(answers.status(network, revision.totals))


def _document_response(text: bytes, definition: bytes, status: int) -> Response:
    """Return a network document with its ETag. A 304 has the same headers, and no body."""
    headers = {"ETag": document_etag(definition), "Cache-Control": "no-cache"}
    if status == 304:
        return Response(None, status, headers)
    return Response(text, status, headers, "application/json")


def _check_preconditions(
    if_match: list[str] | None, if_none_match: list[str] | None, definition: bytes | None
) -> None:
    """Raise a 412 unless the stored document satisfies a PUT's conditional headers.

    Each header is a list, because it may be sent in several lines. `definition` is the digest of
    the stored document, or None if the network does not exist.
    """
    if not definition:
        if if_match is not None:
            raise HTTPException(412, "If-Match: the network does not exist")
        return
    etag = document_etag(definition)
    if if_match is not None and not etag_matches(etag, ",".join(if_match), weakly=False):
        raise HTTPException(412, "If-Match: the document has another ETag now; read it again")
    if if_none_match and etag_matches(etag, ",".join(if_none_match), weakly=True):
        raise HTTPException(412, "If-None-Match: the network exists")


def add_backup_routes(app: FastAPI, cache: NetworkCache, queue: InputQueue) -> None:
    """Add the routes that download and restore a backup."""

    @app.get("/v1/networks/{id}/backup", response_class=Response, responses=_BACKUP_FILE)
    @Declaration("admin", "Operations")
    def get_backup(name: NetworkId) -> Response:
        """Download a backup.

        Returns one file that holds the network and all that it has learned, as of one instant.
        """
        # The backup goes through a file, so that a slow download cannot hold observations back.
        file = tempfile.TemporaryFile()  # noqa: SIM115  # `read_chunks` closes it.
        edits.back_up(cache.store, name, file)
        headers = {"Content-Length": str(file.tell())}

        def read_chunks() -> Iterator[bytes]:
            with file:
                file.seek(0)
                yield from iter(lambda: file.read(2**20), b"")

        return StreamingResponse(read_chunks(), 200, headers, _BACKUP_MEDIA_TYPE)

    @app.put(
        "/v1/networks/{id}/backup",
        response_model=replies.Status,
        responses={201: {"model": replies.Status, "description": "Created"}},
        openapi_extra={"requestBody": {"required": True, "content": _BACKUP_CONTENT}},
    )
    @Declaration("admin", "Operations", failures=[409])
    async def put_backup(
        name: NetworkId, file: BackupBody, replace: bool = False, off: bool = False
    ) -> Response:
        """Restore a backup.

        Stores the backup under this id, which need not be the id that it was made from, and
        returns the network's status. If the network exists, the request is refused with a 409
        unless `replace=true` is given. A backup that was made while steering resumes steering,
        unless `off=true` is given.
        """

        def restore() -> Response:
            bodies.require_memory_to_parse("backup", document_record(file))
            status = 201 if edits.restore(cache, name, file, overwrite=replace, off=off) else 200
            try:
                revision, network = cache.load(name)
                return json_response(answers.status(network, revision.totals), status)
            except MemoryError:  # The backup is stored, so this must not look like a refusal.
                detail = "the backup was restored, but memory ran out; ask for the network's status"
                raise UnavailableError(detail) from None

        return await queue.run("backup", file.tell(), restore)
