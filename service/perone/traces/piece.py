"""`Piece`, the common form in which every reader hands a file's values to `Sums`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from perone.model.objective import Floats
from perone.traces.measures import Measure
from perone.traces.times import Stamp


@dataclass(frozen=True, eq=False)
class Likeness:
    """A comparison of the rows of one file that share a time and a location.

    Attributes:
        copies: The numbers of the lines that equal an earlier line in every field.
        differing: The headings of the text columns in which such rows differ.
    """

    copies: NDArray[np.int64]
    differing: Sequence[str]


@dataclass(frozen=True, eq=False)
class Piece:
    """A block of a file's values, with their times and locations as the file wrote them.

    The values are either a full matrix or, if `cells` is given, a flat list of entries. A "cell" in
    this class is a position in the matrix of times by locations, and not a radio cell.

    Attributes:
        stamps: The times.
        place: A function from an index into `stamps` to its file and line, for messages.
        locations: The names of the locations.
        demand: The demand or loads, with NaN for unmeasured. Its shape is [stamps, locations], or
            [entries] if `cells` is given.
        cells: Each entry's index into `stamps`, and each entry's index into `locations`.
        by_country: Whether the file has a row for each calling country, as the Milano dataset does.
            Rows of one time and location are then summed without a check, and a location without a
            row is idle.
        is_summed: Whether each time and location is known to occur only once.
        periods: The length in seconds of each stamp's period, if the file states it.
        ends: Whether the stamps are the ends of their periods, and not the starts.
        measure: The columns or counters that the values came from, and their unit.
        empty: The number of values that were empty fields and were taken as 0.
        absent_is_unmeasured: Whether a location with no value at some time is unmeasured then, and
            not idle.
        lines: The line number of each of the table's rows in this piece. A PM file's objects are
            simply numbered from 0.
        likeness: A function that reads the file again to compare its repeated rows.
        time_column: The heading of a table's time column.
        location_columns: The headings of the columns that name a table's locations.
    """

    stamps: Sequence[Stamp]
    place: Callable[[int], str]
    locations: Sequence[str]
    demand: Floats
    cells: tuple[NDArray[np.intp], NDArray[np.intp]] | None = None
    by_country: bool = False
    is_summed: bool = False
    periods: Sequence[float] | None = None
    ends: bool = False
    measure: Measure | None = None
    empty: int = 0
    absent_is_unmeasured: bool = False
    lines: Sequence[int] | None = None
    likeness: Callable[[], Likeness] | None = None
    time_column: str = ""
    location_columns: tuple[str, ...] = ()
