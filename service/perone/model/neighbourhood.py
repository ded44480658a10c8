"""Builds a network of neighbours from its document. `build.build_network` calls this module."""

import numpy as np

from perone.errors import InvalidError
from perone.model.cells import Cells
from perone.model.document import NetworkDocument
from perone.model.handover import Handover
from perone.model.network import Network


def network_of_neighbours(document: NetworkDocument, ids: tuple[str, ...]) -> Network:
    """Return the network for a document that has `neighbours`, or raise an `InvalidError`.

    `ids` are the ids of the document's access points. The relations are in the result's `cells`.
    Each cell also stands in as a location with one link to itself, so that a trace has a column for
    it.
    """
    for field in "locations", "grid", "links", "radio":
        if getattr(document, field) is not None:
            raise InvalidError(field, f"give {field} or neighbours, not both")
    relations, handover = document.neighbours or [], document.handover or Handover()
    index = {id: position for position, id in enumerate(ids)}
    seen: set[tuple[str, str]] = set()
    for position, relation in enumerate(relations):
        field, pair = f"neighbours.{position}", (relation.source, relation.to)
        for end, id in zip(("from", "to"), pair, strict=True):
            if id not in index:
                raise InvalidError(f"{field}.{end}", f"unknown id {id!r}")
        if relation.source == relation.to:
            raise InvalidError(f"{field}.to", f"{relation.to!r} cannot be its own neighbour")
        if pair in seen:
            raise InvalidError(field, f"{relation.source!r} to {relation.to!r} is repeated")
        seen.add(pair)
    cells = Cells(
        ids,
        tuple(cell.carrier for cell in document.access_points),
        np.array([cell.bandwidth_hz for cell in document.access_points], np.float64),
        np.array([index[relation.source] for relation in relations], np.intp),
        np.array([index[relation.to] for relation in relations], np.intp),
        np.array([relation.handovers for relation in relations], np.float64),
        np.array([relation.offset_db for relation in relations], np.float64),
        np.array([relation.locked for relation in relations], np.bool_),
        handover.hysteresis_db,
        handover.max_offset_db,
        handover.max_step_db,
        np.array([relation.max_offset_db for relation in relations], np.float64),
        handover.when == "overload",
    )
    each_cell = np.arange(len(ids))
    return Network(
        access_points=ids,
        locations=ids,
        link_location=each_cell,
        link_access_point=each_cell,
        link_rate_bps=np.ones(len(ids)),
        link_signal_db=np.zeros(len(ids)),
        bps_per_unit=1.0,
        objective=document.objective,
        schedule=document.schedule,
        learner=document.learner,
        feed=document.feed,
        handover=handover,
        cells=cells,
        aliases={cell.id: tuple(cell.aliases) for cell in document.access_points if cell.aliases},
    )
