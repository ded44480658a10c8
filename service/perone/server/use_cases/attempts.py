"""Trying again when another writer came first."""

import random
import time
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from perone.errors import UnavailableError
from perone.store.revision import OvertakenError

_CONTENTION_SECONDS = 10

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def again_if_overtaken(use_case: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run a use case anew, after growing random pauses, until no other writer overtakes it."""

    @wraps(use_case)
    def until_done(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        deadline, pause = time.monotonic() + _CONTENTION_SECONDS, 0.002
        while time.monotonic() < deadline:
            try:
                return use_case(*args, **kwargs)
            except OvertakenError:
                time.sleep(random.uniform(0, pause))
                pause = min(2 * pause, 0.2)
        raise UnavailableError("too many writers to this network at once; send again")

    return until_done
