"""A follower's standing with the service: its claim, and the document that the service holds."""

import hashlib
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from perone.client import Client, ServiceError
from perone.errors import PeroneError
from perone.model.document import NetworkDocument

_RENEW_SECONDS = 10


class GoneError(PeroneError):
    """The service has no such network of neighbours."""


class RefusedError(PeroneError):
    """The follower may not go on, and waiting will not mend that."""


def own_name() -> str:
    """By which an operator can find this process."""
    return f"perone follow on {socket.gethostname()}, process {os.getpid()}"


class Link:
    """One who has the lock on the `state` folder takes over that folder's claim at once."""

    def __init__(self, client: Client, id: str, name: str, state: Path) -> None:
        self.client, self.id, self.name = client, id, name
        where = f"{socket.gethostname()}\0{state.resolve()}".encode(errors="replace")
        self._token, self._etag, self._has_claim = hashlib.sha256(where).hexdigest(), "", False

    def claim(self) -> NetworkDocument | None:
        """Take or renew the claim. Gives the service's document, unless that was given last."""
        try:
            etag = self.client.claim(self.id, self.name, self._token).etag
        except ServiceError as error:
            if error.status not in (404, 409):
                raise
            self._has_claim = False
            if not self.exists():
                raise GoneError(f"network {self.id!r} is gone from the service") from None
            too_old = "the service is older than this follower; upgrade it first"
            raise RefusedError(too_old if error.status == 404 else str(error)) from None
        self._has_claim = True
        if etag == self._etag:
            return None
        document, self._etag = self.client.network_with_etag(self.id)
        return document

    def exists(self) -> bool:
        """Whether the service has a network of neighbours under the id."""
        try:
            return self.client.status(self.id).offset_changes is not None
        except ServiceError as error:
            if error.status != 404:
                raise
            return False

    def forget_document(self) -> None:
        self._etag = ""

    @contextmanager
    def kept_up(self) -> Iterator[None]:
        """Renew the claim through long rounds, and release it at the end."""
        done = threading.Event()

        def renew(*, release: bool = False) -> None:
            if self._has_claim:
                with suppress(ServiceError):  # The next round meets the same failure.
                    self.client.claim(self.id, self.name, self._token, release=release)

        def keep_renewing() -> None:
            while not done.wait(_RENEW_SECONDS):
                renew()

        thread = threading.Thread(target=keep_renewing, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(_RENEW_SECONDS)
            renew(release=True)
