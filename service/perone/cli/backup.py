"""`perone backup` and `perone restore`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from perone.cli.inputs import check_output, notify
from perone.cli.reaching import LOCAL_URL, NetworkId, Token, Url, connect
from perone.errors import PeroneError
from perone.files import atomic_write

File = Annotated[Path, Argument(help="The backup file.")]


def backup(id: NetworkId, file: File, url: Url = LOCAL_URL, token: Token = None) -> None:
    """Save a network, with all that it has learned, to a new file."""
    check_output("FILE", file)
    if file.exists():
        raise PeroneError(f"{file} exists, and a backup is never overwritten; give another name")
    with connect(url, token=token) as client, atomic_write(file) as unfinished:
        client.back_up(id, unfinished)
    notify(f"wrote {file}")


def restore(
    id: NetworkId,
    file: File,
    url: Url = LOCAL_URL,
    token: Token = None,
    replace: Annotated[bool, Option("--replace", help="Replace the network if it exists.")] = False,
) -> None:
    """Store a backup in a service, under any id."""
    from perone.client import ServiceError

    with connect(url, token=token) as client, file.open("rb") as content:
        try:
            status = client.restore(id, content, replace=replace)
        except ServiceError as error:
            if error.status != 409:
                raise
            raise PeroneError(f"network {id!r} exists; give another id, or --replace") from None
    notify(f"restored {id}, with {status.slots:,} slots")
