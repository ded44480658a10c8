"""Results as JSON. Large answers go through orjson, far faster on arrays than pydantic."""

import numpy as np
import orjson
from fastapi import Response

from perone.control.controller import Association, Outcome
from perone.model.messages import Format
from perone.model.network import Network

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
    network = result.network
    content = _when(network, result.slot) | {"version": result.version}
    if form == "compact":
        content["shares"] = result.shares()
    elif form == "named":
        shares = result.shares()
        shown = shares >= _LEAST_NAMED_SHARE
        columns = network.link_location[shown], network.link_access_point[shown], shares[shown]
        rows: list[dict[str, float]] = [{} for _ in network.locations]
        for i, j, share in zip(*(column.tolist() for column in columns), strict=True):
            rows[i][network.access_points[j]] = share
        content["shares"] = dict(zip(network.locations, rows, strict=True))
    return content


def outcome(result: Outcome, form: Format) -> dict[str, object]:
    network, receipt = result.next.network, result.receipt
    violated = np.flatnonzero(network.objective.violated(receipt.loads))
    score = _when(network, receipt.slot) | {
        "cost": receipt.cost,
        "loads": dict(zip(network.access_points, receipt.loads.tolist(), strict=True)),
        "violations": [network.access_points[j] for j in violated],
    }
    return {"slot": score, "duplicate": result.duplicate, "next": association(result.next, form)}


def _when(network: Network, slot: int) -> dict[str, object]:
    return {"time": network.schedule.local(slot).isoformat(), "zone": network.schedule.zone(slot)}
