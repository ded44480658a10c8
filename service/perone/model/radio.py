"""Computes the links of a network and their rates from geometry, by Shannon's formula.

`Radio.links` is the entry point. It works through the locations in blocks. On each carrier it makes
a shortlist of cells with a quick formula, and computes their rates with the exact one. It then
chooses each location's links from all the carriers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from perone.model.fields import Count, Strict
from perone.model.objective import Floats
from perone.model.transmitters import Transmitters

_PAIRS_AT_ONCE = 50_000  # Two arrays of this size stay in the processor's cache.
_LINKS_AT_ONCE = 500_000  # This bounds the memory of one block of locations.
_LONGEST_SHORTLIST = 64  # Beyond this, sorting all cells is as quick as picking them one by one.
_ROUNDING = 1e-9  # Scores with a smaller relative difference may be a tie.


class Reception(NamedTuple):
    """A few links for each location: the cell's index, the rate and the received power.

    Every field is [locations, links per location].
    """

    cell: NDArray[np.intp]
    rate_bps: Floats
    received_mw: Floats

    def pick(self, columns: NDArray[np.intp]) -> "Reception":
        """Return only some links of each location. `columns` is [locations, links to keep]."""
        rows = np.arange(len(columns))[:, None]
        return Reception._make(values[rows, columns] for values in self)


def signal_db(rate_bps: Floats, bandwidth_hz: float) -> Floats:
    """Return a signal level in dB for each rate C, by inverting Shannon's formula.

    The level is the link's part of all the power that its location receives, 1 − 2^(−C/W), where W
    is the bandwidth.
    """
    return np.asarray(10 * np.log10(-np.expm1(-np.log(2) * rate_bps / bandwidth_hz)))


class Radio(Strict):
    """The model that computes each link's rate C from positions and powers.

    C = W log2(1 + G P / (W N0 + I)). W is the bandwidth, N0 the noise density and P the access
    point's power. The gain G is the distance in metres, at least `min_distance_m`, to the power of
    −`path_loss_exponent`. I is the sum of G P over the other access points on the same carrier.
    Each location gets at most `candidates` links.
    """

    bandwidth_hz: float = Field(default=1e7, ge=1, le=1e12)
    noise_dbm_per_hz: float = Field(default=-174.0, ge=-300, le=0)
    path_loss_exponent: float = Field(default=3.0, gt=0, le=10)
    min_distance_m: float = Field(default=10.0, ge=1e-3, le=1e8)
    candidates: Count = 6

    def fastest(
        self, locations: Floats, sites: Floats, power_dbm: Floats
    ) -> tuple[NDArray[np.intp], Floats]:
        """Return each location's fastest sites and their rates, both [locations, candidates].

        This is `links` for omnidirectional sites on one carrier. `locations` and `sites` hold x and
        y in metres. The fastest site comes first.
        """
        zero, carrier = np.zeros(len(sites)), np.zeros(len(sites), np.intp)
        power_mw, bandwidth_hz = 10 ** (power_dbm / 10), zero + self.bandwidth_hz
        cells = Transmitters(sites, power_mw, zero, zero + np.inf, bandwidth_hz, carrier)
        return self.links(locations, cells)[:2]

    def links(self, locations: Floats, cells: Transmitters) -> Reception:
        """Return up to `candidates` links for each location, with the fastest link first.

        `locations` is [locations, 2], in metres. Only cells on the same carrier interfere. The
        links are chosen in this order: the fastest cell, the cell with the strongest signal, the
        fastest cell of each carrier that is received above the noise, and the next fastest cells.
        """
        members = [np.flatnonzero(cells.carrier == each) for each in np.unique(cells.carrier)]
        carriers = [(each, cells.take(each) if len(members) > 1 else cells) for each in members]
        width = sum(min(len(indices), self.candidates + 1) for indices in members)
        rows = max(1, min(_PAIRS_AT_ONCE // max(map(len, members)), _LINKS_AT_ONCE // width))
        blocks = []
        for first in range(0, len(locations), rows):
            found = []
            for indices, carrier in carriers:
                own = self._on_one_carrier(locations[first : first + rows], carrier)
                found.append(own._replace(cell=indices[own.cell]))
            blocks.append(self._candidates(found, cells))
        return Reception(*map(np.concatenate, zip(*blocks, strict=True)))

    def _noise_mw(self, bandwidth_hz: Floats) -> Floats:
        return np.asarray(bandwidth_hz * 10 ** (self.noise_dbm_per_hz / 10))

    def _rate_bps(self, received_mw: Floats, others_mw: Floats, bandwidth_hz: Floats) -> Floats:
        sinr = received_mw / (self._noise_mw(bandwidth_hz) + others_mw)
        return np.asarray(bandwidth_hz * np.log1p(sinr) / np.log(2))

    def _on_one_carrier(self, locations: Floats, cells: Transmitters) -> Reception:
        """Return links that include each location's fastest cells and its strongest cell.

        All the `cells` are on one carrier. The links are sorted by falling signal.
        """
        listed, rest_mw = self._shortlist(locations, cells)
        exponent = self.path_loss_exponent
        received = cells.received_mw(locations, listed, exponent, self.min_distance_m)
        order = np.argsort(-received, axis=1, kind="stable")
        received = np.take_along_axis(received, order, axis=1)
        kept = self.candidates if cells.has_one_bandwidth else len(cells)
        chosen = order[:, :kept]
        if listed.ndim > 1:
            chosen = np.take_along_axis(listed, chosen, axis=1)
        others = received.sum(axis=1, keepdims=True) - received[:, :kept]
        # Subtracting a dominant signal from the total would lose the rest to rounding.
        others[:, 0] = received[:, 1:].sum(axis=1)
        others += rest_mw
        bandwidth = cells.bandwidth_hz[0 if cells.has_one_bandwidth else chosen]
        received = received[:, :kept].copy()
        return Reception(chosen, self._rate_bps(received, others, bandwidth), received)

    def _shortlist(
        self, locations: Floats, cells: Transmitters
    ) -> tuple[NDArray[np.intp], Floats | float]:
        """Return the cells that may be among each location's links, and the power of the rest.

        The cells are [locations, some], or simply all [cells] if a shortlist would not save time.
        The rest are the cells off the list, whose summed power in mW counts as interference.
        """
        everything = np.arange(len(cells)), 0.0
        if len(cells) <= _LONGEST_SHORTLIST or self.candidates >= _LONGEST_SHORTLIST:
            return everything
        received = cells.all_received_mw(locations, self.path_loss_exponent, self.min_distance_m)
        rows, score, wanted = np.arange(len(locations)), received, self.candidates
        if not cells.has_one_bandwidth:
            others = received.sum(axis=1, keepdims=True) - received
            score, wanted = self._rate_bps(received, others, cells.bandwidth_hz), wanted + 1
            score[rows, received.argmax(axis=1)] = np.inf
        picked: list[NDArray[np.intp]] = []
        least = np.zeros(len(locations))  # The lowest score that ties with the last wanted cell's.
        while len(picked) < _LONGEST_SHORTLIST:
            best = score.argmax(axis=1)
            if len(picked) == wanted - 1:
                least = score[rows, best] * (1 - _ROUNDING)
            elif len(picked) >= wanted and (score[rows, best] < least).all():
                # No cell is left that could tie with a picked one.
                return np.sort(np.column_stack(picked)), received.sum(axis=1, keepdims=True)
            picked.append(best)
            score[rows, best] = received[rows, best] = 0
        return everything

    def _candidates(self, carriers: list[Reception], cells: Transmitters) -> Reception:
        """Merge the links of all carriers, and keep those that `links` describes."""
        if len(carriers) == 1 and cells.has_one_bandwidth:
            return carriers[0]
        found = Reception(*map(np.hstack, zip(*carriers, strict=True)))
        rows, start = np.arange(len(found.cell)), 0
        reaches = found.received_mw > self._noise_mw(cells.bandwidth_hz)[found.cell]
        priority = np.zeros(found.cell.shape, np.int8)
        for carrier in carriers:
            fastest = start + carrier.rate_bps.argmax(axis=1)
            priority[rows, fastest] = reaches[rows, fastest]
            start += carrier.cell.shape[1]
        by_rate = np.argsort(-found.rate_bps, axis=1, kind="stable")
        found, priority = found.pick(by_rate), np.take_along_axis(priority, by_rate, axis=1)
        priority[rows, found.received_mw.argmax(axis=1)] = 2
        priority[:, 0] = 3
        kept = np.argsort(-priority, axis=1, kind="stable")[:, : self.candidates]
        return found.pick(np.sort(kept))
