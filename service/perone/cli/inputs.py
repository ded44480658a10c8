"""The arguments that commands share, and reading them."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from perone.errors import InvalidError, PeroneError

if TYPE_CHECKING:
    from perone.model.document import NetworkDocument
    from perone.model.network import Network
    from perone.traces.trace import Trace

Traces = Annotated[
    list[Path], Argument(metavar="TRACE...", help="Milano files, .npz files or folders.")
]
NetworkFile = Annotated[Path, Option("--network", help="The network document, in JSON.")]
WorkingDays = Annotated[
    bool, Option("--working-days", help="Leave out weekends and Italian holidays.")
]
Gap = Annotated[float, Option(min=1e-9, max=0.1, help="The optima's certified relative gap.")]


def notify(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def read_inputs(
    network_file: Path, traces: list[Path], only_working_days: bool
) -> tuple["NetworkDocument", "Network", "Trace"]:
    from perone.model.build import build_network
    from perone.model.document import NetworkDocument
    from perone.model.fields import parse
    from perone.traces.files import read_trace
    from perone.traces.trace import working_days

    try:
        raw = network_file.read_bytes()
        document = parse(NetworkDocument, raw.decode(json.detect_encoding(raw)))
        network = build_network(document)
    except OSError as error:
        raise PeroneError(f"{network_file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise PeroneError(f"{network_file}: not UTF-8 or UTF-16; save it as UTF-8") from None
    except InvalidError as error:
        raise PeroneError(f"{network_file}: {error}") from None
    trace = read_trace(traces, network, notify)
    return document, network, working_days(trace, network) if only_working_days else trace
