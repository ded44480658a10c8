"""The hour that the clock shows twice: which of its two passes each row belongs to."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from perone.model.schedule import DAY
from perone.traces.options import RepeatedHour
from perone.traces.piece import Piece
from perone.traces.times import Stamp, is_repeated


@dataclass
class Passes:
    """Places one file's rows.

    Attributes:
        times: the wall clock's time of each of the file's stamps.
        written_at: when the file was written, in epoch seconds.
        reached: the newest instant of a repeated hour that each cell has had. It is kept up.
    """

    zone: ZoneInfo
    times: dict[Stamp, datetime]
    written_at: float
    reached: dict[str, float]

    def placed(self, piece: Piece, choice: RepeatedHour | None) -> tuple[Piece | None, int]:
        """The piece with such times made instants, and how many values `choice` leaves out."""
        times = [self.times[stamp] for stamp in piece.stamps]
        twice = [is_repeated(time, self.zone) for time in times]
        if choice == RepeatedHour.MEAN or not any(twice):
            return piece, 0
        rows, columns = piece.cells or np.indices(piece.demand.shape).reshape(2, -1)
        early, late = (
            np.array([t.replace(tzinfo=t.tzinfo or self.zone, fold=f).timestamp() for t in times])[
                rows
            ]
            for f in (0, 1)
        )
        is_twice, is_second = early < late, np.zeros(len(rows), np.bool_)
        is_summer = np.array([stamp.is_summer for stamp in piece.stamps])[rows]
        for column in np.unique(columns[is_twice]):
            cell, own = piece.locations[column], np.flatnonzero(columns == column)
            if early[own[0]] > early[own[-1]] and _falls(early[own].tolist()):
                own = own[::-1]
            doubted = own[is_twice[own]]
            is_second[doubted] = (
                ~is_summer[doubted]
                if is_summer.any()
                else self._are_second(cell, early[doubted].tolist(), late[doubted[0]], early[own])
            )
            self.reached[cell] = float(np.where(is_second, late, early)[doubted].max())
        kept = ~{RepeatedHour.SKIP: is_twice, RepeatedHour.FIRST: is_second}.get(
            choice or RepeatedHour.MEAN, np.zeros_like(is_twice)
        )
        if not kept.any():
            return None, len(kept)
        instants = np.where(is_second, late, early)[kept]
        _, first, places = np.unique(
            (2 * rows + is_second)[kept], return_index=True, return_inverse=True
        )
        origins = rows[kept][first]
        moments = [datetime.fromtimestamp(instant, UTC) for instant in instants[first]]
        lines = piece.lines and np.repeat(piece.lines, len(rows) // len(piece.lines))[kept].tolist()
        return replace(
            piece,
            stamps=[Stamp(moment, moment) for moment in moments],
            place=lambda index: piece.place(origins[index]),
            demand=piece.demand.ravel()[kept],
            cells=(places, columns[kept]),
            periods=piece.periods and [piece.periods[row] for row in origins],
            lines=lines,
        ), int((~kept).sum())

    def _are_second(
        self, cell: str, times: list[float], first_as_late: float, every: np.ndarray
    ) -> list[bool]:
        """For a cell's `times` in the hour, read as first passes, among `every` time it has."""
        turn = next((k for k in range(1, len(times)) if times[k] <= times[k - 1]), None)
        if turn:
            counts = Counter(times)
            return [
                times.index(time) < k if counts[time] > 1 else k >= turn
                for k, time in enumerate(times)
            ]
        if every.min() < times[0] or every.max() > times[-1]:
            return [bool(every.min() == times[0])] * len(times)
        hour, since = first_as_late - times[0], self.written_at - first_as_late
        reached = self.reached.get(cell, 0) - times[0]
        # A file cannot report a pass that had not begun when it was written.
        return [0 <= reached < 2 * hour and not -DAY < since < 0] * len(times)


def _falls(times: Sequence[float]) -> bool:
    """Whether the newest rows come first, which one step back of the clock does not show."""
    steps = np.diff(times)
    return int((steps < 0).sum()) > max(int((steps > 0).sum()), 1)
