"""Made-up users who move through the made-up radio network, and the harm that offsets can do them.

Event A3 fires until it rests, on noisy signals, so users can bounce and circle. A link that is too
weak is lost: a drop, and a failed handover toward that cell.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from perone.model.cells import Indices, sum_by
from perone.model.objective import Floats
from perone.simulation.made_up_radio import HYSTERESIS_DB, NOISE_DBM, MadeUpRadio

_SLOT_SECONDS, _FIRST_SLOT = 600, 1_704_067_200
_SPEEDS_M_S, _SPEED_ODDS = (0, 1.3, 12), (0.5, 0.3, 0.2)  # At rest, on foot and in cars.
_LEAST_SENT = 0.5  # Of a full cell's interference.
_NOISE_DB, _LOST_BELOW_DB, _MOST_FIRINGS = 1.0, -8.0, 7
_USUAL_FAILURES, _USUAL_DROPS = 0.01, 0.003  # From causes other than the signal.
_MEGAHERTZ, _FULLEST = 20, 0.97


@dataclass(frozen=True, eq=False)
class Slot:
    """The true, `offered` load [cells], what an observation takes, and how many users `circled`."""

    offered: Floats
    load: Floats
    counters: dict[str, dict[str, float]]
    relation_counters: list[dict[str, Any]]
    circled: int


class MovingUsers:
    """Play its slots in order. Signals are looked at in so many `steps` a slot.

    The users ask for `traffic` times the radio network's own.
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
        self.time_ms = 1000 * (_FIRST_SLOT + _SLOT_SECONDS * np.arange(len(radio.demand)))
        self._homes, self._phases = rng.choice(radio.squares, users), rng.random(users)
        speeds = rng.choice(_SPEEDS_M_S, users, p=_SPEED_ODDS)
        self._radii_m = rng.uniform(50, 250, users) * (speeds > 0)
        self._turns_a_second = speeds / (2 * np.pi * np.maximum(self._radii_m, 1))
        self._squares = KDTree(np.c_[radio.squares.real, radio.squares.imag])
        self._serving: Indices | None = None
        self._loads = np.full(len(self.ids), 0.3)

    def document(self) -> dict[str, Any]:
        return self._radio.document.model_dump(exclude_none=True)

    def play(self, slot: int, offsets_db: Floats) -> Slot:
        """Under `offsets_db` [from, to]."""
        radio, rng, size = self._radio, np.random.default_rng([self._seed, 2, slot]), len(self.ids)
        bonus_db = np.full((size, size), -np.inf)
        bonus_db[radio.relations] = offsets_db[radio.relations] - HYSTERESIS_DB
        np.fill_diagonal(bonus_db, 0)
        tried, failed = np.zeros((2, size, size))
        offered, volume, connections, drops = np.zeros((4, size))
        circled, users = 0, np.arange(len(self._homes))
        for square in self._places(slot):
            signal_dbm = radio.signal_dbm[square]
            strongest = signal_dbm.argmax(axis=1)
            heard_dbm = signal_dbm + rng.normal(0, _NOISE_DB, signal_dbm.shape)
            first = strongest if self._serving is None else self._serving
            # Where no relation leads to a far better cell, a user finds it by itself.
            is_astray = signal_dbm[users, strongest] - signal_dbm[users, first] > 15
            serving, restless = _rest(
                np.where(is_astray, strongest, first), heard_dbm, bonus_db, tried
            )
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
            volume += sum_by(serving, asked, size) * _MEGAHERTZ * _SLOT_SECONDS / self._steps
            circled += restless
        failed += rng.binomial(tried.astype(int), _USUAL_FAILURES)
        drops += rng.binomial((connections - drops).astype(int), _USUAL_DROPS)
        # Downloads share a cell evenly, so each takes longer as the cell fills.
        busy = np.clip(offered, 1e-9, _FULLEST)
        mbps = volume / (_SLOT_SECONDS * busy / (1 - busy) * np.maximum(offered / _FULLEST, 1))
        counters = {"volume_mbit": volume, "throughput_mbps": mbps}
        counters |= {"connections": connections, "drops": drops}
        return Slot(
            offered,
            np.minimum(offered, 1),
            {
                name: dict(zip(self.ids, each.tolist(), strict=True))
                for name, each in counters.items()
            },
            [
                {"from": self.ids[j], "to": self.ids[k]}
                | {"handovers": max(tried[j, k], failed[j, k]), "handover_failures": failed[j, k]}
                for j, k in zip(*radio.relations, strict=True)
            ],
            circled,
        )

    def _places(self, slot: int) -> Indices:
        """[steps, users]: each one's square. Those who move go round and round their home."""
        seconds = _SLOT_SECONDS * (slot + np.arange(self._steps)[:, None] / self._steps)
        turns = self._phases + self._turns_a_second * seconds
        where = self._homes + self._radii_m * np.exp(2j * np.pi * turns)
        return np.asarray(self._squares.query(np.stack([where.real, where.imag], -1))[1], np.intp)

    def _sinr(self, signal_dbm: Floats, serving: Indices) -> Floats:
        """A cell interferes as much as it sent a step ago."""
        signal_mw, sending = 10 ** (signal_dbm / 10), np.clip(self._loads, _LEAST_SENT, 1)
        wanted_mw = signal_mw[np.arange(len(serving)), serving]
        others_mw = signal_mw @ sending - wanted_mw * sending[serving]
        return np.asarray(wanted_mw / (others_mw + 10 ** (NOISE_DBM / 10)))


def _rest(
    serving: Indices, heard_dbm: Floats, bonus_db: Floats, tried: Floats
) -> tuple[Indices, int]:
    """Each user's cell once A3 rests, and for how many it never does. It counts in `tried`."""
    serving, users = serving.copy(), np.arange(len(serving))
    for _ in range(_MOST_FIRINGS):
        best = (heard_dbm[users] + bonus_db[serving[users]]).argmax(axis=1)
        users, best = users[best != serving[users]], best[best != serving[users]]
        np.add.at(tried, (serving[users], best), 1)
        serving[users] = best
    return serving, len(users)
