"""Reading many networks, so that one that fails does not hide the others."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from perone.errors import NotFoundError, UnavailableError, UnreadableError

Reading = TypeVar("Reading")


def read_each(
    names: Iterable[str], read: Callable[[str], Reading]
) -> dict[str, Reading | UnavailableError | UnreadableError]:
    """What `read` gives for each network, or why it cannot. One deleted meanwhile is left out."""
    found: dict[str, Reading | UnavailableError | UnreadableError] = {}
    for name in names:
        try:
            found[name] = read(name)
        except NotFoundError:
            continue
        except (UnavailableError, UnreadableError) as error:
            found[name] = error
    return found
