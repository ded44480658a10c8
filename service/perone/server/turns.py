"""Documents and backups take turns, so that they leave memory and threads for the feed."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from starlette.concurrency import run_in_threadpool

from perone.server.memory_limit import LARGE_BYTES, refusing_without_memory

Result = TypeVar("Result")


class Turns:
    """One large input at a time, beside a few small ones. Those that wait hold no thread."""

    def __init__(self) -> None:
        self._large, self._small = asyncio.Semaphore(1), asyncio.Semaphore(4)

    async def run(self, field: str, size_bytes: int, work: Callable[[], Result]) -> Result:
        """Do the work on the input called `field`, in a thread."""
        async with self._large if size_bytes > LARGE_BYTES else self._small:
            with refusing_without_memory(field):
                return await run_in_threadpool(work)
