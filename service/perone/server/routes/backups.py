"""A network to a file, and back."""

import tempfile
from collections.abc import Iterator

from fastapi import FastAPI, Response
from fastapi.responses import StreamingResponse

from perone.engine import answers
from perone.errors import UnavailableError
from perone.model import replies
from perone.server.bodies import BackupBody
from perone.server.declaration import NETWORK_FAILURES, Declaration
from perone.server.memory_limit import require_memory_to_parse
from perone.server.parameters import Name
from perone.server.responses import respond
from perone.server.turns import Turns
from perone.server.use_cases.backup import back_up, restore
from perone.server.use_cases.catalogue import Catalogue
from perone.store.archive import document_record

_MEDIA_TYPE = "application/octet-stream"
_FILE_CONTENT = {_MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}


def add(app: FastAPI, catalogue: Catalogue, turns: Turns) -> None:
    @app.get(
        "/v1/networks/{id}/backup",
        response_class=Response,
        responses={200: {"content": _FILE_CONTENT}},
    )
    @Declaration(role="admin", failures=NETWORK_FAILURES)
    def get_backup(name: Name) -> Response:
        """The network with all that it has learned, at one instant."""
        # Through a file, so that a slow client does not hold the feed back.
        file = tempfile.TemporaryFile()  # noqa: SIM115  # The stream closes it.
        back_up(catalogue.store, name, file)
        size = file.tell()

        def chunks() -> Iterator[bytes]:
            with file:
                file.seek(0)
                yield from iter(lambda: file.read(2**20), b"")

        return StreamingResponse(chunks(), 200, {"Content-Length": str(size)}, _MEDIA_TYPE)

    @app.put(
        "/v1/networks/{id}/backup",
        response_model=replies.Status,
        responses={201: {"model": replies.Status, "description": "Created"}},
        openapi_extra={"requestBody": {"required": True, "content": _FILE_CONTENT}},
    )
    @Declaration(role="admin", failures=(*NETWORK_FAILURES, 409))
    async def put_backup(name: Name, file: BackupBody, replace: bool = False) -> Response:
        """Restore a backup, under any id. If the network exists, it is a 409 without `replace`."""

        def store() -> Response:
            require_memory_to_parse("backup", document_record(file))
            created = restore(catalogue, name, file, overwrite=replace)
            try:
                revision, network = catalogue.network(name)
                return respond(answers.status(network, revision.totals), 201 if created else 200)
            except MemoryError:  # Too late for a refusal.
                raise UnavailableError(
                    "it was restored, but memory ran out for its status"
                ) from None

        return await turns.run("backup", file.tell(), store)
