"""A folder of numbered files, for an operator's tools to apply in the order of their names."""

from abc import abstractmethod
from datetime import UTC
from pathlib import Path

from perone.files import atomic_write
from perone.follower.journal import Journal
from perone.follower.targets.interface import Batch, Outcome, Target


class FolderTarget(Target):
    """Each batch is one file with this `suffix`, which appears whole."""

    def __init__(self, folder: Path, suffix: str) -> None:
        self._folder, self._suffix = folder, suffix

    @abstractmethod
    def content(self, journal: Journal, batch: Batch) -> bytes: ...

    def write(self, journal: Journal, batch: Batch) -> Outcome:
        content, time = self.content(journal, batch), batch.time.astimezone(UTC)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)  # It may have been archived.
            name = f"offsets-{self._number(batch):06}-{time:%Y%m%dT%H%MZ}{self._suffix}"
            with atomic_write(self._folder / name, sole_writer=True) as file:
                file.write(content)
        except OSError as error:
            pairs = frozenset((each.source, each.to) for each in batch.writes)
            return Outcome(f"no file could be written in {self._folder}: {error.strerror}", pairs)
        return Outcome(f"wrote {self._folder / name}")

    def _number(self, batch: Batch) -> int:
        """Names must sort in the order of writing, even after another follower's files."""
        numbers = (path.name.split("-")[1] for path in self._folder.glob("offsets-*-*"))
        return max([batch.number, *(int(n) + 1 for n in numbers if n.isdecimal())])
