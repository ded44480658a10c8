"""`perone replay`, which sends a recorded trace to a service and shows its progress."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from perone.cli.connection import IdFlag, Token, Update, Url, connect, ensure_network
from perone.cli.inputs import AsJson, NetworkFile, Traces, WorkingDays, with_trace_flags
from perone.cli.status import show_totals
from perone.cli.terminal import notify
from perone.errors import PeroneError
from perone.traces.options import TraceOptions

if TYPE_CHECKING:
    from perone.client import Client, Status
    from perone.model.network import Network
    from perone.traces.trace import Slots

Pace = Annotated[float, Option(min=0, max=86_400, help="Seconds from one slot to the next.")]


@with_trace_flags
def replay(
    traces: Traces,
    url: Url,
    network_file: NetworkFile,
    options: TraceOptions,
    id: IdFlag = None,
    token: Token = None,
    only_working_days: WorkingDays = False,
    pace: Pace = 0,
    retry_seconds: Annotated[float, Option(min=0, help="How long to retry failed requests.")] = 15,
    reset: Annotated[bool, Option("--reset", help="First drop what was learned.")] = False,
    update: Update = False,
    as_json: AsJson = False,
) -> None:
    """Send recorded demand or cell loads to a service, and print the network's status.

    The network is created if it is missing. Run the command again to resume.
    """
    from perone.planning.documents import read_document
    from perone.traces.count_places import relation_names
    from perone.traces.files import open_trace

    if reset and update:
        raise PeroneError("--reset drops what was learned, and --update keeps it; pass only one")
    document, network = read_document(network_file, notify, options.dialect.encoding)
    id = id or network_file.stem
    options = replace(options, working_days=only_working_days)
    with (
        connect(url, token, retry_seconds) as client,
        open_trace(traces, network, notify, options, relation_names(document)) as trace,
    ):
        ensure_network(client, id, document, update=update, reset=reset)
        status = replay_with_progress(client, id, network, trace, pace_seconds=pace, edited=update)
    if as_json:
        print(status.model_dump_json())
    else:
        show_totals(status)


def replay_with_progress(
    client: "Client",
    id: str,
    network: "Network",
    trace: "Slots",
    on_progress: Callable[[int], None] = lambda _: None,
    **options: Any,
) -> "Status":
    """Run `perone.client.replay.replay`, and show its notices and progress on standard error.

    A terminal gets a progress bar. Any other stream gets a line after each tenth of the slots.
    `on_progress` is called with the number of slots done, at the start and after each slot.
    `options` are further keyword arguments of `replay`, such as `pace_seconds`.
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from perone.client.replay import replay as send_trace

    console, total = Console(stderr=True), len(trace.times)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task("Replaying", total=total)

        def advance(done: int) -> None:
            on_progress(done)
            bar.update(task, completed=done)
            if not console.is_terminal and 10 * done // total > 10 * max(done - 1, 0) // total:
                notify(f"{done:,} of {total:,} slots")

        return send_trace(client, id, network, trace, notify=notify, progress=advance, **options)
