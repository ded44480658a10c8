"""Reading and writing networks while other workers do the same.

The store uses optimistic concurrency. A use case reads one revision of a network, computes, and
commits only if that revision is still the current one. Otherwise another writer has overtaken it:
the store raises `OvertakenError`, and the use case starts again. A state fetches its parts lazily,
so merely reading a state can raise that error too.
"""

import random
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import ParamSpec, TypeVar

from perone.engine.network import AnyNetwork
from perone.errors import NotFoundError, UnavailableError, UnreadableError
from perone.server.use_cases.network_cache import NetworkCache
from perone.state.parts import State
from perone.store.revision import OvertakenError, Revision

_RETRY_SECONDS = 10  # How long a use case keeps trying before it gives up.

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def retry_if_overtaken(use_case: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a use case start again when it is overtaken, after a random pause that grows."""

    @wraps(use_case)
    def run_with_retries(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        deadline, max_pause_seconds = time.monotonic() + _RETRY_SECONDS, 0.002
        while time.monotonic() < deadline:
            try:
                return use_case(*args, **kwargs)
            except OvertakenError:
                time.sleep(random.uniform(0, max_pause_seconds))
                max_pause_seconds = min(2 * max_pause_seconds, 0.2)
        raise UnavailableError("too many writers are changing this network at once; send again")

    return run_with_retries


@dataclass(frozen=True)
class SlotView:
    """One revision of a network, read in order to answer a question about `slot`."""

    revision: Revision
    network: AnyNetwork
    state: State
    slot: int


@retry_if_overtaken
def read_slot(
    cache: NetworkCache, name: str, instant: int, extra_parts: Sequence[str] = ()
) -> SlotView:
    """Read a network for the slot that contains `instant`.

    The parts of the state that an answer for that slot usually needs are fetched in one round trip,
    together with `extra_parts`.
    """
    revision, network = cache.load(name)
    slot = network.schedule.slot_at(instant)
    snapshot = cache.store.snapshot(name, [*network.parts_to_answer(slot), *extra_parts])
    revision.require_same_network(snapshot.revision)
    return SlotView(snapshot.revision, network, snapshot.state, slot)


def read_each_network(
    names: Iterable[str], read: Callable[[str], Result]
) -> dict[str, Result | UnavailableError | UnreadableError]:
    """Return the result of `read` for each network, or the error that prevented it.

    One network that fails thus does not hide the others. A network that has been deleted since it
    was listed is left out.
    """
    results: dict[str, Result | UnavailableError | UnreadableError] = {}
    for name in names:
        try:
            results[name] = read(name)
        except NotFoundError:
            continue
        except (UnavailableError, UnreadableError) as error:
            results[name] = error
    return results
