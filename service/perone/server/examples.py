"""The OpenAPI document's examples: one exchange for each kind of network, which a test repeats."""

KINDS = {"neighbours": "Steering from cell loads", "locations": "From demand per location"}

_DOCUMENT = {
    "access_points": [{"id": "ap1"}, {"id": "ap2"}],
    "locations": [{"id": "square"}],
    "links": [
        {"location": "square", "access_point": "ap1", "rate_bps": 10},
        {"location": "square", "access_point": "ap2", "rate_bps": 10},
    ],
}
_STATUS = {
    "version": 1,
    "slots": 1,
    "last_slot": "2013-11-04T08:40:00+00:00",
    "cost": 0.5,
    "violations": 0,
    "regret_bound": 0,
    "baseline_cost": 0.5,
    "baseline_violations": 0,
    "learners": {"perone": {"slots": 1, "cost": 0.5, "violations": 0}},
    "unavailable": [],
    "unserved": [],
    "unserved_demand": 0,
    "measured_slots": 0,
    "measured_cost": 0,
    "measured_violations": 0,
    "notices": [],
}

_OBSERVATION = {"time": "2013-11-04T08:40:00Z", "demand": {"square": 5}}
_SCORE = {
    "time": "2013-11-04T08:40:00+00:00",
    "zone": 8,
    "cost": 0.5,
    "loads": {"ap1": 0.25, "ap2": 0.25},
    "violations": [],
    "baseline_cost": 0.5,
    "unmeasured": 0,
    "version": 1,
}
_ASSOCIATION = {
    "time": "2013-11-04T08:50:00+00:00",
    "zone": 8,
    "version": 1,
    "unserved": [],
    "learner": "perone",
    "shares": {"square": {"ap1": 0.5, "ap2": 0.5}},
}


_CELLS = {
    "access_points": [{"id": "north"}, {"id": "south"}],
    "neighbours": [{"from": "north", "to": "south"}, {"from": "south", "to": "north"}],
    "learner": {"kind": "predictive"},
}
_LOADS = {"north": 0.95, "south": 0.3}
_MEASURED = {"cost": 2.6, "loads": _LOADS, "violations": ["north"]}
_OFFSETS = [
    {"from": "north", "to": "south", "offset_db": 3},
    {"from": "south", "to": "north", "offset_db": -3},
]
_WHY = {
    "previous_db": 0,
    "reason": "load",
    "expected_loads": {"north": 0.79, "south": 0.49},
    "loads_if_unchanged": _LOADS,
}
_CELLS_SCORE = (
    _SCORE
    | _MEASURED
    | {
        "baseline_cost": 2.6,
        "measured": _MEASURED,
        "offset_changes": 0,
        "offsets_basis": "baseline",
    }
)
_CELLS_ASSOCIATION = {
    **{field: value for field, value in _ASSOCIATION.items() if field != "shares"},
    "learner": "predictive",
    "offsets": _OFFSETS,
    "changes": [offset | _WHY for offset in _OFFSETS],
}
_CELLS_STATUS = _STATUS | {
    "cost": 2.6,
    "violations": 1,
    "regret_bound": 3.98,
    "baseline_cost": 2.6,
    "baseline_violations": 1,
    "learners": {
        kind: {"slots": 1, "cost": 2.33, "violations": 1} for kind in ("perone", "predictive")
    },
    "measured_slots": 1,
    "measured_cost": 2.6,
    "measured_violations": 1,
    "offset_changes": 0,
    "assumed_slots": 0,
}

DOCUMENTS = {"neighbours": _CELLS, "locations": _DOCUMENT}
LINKS = {"locations": _DOCUMENT["links"]}
OBSERVATIONS = {
    "neighbours": {"time": _OBSERVATION["time"], "loads": _LOADS},
    "locations": _OBSERVATION,
}
ASSOCIATIONS = {"neighbours": _CELLS_ASSOCIATION, "locations": _ASSOCIATION}
ANSWERS = {
    kind: {"slot": score, "duplicate": False, "next": ASSOCIATIONS[kind], "notices": []}
    for kind, score in (("neighbours", _CELLS_SCORE), ("locations", _SCORE))
}
STATUSES = {"neighbours": _CELLS_STATUS, "locations": _STATUS}
REPORTS = {
    "neighbours": {"time": _ASSOCIATION["time"], "offsets": _OFFSETS, "how": "written", "by": "son"}
}
SWITCHES = {"neighbours": {"mode": "on", "locked_cells": [], "hours": ["07:00-23:00"]}}
CLAIMS = {"neighbours": {"name": "son on host-1", "token": "any-text-that-only-it-knows"}}
