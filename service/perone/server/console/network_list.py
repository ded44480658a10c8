"""The table of all networks. It reads their totals alone."""

from dataclasses import dataclass, field, replace
from functools import partial

from perone.engine.any_network import AnyNetwork
from perone.engine.stored_values import MODEL_CONTRADICTED, Totals
from perone.errors import PeroneError
from perone.server.use_cases.catalogue import Catalogue
from perone.server.use_cases.overview import read_each

_STOPPED_AFTER_SLOTS = 3


@dataclass(frozen=True)
class Health:
    """How a network is doing at the instant `now`, or the `error` that keeps it from being read."""

    id: str
    now: int
    totals: Totals = field(default_factory=Totals)
    error: str | None = None

    @property
    def feed_age_seconds(self) -> int | None:
        return self.now - self.totals.observed_at if self.totals.observed_at else None

    @property
    def feed_stopped(self) -> bool:
        longest = _STOPPED_AFTER_SLOTS * (self.totals.last_slot_seconds or 0)
        return (self.feed_age_seconds or 0) > longest > 0

    @property
    def overloaded(self) -> int:
        return self.totals.last_overloaded or 0

    @property
    def is_measured(self) -> bool:
        """Whether cells reported their loads in the newest slot."""
        return bool(len(self.totals.last_gaps))

    @property
    def is_watching(self) -> bool:
        told = self.totals.watching
        return self.totals.last_applied == "strongest" if told is None else told

    @property
    def state(self) -> str:
        """In a word or three, unless it simply steers."""
        words = {"off": "off", "trial": "in a trial"}
        return words.get(self.totals.mode, "only watching" * self.is_watching)

    @property
    def is_contradicted(self) -> bool:
        return any(notice.code == MODEL_CONTRADICTED for notice in self.totals.notices)

    @property
    def trouble(self) -> tuple[bool, bool, int, int, int]:
        """Greater is worse. A stopped feed comes before overloads, since it hides them."""
        down, notices = len(self.totals.down), len(self.totals.notices)
        return bool(self.error), self.feed_stopped, self.overloaded, down, notices


def rows(catalogue: Catalogue, now: int) -> list[Health]:
    """Worst first, and otherwise by id."""
    found = read_each(catalogue.store.names(), partial(_totals, catalogue))
    healths = [
        Health(name, now, error=str(each))
        if isinstance(each, PeroneError)
        else Health(name, now, each)
        for name, each in found.items()
    ]
    return sorted(healths, key=lambda health: health.trouble, reverse=True)


def _totals(catalogue: Catalogue, name: str) -> Totals:
    totals = catalogue.store.revision(name).totals
    if totals.slots and totals.last_overloaded is None:  # An earlier release stored them.
        return completed(totals, catalogue.network(name)[1])
    return totals


def completed(totals: Totals, network: AnyNetwork) -> Totals:
    """With the figures of the newest slot that earlier releases did not keep."""
    if totals.last_overloaded is not None:
        return totals
    overloaded = int(network.objective.violated(totals.last_loads).sum())
    return replace(
        totals, last_overloaded=overloaded, last_slot_seconds=network.schedule.slot_seconds
    )
