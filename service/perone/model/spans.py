"""Lists the indices in many ranges at once, without a loop in Python."""

import numpy as np
from numpy.typing import NDArray


def spanned(
    first: NDArray[np.intp], end: NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the indices of all the ranges `first[k]:end[k]`, joined, and the k of each index.

    For example, `first` [2, 7] and `end` [4, 8] give [2, 3, 7] and [0, 0, 1].
    """
    counts = end - first
    place = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(place)) + (end - np.cumsum(counts))[place], place
