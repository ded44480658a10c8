"""`evaluate`, which compares policies on a trace. It is `perone evaluate` for Python programs."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from perone.errors import InvalidError
from perone.evaluation import history
from perone.evaluation.compare import compare, summary
from perone.library.controller import DocumentSource, log_notice, open_document
from perone.model.messages import instant
from perone.model.network import Network
from perone.model.requests import Time, time_text
from perone.traces.files import read_trace
from perone.traces.options import TraceOptions
from perone.traces.trace import Trace

File = str | PathLike[str]
TraceSource = File | Sequence[File] | Trace | tuple[Sequence[Time], ArrayLike]


def evaluate(
    network: DocumentSource,
    trace: TraceSource,
    *,
    policies: Sequence[str] | None = None,
    gap: float = 5e-5,
    options: TraceOptions | None = None,
) -> dict[str, Any]:
    """Simulate policies on a trace, and compare them with the best decisions in hindsight.

    Args:
        network: the network document, as a path, a mapping or a `NetworkDocument`.
        trace: files or folders, as `perone evaluate` takes them; a `Trace`; or a pair of times
            [slots] and demand [slots, locations]. Demand is in the document's order and unit, and
            NaN where it was not measured. For a network of neighbours, measured loads
            [slots, cells] take the place of demand.
        policies: the names of the policies to simulate; by default, all. Regret is reported only
            with "ops", the best fixed decision for each zone of the day.
        gap: how far above the least cost an optimum may be, as a ratio.
        options: how to read the files, where their content leaves that in doubt.

    Returns:
        What `perone evaluate --json` prints, with arrays added: `times` [slots] in epoch seconds,
        and for each policy `slot_costs` [slots], `slot_violations` [slots] and `loads`
        [slots, access points]. A learner that steers a network of neighbours also has `offsets_db`
        [slots, relations]. The policies' results are all modelled.

    Raises:
        PeroneError: the document or the trace cannot be read, or they do not fit each other.

    Example:
        >>> town = {"access_points": [{"id": "ap"}], "locations": [{"id": "square"}],
        ...         "links": [{"location": "square", "access_point": "ap", "rate_bps": 10}],
        ...         "schedule": {"zones": 1}}
        >>> result = evaluate(town, ([0, 600], [[5], [9]]))
        >>> result["policies"]["strongest"]["slot_costs"].round(2).tolist()
        [0.5, 1.8]
    """
    _, built = open_document(network)
    recorded = _open_trace(trace, built, options or TraceOptions())
    if built.cells:
        study = history.study(built, recorded, policies)
        result, runs = history.summary(study), {"strongest": study.strongest}
        for kind, steered in study.learners.items():
            runs[kind] = steered.run
            result["policies"][kind]["offsets_db"] = steered.offsets_db
    else:
        runs = compare(built, recorded, gap, lambda _: None, policies)
        result = summary(runs)
    for name, run in runs.items():
        per_slot = {"slot_costs": run.costs, "slot_violations": run.violated.sum(axis=1)}
        result["policies"][name] |= per_slot | {"loads": run.loads}
    return result | {"times": recorded.times}


def _open_trace(source: Any, network: Network, options: TraceOptions) -> Trace:
    """Return a checked `Trace` for any form of `TraceSource`."""
    if isinstance(source, Trace):
        if source.locations != network.locations:
            raise InvalidError("trace", "its locations must be the network's, in the same order")
        source = source.times, source.demand
    files: list[Any] = [source] if isinstance(source, str | PathLike) else list(source)
    if all(isinstance(file, str | PathLike) for file in files):
        return read_trace([Path(file) for file in files], network, log_notice, options)
    if len(files) != 2:
        raise InvalidError("trace", "must be files, or a pair of times and demand")
    times = np.array([network.schedule.slot_at(instant(time_text(time))) for time in files[0]])
    demand, shape = np.asarray(files[1], np.float64), (len(times), len(network.locations))
    if demand.shape != shape:
        raise InvalidError("trace", f"demand must have the shape {shape}, not {demand.shape}")
    if (np.diff(times) <= 0).any():
        raise InvalidError("trace", "each time must lie in a later slot than the one before")
    return Trace(times, network.locations, demand)
