"""Finding the members of some groups, where each group's members lie side by side in an array."""

import numpy as np
from numpy.typing import NDArray


def spanned(
    first: NDArray[np.intp], end: NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Every index from each `first` up to its `end`, and the place of the span that it is from."""
    counts = end - first
    place = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(place)) + (end - np.cumsum(counts))[place], place
