"""The examples in the OpenAPI document.

They form one short conversation for each kind of network: define it, report a slot, and read the
results. A test replays both conversations against the service. `REQUESTS` holds request bodies and
`ANSWERS` the bodies of 200 responses, by operation id and then by kind of network.
"""

KINDS = {"neighbours": "Steering from cell loads", "locations": "From demand per location"}

# A network of locations: one square, which two access points serve equally well.
_LOCATIONS_DOCUMENT = {
    "access_points": [{"id": "ap1"}, {"id": "ap2"}],
    "locations": [{"id": "square"}],
    "links": [
        {"location": "square", "access_point": "ap1", "rate_bps": 10},
        {"location": "square", "access_point": "ap2", "rate_bps": 10},
    ],
}
_LOCATIONS_STATUS = {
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
_LOCATIONS_SCORE = {
    "time": "2013-11-04T08:40:00+00:00",
    "zone": 8,
    "cost": 0.5,
    "loads": {"ap1": 0.25, "ap2": 0.25},
    "violations": [],
    "baseline_cost": 0.5,
    "unmeasured": 0,
    "version": 1,
}

# A network of neighbours: an overloaded cell beside a quiet one.
_NEIGHBOURS_DOCUMENT = {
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
_EXPLANATION = {
    "previous_db": 0,
    "reason": "load",
    "expected_loads": {"north": 0.79, "south": 0.49},
    "loads_if_unchanged": _LOADS,
}
_NEIGHBOURS_SCORE = _LOCATIONS_SCORE | {
    **_MEASURED,
    "baseline_cost": 2.6,
    "measured": _MEASURED,
    "offset_changes": 0,
    "offsets_basis": "baseline",
}
_NEIGHBOURS_STATUS = _LOCATIONS_STATUS | {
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

_NEXT_SLOT = {"time": "2013-11-04T08:50:00+00:00", "zone": 8, "version": 1, "unserved": []}
_ASSOCIATIONS: dict[str, object] = {
    "neighbours": {
        **_NEXT_SLOT,
        "learner": "predictive",
        "offsets": _OFFSETS,
        "changes": [offset | _EXPLANATION for offset in _OFFSETS],
    },
    "locations": _NEXT_SLOT | {"learner": "perone", "shares": {"square": {"ap1": 0.5, "ap2": 0.5}}},
}
_REPORT = {"time": _NEXT_SLOT["time"], "offsets": _OFFSETS, "how": "written", "by": "son"}
_CLAIM = {"name": "son on host-1", "token": "any-text-that-only-it-knows"}

REQUESTS: dict[str, dict[str, object]] = {
    "put_network": {"neighbours": _NEIGHBOURS_DOCUMENT, "locations": _LOCATIONS_DOCUMENT},
    "post_observation": {
        "neighbours": {"time": "2013-11-04T08:40:00Z", "loads": _LOADS},
        "locations": {"time": "2013-11-04T08:40:00Z", "demand": {"square": 5}},
    },
    # The remaining requests are not part of the conversations.
    "patch_access_point": {kind: {"available": False} for kind in KINDS},
    "post_settings": {"neighbours": _REPORT},
    "patch_steering": {"neighbours": {"mode": "on", "locked_cells": [], "hours": ["07:00-23:00"]}},
    "put_changes": {"neighbours": {"gone": [{"from": "north", "to": "south"}]}},
    "put_follower": {"neighbours": _CLAIM},
    "post_what_if": {"locations": {"demand": {"square": 12}, "hard_limit": True}},
    "post_assignment": {"locations": {"current": {"square": "ap2"}}},
    "post_offsets": {"locations": {"current": [{"from": "ap1", "to": "ap2", "offset_db": 4}]}},
}
ANSWERS: dict[str, dict[str, object]] = {
    "post_observation": {
        kind: {"slot": score, "duplicate": False, "next": _ASSOCIATIONS[kind], "notices": []}
        for kind, score in (("neighbours", _NEIGHBOURS_SCORE), ("locations", _LOCATIONS_SCORE))
    },
    "get_association": _ASSOCIATIONS,
    "get_status": {"neighbours": _NEIGHBOURS_STATUS, "locations": _LOCATIONS_STATUS},
    "get_links": {"locations": _LOCATIONS_DOCUMENT["links"]},
}
