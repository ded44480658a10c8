"""Every export, behind one interface.

To add one, write its function, list it in `EXPORTS`, and give it a route in
`perone.server.routes.solves`.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field

from perone.errors import InvalidError
from perone.exports import a1, assignment, offsets
from perone.exports.appraisal import appraise
from perone.exports.relations import fit_relation_offsets
from perone.model import replies
from perone.model.checks import links_in_force
from perone.model.document import NetworkDocument
from perone.model.network import Network
from perone.model.objective import Floats


@dataclass(frozen=True, eq=False)
class ExportInputs:
    """Everything that an export may depend on.

    Attributes:
        network: the network, including which access points are down.
        shares: [links], the association to export.
        recent: [slots, locations], the demand to fit the export to. It needs at least one slot.
        document: returns the network's document. Only an export that needs the document calls it.
        current: each location's present access point. A location that is left out is on strongest
            signal.
        current_offsets: the offsets in force, in dB by (from, to). An offset that is left out is 0.
        policy_options: which A1 policies to export, and under which ids.
    """

    network: Network
    shares: Floats
    recent: Floats
    document: Callable[[], NetworkDocument]
    current: Mapping[str, str] = field(default_factory=dict)
    current_offsets: Mapping[tuple[str, str], float] = field(default_factory=dict)
    policy_options: a1.PolicyOptions = a1.ALL_POLICIES


@dataclass(frozen=True, eq=False)
class FittedExport:
    """An export's own JSON `fields`, and the `shares` [links] that result from applying them."""

    fields: dict[str, object]
    shares: Floats


@dataclass(frozen=True)
class Exporter:
    """One kind of export: the pure function that fits it, and the type of its reply."""

    fit: Callable[[ExportInputs], FittedExport]
    reply: type[replies.Export]


def _fit_assignment(inputs: ExportInputs) -> FittedExport:
    """Fit one access point to each location, and count what moves from the current assignment."""
    network = inputs.network
    current = links_in_force(network, inputs.current)
    assigned = assignment.assign(network, inputs.shares, inputs.recent, current)
    count, ratio = assignment.moved(network, current, assigned, inputs.recent)
    serving = zip(network.locations, network.serving(assigned).tolist(), strict=True)
    by_location = {location: network.access_points[j] for location, j in serving if j >= 0}
    moved = {"locations": count, "traffic_ratio": ratio}
    return FittedExport({"assignment": by_location, "moved": moved}, assigned)


def _fit_offsets(inputs: ExportInputs) -> FittedExport:
    """Fit offsets both per cell and per relation. The returned shares are those per cell."""
    network, recent, current_db = inputs.network, inputs.recent, inputs.current_offsets
    offsets_db = offsets.fit_offsets(network, recent)
    by_access_point = dict(zip(network.access_points, map(int, offsets_db), strict=True))
    shares = offsets.under_offsets(network, offsets_db)
    cells, by_relation, relation_shares = fit_relation_offsets(network, recent, current_db)
    fields: dict[str, object] = {
        "unit": "dB",
        "offsets_db": by_access_point,
        "offsets": cells.named(by_relation),
        "offsets_recent": asdict(appraise(network, relation_shares, recent)),
    }
    return FittedExport(fields, shares)


def _fit_a1_policies(inputs: ExportInputs) -> FittedExport:
    """Fit A1 policies for the users and slices that the document names."""
    document, options = inputs.document(), inputs.policy_options
    steering = a1.steer(document, inputs.network, inputs.shares, inputs.recent, options)
    fields: dict[str, object] = {
        "policies": steering.policies,
        "uncovered": steering.uncovered,
        "policy_type_id": replies.POLICY_TYPE_ID,
    }
    return FittedExport(fields, steering.shares)


EXPORTS: Mapping[str, Exporter] = {
    "assignment": Exporter(_fit_assignment, replies.Assignment),
    "offsets": Exporter(_fit_offsets, replies.Offsets),
    "a1-policies": Exporter(_fit_a1_policies, replies.Policies),
}


def export(name: str, inputs: ExportInputs) -> dict[str, object]:
    """Fit the export of this `name`, and return the fields of its reply as plain JSON.

    The caller adds the fields `time`, `zone`, `version` and `unserved`. Beside the export's own
    fields there is `recent`, which gives the modelled cost and violations on the recent demand for
    the export, for the exact shares and for strongest signal.
    """
    if name not in EXPORTS:
        raise InvalidError("export", f"{name!r} is not one of {', '.join(EXPORTS)}")
    network, recent = inputs.network, inputs.recent
    if not len(recent):
        raise InvalidError("recent", "an export is fitted to recent demand: give one slot or more")
    fitted = EXPORTS[name].fit(inputs)
    compared = {"export": fitted.shares, "exact": inputs.shares, "strongest": network.strongest}
    totals = {key: asdict(appraise(network, shares, recent)) for key, shares in compared.items()}
    return {"recent": {"slots": len(recent), **totals}, **fitted.fields}
