"""Made-up users who move through the made-up radio network, and the harm that offsets can do them.

Event A3 hands a user over again and again, on noisy signals, until no neighbour is better. So users
can bounce between two cells, or circle in a handover loop. A link that is too weak is lost, which
counts as a drop, and as a failed handover toward that cell.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from perone.model.cells import Indices, sum_by
from perone.model.matching import by_id
from perone.model.objective import Floats
from perone.simulation.made_up_radio import NOISE_DBM, SLOT_SECONDS, MadeUpRadio, handover_bonus_db

_FIRST_SLOT = 1_704_067_200  # Midnight UTC on 1 January 2024.
_SPEEDS_M_S = 0, 1.3, 12  # Users are at rest, on foot or in cars,
_SPEED_ODDS = 0.5, 0.3, 0.2  # with these probabilities.
_LEAST_SENT = 0.5  # Even an idle cell causes this fraction of a full cell's interference.
_NOISE_DB = 1.0  # The standard deviation of the error in a user's measurement of a signal.
_LOST_BELOW_DB = -8.0  # A link is lost below this SINR.
_MOST_HANDOVERS = 7  # A user who is in a handover loop stops after this many in one step.
_USUAL_FAILURES = 0.01  # This fraction of handovers fail for reasons other than the signal.
_USUAL_DROPS = 0.003  # This fraction of connections drop for reasons other than the signal.
_BANDWIDTH_MHZ = 20
_FULLEST = 0.97  # Above this load, the time of a download grows only in proportion to the load.


@dataclass(frozen=True, eq=False)
class Slot:
    """What happened in one simulated slot.

    Attributes:
        offered: [cells], the true load, which may exceed 1.
        load: [cells], the load as the cells report it, which is at most 1.
        counters, relation_counters: the fields of these names for an observation.
    """

    offered: Floats
    load: Floats
    counters: dict[str, dict[str, float]]
    relation_counters: list[dict[str, Any]]


class MovingUsers:
    """A simulator of single users. Its slots must be played in order, since users keep their cell.

    Args:
        users: the number of users.
        steps: how many times in a slot the users move and measure their signals.
        radio: the radio network. By default it is the `MadeUpRadio` of the same seed.
        traffic: the users' total demand, as a multiple of the radio network's own.

    Attributes:
        ids: the cells' ids.
        time_ms: [slots], each slot's start in epoch milliseconds.
    """

    def __init__(
        self,
        seed: int = 0,
        users: int = 500,
        steps: int = 6,
        radio: MadeUpRadio | None = None,
        traffic: float = 1.25,
    ) -> None:
        self._radio, self._seed, self._steps = radio or MadeUpRadio(seed), seed, steps
        radio, rng = self._radio, np.random.default_rng([seed, 1])
        self.ids, self._traffic_a_user = radio.cells, traffic * len(radio.squares) / users
        self.time_ms = 1000 * (_FIRST_SLOT + SLOT_SECONDS * np.arange(len(radio.demand)))
        self._homes, self._phases = rng.choice(radio.squares, users), rng.random(users)
        speeds = rng.choice(_SPEEDS_M_S, users, p=_SPEED_ODDS)
        self._radii_m = rng.uniform(50, 250, users) * (speeds > 0)
        self._turns_a_second = speeds / (2 * np.pi * np.maximum(self._radii_m, 1))
        self._squares = KDTree(np.c_[radio.squares.real, radio.squares.imag])
        self._serving: Indices | None = None
        self._loads = np.full(len(self.ids), 0.3)

    def document(self) -> dict[str, Any]:
        """Return the radio network's document as plain data."""
        return self._radio.document.model_dump(exclude_none=True)

    def play(self, slot: int, offsets_db: Floats) -> Slot:
        """Simulate the slot with this index under `offsets_db`, a matrix [from cell, to cell]."""
        radio, rng, size = self._radio, np.random.default_rng([self._seed, 2, slot]), len(self.ids)
        bonus_db = handover_bonus_db(size, radio.relations, offsets_db[radio.relations])
        tried, failed = np.zeros((2, size, size))
        offered, volume, connections, drops = np.zeros((4, size))
        users = np.arange(len(self._homes))
        for square in self._user_squares(slot):
            signal_dbm = radio.signal_dbm[square]
            strongest = signal_dbm.argmax(axis=1)
            heard_dbm = signal_dbm + rng.normal(0, _NOISE_DB, signal_dbm.shape)
            first = strongest if self._serving is None else self._serving
            # Where no relation leads to a far better cell, a user finds it by itself.
            is_astray = signal_dbm[users, strongest] - signal_dbm[users, first] > 15
            serving = _hand_over(np.where(is_astray, strongest, first), heard_dbm, bonus_db, tried)
            # A user whose link is too weak is dropped, and reconnects to the strongest cell.
            lost = self._sinr(signal_dbm, serving) < 10 ** (_LOST_BELOW_DB / 10)
            lost &= serving != strongest
            np.add.at(failed, (strongest[lost], serving[lost]), 1)
            drops += np.bincount(serving[lost], minlength=size)
            connections += np.bincount(serving, minlength=size)
            self._serving = serving = np.where(lost, strongest, serving)
            asked = radio.demand[slot, square] * self._traffic_a_user
            bits = radio.bits_a_hertz(self._sinr(signal_dbm, serving))
            self._loads = sum_by(serving, asked / bits, size)
            offered += self._loads / self._steps
            volume += sum_by(serving, asked, size) * _BANDWIDTH_MHZ * SLOT_SECONDS / self._steps
        failed += rng.binomial(tried.astype(int), _USUAL_FAILURES)
        drops += rng.binomial((connections - drops).astype(int), _USUAL_DROPS)
        # Downloads share a cell evenly, so each takes longer as the cell fills.
        busy = np.clip(offered, 1e-9, _FULLEST)
        mbps = volume / (SLOT_SECONDS * busy / (1 - busy) * np.maximum(offered / _FULLEST, 1))
        counters = {
            "volume_mbit": by_id(self.ids, volume),
            "throughput_mbps": by_id(self.ids, mbps),
            "connections": by_id(self.ids, connections),
            "drops": by_id(self.ids, drops),
        }
        relation_counters = [
            {"from": self.ids[j], "to": self.ids[k]}
            | {"handovers": max(tried[j, k], failed[j, k]), "handover_failures": failed[j, k]}
            for j, k in zip(*radio.relations, strict=True)
        ]
        return Slot(offered, np.minimum(offered, 1), counters, relation_counters)

    def _user_squares(self, slot: int) -> Indices:
        """Return each user's square [steps, users]. A user who moves circles around home."""
        seconds = SLOT_SECONDS * (slot + np.arange(self._steps)[:, None] / self._steps)
        turns = self._phases + self._turns_a_second * seconds
        where = self._homes + self._radii_m * np.exp(2j * np.pi * turns)
        return np.asarray(self._squares.query(np.stack([where.real, where.imag], -1))[1], np.intp)

    def _sinr(self, signal_dbm: Floats, serving: Indices) -> Floats:
        """Return each user's SINR as a ratio. A cell interferes by its load of the step before."""
        signal_mw, sending = 10 ** (signal_dbm / 10), np.clip(self._loads, _LEAST_SENT, 1)
        wanted_mw = signal_mw[np.arange(len(serving)), serving]
        others_mw = signal_mw @ sending - wanted_mw * sending[serving]
        return np.asarray(wanted_mw / (others_mw + 10 ** (NOISE_DBM / 10)))


def _hand_over(serving: Indices, heard_dbm: Floats, bonus_db: Floats, tried: Floats) -> Indices:
    """Return each user's cell after event A3 has stopped handing the user over.

    `heard_dbm` [users, cells] holds the measured signals. Every handover is added to `tried`
    [from cell, to cell] in place.
    """
    serving, users = serving.copy(), np.arange(len(serving))
    for _ in range(_MOST_HANDOVERS):
        best = (heard_dbm[users] + bonus_db[serving[users]]).argmax(axis=1)
        users, best = users[best != serving[users]], best[best != serving[users]]
        np.add.at(tried, (serving[users], best), 1)
        serving[users] = best
    return serving
