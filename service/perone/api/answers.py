"""Results as JSON. Large answers go through orjson, far faster on arrays than pydantic."""

from collections.abc import Callable

import numpy as np
import orjson
from fastapi import Response

from perone.control.controller import Association, Outcome
from perone.model.messages import Format
from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.certificate import Solution
from perone.optimum.solve import Infeasible

_LEAST_NAMED_SHARE = 1e-9


def respond(content: object) -> Response:
    body = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, media_type="application/json")


def links(network: Network) -> list[dict[str, object]]:
    columns = network.link_location, network.link_access_point, network.link_rate_bps
    return [
        {"location": network.locations[i], "access_point": network.access_points[j], "rate_bps": c}
        for i, j, c in zip(*(column.tolist() for column in columns), strict=True)
    ]


def association(result: Association, form: Format) -> dict[str, object]:
    content = _when(result.network, result.slot) | {"version": result.version}
    return content | _shares(result.network, result.shares, form)


def outcome(result: Outcome, form: Format) -> dict[str, object]:
    network, receipt = result.next.network, result.receipt
    score = _when(network, receipt.slot) | _score(network, receipt.cost, receipt.loads)
    return {"slot": score, "duplicate": result.duplicate, "next": association(result.next, form)}


def optimum(
    network: Network, demand: Floats, found: Solution | Infeasible, form: Format
) -> dict[str, object]:
    if isinstance(found, Infeasible):
        return {"feasible": False, "access_points": found.access_points}
    return {
        "feasible": True,
        "lower_bound": min(found.lower_bound, found.cost),
        "converged": found.converged,
        **_score(network, found.cost, network.loads(found.shares, demand)),
        **_shares(network, lambda: found.shares, form),
    }


def _shares(network: Network, compute: Callable[[], Floats], form: Format) -> dict[str, object]:
    if form == "none":
        return {}
    shares = compute()
    if form == "compact":
        return {"shares": shares}
    shown = shares >= _LEAST_NAMED_SHARE
    columns = network.link_location[shown], network.link_access_point[shown], shares[shown]
    rows: list[dict[str, float]] = [{} for _ in network.locations]
    for i, j, share in zip(*(column.tolist() for column in columns), strict=True):
        rows[i][network.access_points[j]] = share
    return {"shares": dict(zip(network.locations, rows, strict=True))}


def _score(network: Network, cost: float, loads: Floats) -> dict[str, object]:
    violated = np.flatnonzero(network.objective.violated(loads))
    return {
        "cost": cost,
        "loads": dict(zip(network.access_points, loads.tolist(), strict=True)),
        "violations": [network.access_points[j] for j in violated],
    }


def _when(network: Network, slot: int) -> dict[str, object]:
    return {"time": network.schedule.local(slot).isoformat(), "zone": network.schedule.zone(slot)}
