"""`perone replay`."""

from typing import Annotated

from typer import Option

from perone.cli.inputs import NetworkFile, Traces, WorkingDays, notify, read_inputs
from perone.errors import PeroneError


def replay(
    traces: Traces,
    url: Annotated[str, Option(help="The service, such as http://127.0.0.1:8000.")],
    network_file: NetworkFile,
    id: Annotated[str | None, Option(help="The network's id; by default the file's name.")] = None,
    only_working_days: WorkingDays = False,
    pace: Annotated[float, Option(min=0, max=86_400, help="Seconds from slot to slot.")] = 0,
    retry_seconds: Annotated[float, Option(min=0, help="How long to wait out a failure.")] = 15,
    reset: Annotated[bool, Option("--reset", help="First drop what was learned.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print the network's status as JSON.")] = False,
) -> None:
    """Feed a trace to a service. Run it again to resume after an interruption."""
    from perone.cli.feed import feed, show
    from perone.client import Client, ServiceError

    document, network, trace = read_inputs(network_file, traces, only_working_days)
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
