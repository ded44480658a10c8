"""`perone replay`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from perone.errors import InvalidError, PeroneError


def replay(
    traces: Annotated[
        list[Path], Argument(metavar="TRACE...", help="Milano files, .npz files or folders.")
    ],
    url: Annotated[str, Option(help="The service, such as http://127.0.0.1:8000.")],
    network_file: Annotated[Path, Option("--network", help="The network document, in JSON.")],
    id: Annotated[str | None, Option(help="The network's id; by default the file's name.")] = None,
    only_working_days: Annotated[
        bool, Option("--working-days", help="Leave out weekends and Italian holidays.")
    ] = False,
    pace: Annotated[float, Option(min=0, max=86_400, help="Seconds from slot to slot.")] = 0,
    retry_seconds: Annotated[float, Option(min=0, help="How long to wait out a failure.")] = 15,
    reset: Annotated[bool, Option("--reset", help="First drop what was learned.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print the network's status as JSON.")] = False,
) -> None:
    """Feed a trace to a service. Run it again to resume after an interruption."""
    from perone.cli.feed import feed, notify, show
    from perone.client import Client, ServiceError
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
    if only_working_days:
        trace = working_days(trace, network)

    id = id or network_file.stem
    with Client(url, retry_seconds=retry_seconds, on_retry=notify) as client:
        try:
            client.put_network(id, document, reset=reset)
        except ServiceError as error:
            if error.status != 409:
                raise
            raise PeroneError(
                f"network {id!r} has learned under another document; pass another --id, or --reset"
            ) from None
        status = feed(client, id, network, trace, pace)
    if as_json:
        print(status.model_dump_json())
    else:
        show(status)
