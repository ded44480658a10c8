"""How a network of neighbours stands now, and what was measured in it: the top of its page."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from perone.engine import events
from perone.engine.lateness import present_slot
from perone.engine.neighbours import measured_answers
from perone.engine.neighbours.own_parts import TRIAL
from perone.engine.neighbours.standing import Standing
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.shapes import as_reply
from perone.engine.state import State
from perone.model import replies
from perone.steering.switch import Switch

_MOST_EVENTS = 6


@dataclass(frozen=True, eq=False)
class Overview:
    """`pause` is why all is held at the baseline now, and `counts` has relations by their state.

    `read_at` is when the equipment was last read, in epoch seconds; 0 for never.
    """

    switch: Switch
    pause: str | None
    is_watching: bool
    is_assumed: bool
    counts: dict[str, int]
    read_at: float
    days: replies.Days
    trial: replies.Trial | None
    events: list[replies.Event]

    @classmethod
    def of(cls, network: SteeredCells, state: State, now: float) -> "Overview":
        slot = present_slot(network, state.totals, now)
        standing, trial = Standing.of(network, state, slot), None
        if state.part(TRIAL):
            trial = as_reply(replies.Trial, measured_answers.trial(network, state))
        chosen = {
            "away from the baseline": standing.away,
            "pending": standing.pending,
            "foreign": standing.foreign,
            "capped": np.isfinite(standing.most_db),
        }
        newest = islice(events.newest_first(state), _MOST_EVENTS)
        return cls(
            network.switch(state),
            network.pause(state, slot),
            standing.is_watching,
            any(standing.basis(r) == "assumed" for r in np.flatnonzero(standing.away).tolist()),
            {words: int(each.sum()) for words, each in chosen.items()},
            float(standing.known.read_at.max(initial=0)) if standing.known else 0,
            as_reply(replies.Days, measured_answers.days(network, state)),
            trial,
            [as_reply(replies.Event, event | {"offsets": None}) for event in newest],
        )
