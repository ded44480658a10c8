"""How locations respond to the access points' prices.

A link's cost c_j is its load times its access point's price. A location would pay min_j c_j. That
minimum is smoothed to (Σ c_j^−r)^(−1/r), which is concave in the prices and does not depend on
their unit. The exponent r is called the sharpness.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from perone.model.cells import sum_by
from perone.model.network import Network
from perone.model.objective import Floats

NEAR = 10.0  # A link is near a tie while its share could be above exp(−NEAR).
# Up to these sizes, dense linear algebra is quicker than sparse.
_MOST_DENSE_ENTRIES = 200_000
_MOST_DENSE_UNKNOWNS = 120


def excess(network: Network, log_price: Floats) -> Floats:
    """Return the logarithm of each link's cost over the cost of its location's cheapest link."""
    return network.shortfall(network.log_rate - log_price[network.link_access_point])


class Market:
    """The locations that have a real choice, because several of their links are near a tie.

    Args:
        weight: [links], each link's load if it carried all of its location's demand.
        near: [links], a mask of the links to consider.

    Attributes:
        size: the number of access points.
        fixed: [access points], the load of the locations that have only one near link.
        row, column, log_weight: for each near link of the other locations, the number of its
            location among them, its access point, and the logarithm of its weight.
        first: for each of those locations, the index of its first link in these three arrays.
    """

    def __init__(self, network: Network, weight: Floats, near: np.ndarray, sharpness: float):
        self.sharpness, self.size = sharpness, len(network.access_points)
        links = np.flatnonzero(near & (weight > 0))
        location = network.link_location[links]
        single_link = np.bincount(location)[location] == 1
        fixed, links = links[single_link], links[~single_link]
        self.fixed = sum_by(network.link_access_point[fixed], weight[fixed], self.size)
        is_first = np.diff(location[~single_link], prepend=-1) > 0
        self.first, self.row = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self.column, self.log_weight = network.link_access_point[links], np.log(weight[links])

    def payments(self, log_price: Floats) -> tuple[Floats, Floats]:
        """Return `split` and `paid`, which the other methods take, at these prices.

        `paid` is each location's smoothed payment. `split` is each link's fraction of that payment.
        """
        log_cost = self.log_weight + log_price[self.column]
        if len(log_cost) == 2 * len(self.first):  # With two links each, slices are far quicker.
            least = np.minimum(log_cost[::2], log_cost[1::2])
        else:
            least = np.minimum.reduceat(log_cost, self.first)
        split = np.exp(np.maximum(self.sharpness * (least[self.row] - log_cost), -100))
        total = np.bincount(self.row, split)
        return split / total[self.row], np.exp(least - np.log(total) / self.sharpness)

    def spend(self, split: Floats, paid: Floats) -> Floats:
        """Return the total payment that each access point receives."""
        return sum_by(self.column, split * paid[self.row], self.size)

    def coupling(self, split: Floats, paid: Floats) -> Floats:
        """Return the matrix Σ_i paid_i split_i split_iᵀ, [access points, access points]."""
        rows = self._rows(split, paid, np.ones(self.size, np.bool_))
        product = rows.T @ rows
        return np.asarray(product.toarray() if sparse.issparse(product) else product)

    def coupled(self, split: Floats, paid: Floats, values: Floats) -> Floats:
        """Return `coupling` times `values` [access points], without forming the matrix."""
        location_means = np.bincount(self.row, split * values[self.column], len(paid))
        return self.spend(split, paid * location_means)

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
        """Solve (diagonal − (sharpness + 1) × coupling) x = wanted, with x = 0 where not `free`.

        The system must be positive definite, and `LinAlgError` is raised if it is singular. A large
        system is sparse, because an access point is coupled only to its few neighbours. If it is
        also well conditioned, set `rough` to solve it by conjugate gradients in linear time.
        """
        step, rows = np.zeros(self.size), self._rows(split, paid, free)
        coupling = (self.sharpness + 1) * (rows.T @ rows)
        if not sparse.issparse(coupling) or free.sum() <= _MOST_DENSE_UNKNOWNS:
            step[free] = np.linalg.solve(np.diag(diagonal[free]) - coupling, wanted[free])
            return step
        matrix = sparse.diags_array(diagonal[free]) - coupling
        if rough:
            # Scale the matrix to a diagonal of ones, so that one tolerance suits all access points.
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
        """Return R [locations, kept access points], where RᵀR is the coupling between those."""
        links, shape = np.flatnonzero(kept[self.column]), (len(paid), int(kept.sum()))
        row, column = self.row[links], (np.cumsum(kept) - 1)[self.column[links]]
        entries = split[links] * np.sqrt(paid[row])
        if shape[0] * shape[1] > _MOST_DENSE_ENTRIES or shape[1] > _MOST_DENSE_UNKNOWNS:
            ends = np.cumsum(np.bincount(row, minlength=shape[0]))  # Links are sorted by row.
            return sparse.csr_array((entries, column, np.r_[0, ends]), shape)
        dense = np.zeros(shape)
        dense[row, column] = entries
        return dense
