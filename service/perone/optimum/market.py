"""How locations answer to the access points' prices.

A location's cheapest cost min_j c_j is smoothed to (Σ c_j^−r)^(−1/r), which is concave in the
prices and has no unit. r is the sharpness.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from perone.model.network import Network
from perone.model.objective import Floats

NEAR = 10.0  # A link is near a tie while its share could be above exp(−NEAR).
_MOST_DENSE_ENTRIES, _MOST_DENSE_UNKNOWNS = 200_000, 120  # Up to here, dense algebra is quicker.


def excess(network: Network, log_price: Floats) -> Floats:
    """The logarithm of each link's cost over that of its location's cheapest."""
    return network.shortfall(network.log_rate - log_price[network.link_access_point])


class Market:
    """The locations with several `near` links. The others are a `fixed` load."""

    def __init__(self, network: Network, weight: Floats, near: np.ndarray, sharpness: float):
        self.sharpness, self.size = sharpness, len(network.access_points)
        links = np.flatnonzero(near & (weight > 0))
        location = network.link_location[links]
        single_link = np.bincount(location)[location] == 1
        fixed, links = links[single_link], links[~single_link]
        loads = np.bincount(network.link_access_point[fixed], weight[fixed], self.size)
        self.fixed = np.asarray(loads, np.float64)
        is_first = np.diff(location[~single_link], prepend=-1) > 0
        self.first, self.row = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self.column, self.log_weight = network.link_access_point[links], np.log(weight[links])

    def payments(self, log_price: Floats) -> tuple[Floats, Floats]:
        """Each link's part of its location's payment, and those payments."""
        log_cost = self.log_weight + log_price[self.column]
        if len(log_cost) == 2 * len(self.first):  # All are pairs, for which this is far quicker.
            least = np.minimum(log_cost[::2], log_cost[1::2])
        else:
            least = np.minimum.reduceat(log_cost, self.first)
        split = np.exp(np.maximum(self.sharpness * (least[self.row] - log_cost), -100))
        total = np.bincount(self.row, split)
        return split / total[self.row], np.exp(least - np.log(total) / self.sharpness)

    def spend(self, split: Floats, paid: Floats) -> Floats:
        """What each access point is paid."""
        return np.asarray(np.bincount(self.column, split * paid[self.row], self.size), np.float64)

    def coupling(self, split: Floats, paid: Floats) -> Floats:
        """Σ_i paid_i split_i split_iᵀ, [access points, access points]."""
        rows = self._rows(split, paid, np.ones(self.size, np.bool_))
        product = rows.T @ rows
        return np.asarray(product.toarray() if sparse.issparse(product) else product)

    def coupled(self, split: Floats, paid: Floats, values: Floats) -> Floats:
        """`coupling` times `values` [access points], without forming the matrix."""
        return self.spend(
            split, paid * np.bincount(self.row, split * values[self.column], len(paid))
        )

    def newton_step(
        self,
        split: Floats,
        paid: Floats,
        diagonal: Floats,
        wanted: Floats,
        free: NDArray[np.bool_],
        *,
        rough: bool = False,
    ) -> Floats:
        """Solve (diagonal − (sharpness + 1) × coupling) x = wanted, where x is 0 unless `free`.

        An access point is coupled to its few neighbours alone, so a large system is sparse. It must
        be positive definite. Raises `LinAlgError` if it is singular. One that is well
        conditioned can be solved `rough`, by conjugate gradients, in linear time.
        """
        step, rows = np.zeros(self.size), self._rows(split, paid, free)
        coupling = (self.sharpness + 1) * (rows.T @ rows)
        if not sparse.issparse(coupling) or free.sum() <= _MOST_DENSE_UNKNOWNS:
            step[free] = np.linalg.solve(np.diag(diagonal[free]) - coupling, wanted[free])
            return step
        matrix = sparse.diags_array(diagonal[free]) - coupling
        if rough:
            # Scaled to a diagonal of ones, so that one tolerance suits every access point.
            scale, scaled = matrix.diagonal() ** -0.5, sparse.csr_array(matrix, copy=True)
            scaled.data *= np.repeat(scale, np.diff(scaled.indptr)) * scale[scaled.indices]
            found, unsettled = cg(scaled, scale * wanted[free], rtol=1e-4, maxiter=200)
            if not unsettled:
                step[free] = scale * found
                return step
        try:
            factors = splu(
                sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        step[free] = factors.solve(wanted[free])
        return step

    def _rows(self, split: Floats, paid: Floats, kept: NDArray[np.bool_]) -> Any:
        """[locations, kept access points]: the matrix whose Gram matrix is their coupling."""
        links, shape = np.flatnonzero(kept[self.column]), (len(paid), int(kept.sum()))
        row, column = self.row[links], (np.cumsum(kept) - 1)[self.column[links]]
        entries = split[links] * np.sqrt(paid[row])
        if shape[0] * shape[1] > _MOST_DENSE_ENTRIES or shape[1] > _MOST_DENSE_UNKNOWNS:
            ends = np.cumsum(np.bincount(row, minlength=shape[0]))  # Links come by location.
            return sparse.csr_array((entries, column, np.r_[0, ends]), shape)
        dense = np.zeros(shape)
        dense[row, column] = entries
        return dense
