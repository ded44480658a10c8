"""`perone follow`: its flags, and assembling the parts of `perone.follower` from them."""

import signal
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from perone.cli import node_flags
from perone.cli.connection import LOCAL_URL, IdFlag, Token, Update, Url, connect, ensure_network
from perone.cli.inputs import parse_column_flags, with_trace_flags
from perone.cli.terminal import notify
from perone.errors import PeroneError
from perone.traces.options import TraceOptions


def _equipment(*flags: str, help: str, metavar: str | None = None) -> Any:
    """Return an option that the help lists under "The equipment"."""
    return Option(*flags, help=help, metavar=metavar, rich_help_panel="The equipment")


@with_trace_flags
def follow(
    options: TraceOptions,
    folder: Annotated[Path | None, Argument(help="Where KPI reports or PM files arrive.")] = None,
    network_file: Annotated[
        Path | None, Option("--network", help="The network document, in JSON or YAML.")
    ] = None,
    url: Url = LOCAL_URL,
    id: IdFlag = None,
    token: Token = None,
    steer: Annotated[
        Path | None,
        _equipment(metavar="FOLDER", help="Write tables of offsets here. Without it, only watch."),
    ] = None,
    plain_ids: Annotated[
        bool,
        _equipment("--plain-ids", help="Write ids as they are: for programs, not spreadsheets."),
    ] = False,
    template: Annotated[
        str | None,
        _equipment(metavar="NAME|FILE", help="3gpp, nokia, huawei, ericsson or a Jinja file."),
    ] = None,
    netconf: node_flags.Netconf = None,
    known_hosts: node_flags.KnownHosts = None,
    node_seconds: node_flags.NodeSeconds = node_flags.DEFAULT_NODE_SECONDS,
    read_back: Annotated[
        Path | None, _equipment(metavar="FOLDER", help="Where configuration exports arrive.")
    ] = None,
    sites: Annotated[
        Path | None,
        _equipment(metavar="FILE", help="The site sheet, if exports need it to name cells."),
    ] = None,
    column: Annotated[
        list[str] | None,
        _equipment(metavar="FILE.ROLE=NAME", help="Name a column of the exports or sites."),
    ] = None,
    restore: Annotated[
        bool, _equipment("--restore", help="Stop steering, write the baseline again, and exit.")
    ] = False,
    state: Annotated[
        Path | None,
        Option(
            metavar="FOLDER", help="The journal's folder; by default .perone-state, beside --steer."
        ),
    ] = None,
    deadline_seconds: Annotated[
        float, Option(min=0, help="How long a slot waits for its missing cells.")
    ] = 120,
    poll_seconds: Annotated[float, Option(min=0.1, help="The pause between two polls.")] = 5,
    once: Annotated[bool, Option("--once", help="Poll once, act on it, and exit.")] = False,
    update: Update = False,
    adopt: Annotated[
        bool, Option("--adopt", help="Accept offsets that PerOnE itself set as the baseline.")
    ] = False,
    metrics_port: Annotated[
        int | None, Option(min=1, max=65535, help="Serve /healthz and /metrics on this port.")
    ] = None,
    metrics_host: Annotated[str, Option(help="The address for --metrics-port.")] = "127.0.0.1",
) -> None:
    """Follow a folder of cell counters, and write the offsets to set. Run it again to resume."""
    from perone.follower import monitoring, running, undo
    from perone.follower.follower import Follower, StartupDocument
    from perone.follower.service_link import ServiceLink, follower_name
    from perone.follower.sources.inbox import Inbox
    from perone.follower.state_folder import StateFolder, default_state_root
    from perone.planning.documents import read_document
    from perone.planning.records import Source
    from perone.planning.sites import read_sites

    if (template and not steer) or (netconf and (steer or read_back)):
        raise PeroneError(
            "--template needs --steer; --netconf takes neither --steer nor --read-back"
        )
    _check_folders(None if restore else folder, steer, read_back)
    columns = parse_column_flags(column, ["neighbours"] * bool(read_back) + ["sites"] * bool(sites))
    exports = None
    if read_back:
        exports = Source(read_back, "neighbours", columns["neighbours"], options.dialect)
    sheet = sites and read_sites(Source(sites, "sites", columns["sites"]), {}, lambda _: None)
    places = [*sheet.entries, *sheet.unplaced] if sheet else []
    nodes = node_flags.netconf_access(netconf, known_hosts, node_seconds) if netconf else None
    target_path = steer or netconf
    equipment = running.EquipmentOptions(
        steer, plain_ids, exports, places, template, nodes, is_single_run=once or restore
    )
    name, log = follower_name(), partial(print, flush=True)
    id = id or (network_file.stem if network_file else None)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Exit cleanly, as on Ctrl-C.

    if restore:
        if not target_path:
            raise PeroneError("--restore needs --steer or --netconf, to write the baseline to")
        root, network = state or default_state_root(target_path), None
        # The undo must work even if the document is unreadable. Only a journal of the oldest
        # format needs the document at all.
        with suppress(PeroneError, OSError):
            network = read_document(network_file, lambda _: None)[1] if network_file else None
        id = undo.network_to_undo(root, id, steer)
        state_folder = StateFolder(root, id)
        with ExitStack() as stack:
            client = stack.enter_context(connect(url, token, timeout_seconds=5))
            link = ServiceLink(client, id, name, state_folder.path)
            open_writer = partial(
                running.open_writer, stack, name, state_folder, network, equipment, log, notify
            )
            return undo.undo_steering(link, state_folder, open_writer, notify)

    if not (folder and network_file and id):
        raise PeroneError("give the FOLDER of reports and --network; only --restore needs neither")
    document, network = read_document(network_file, notify, options.dialect.encoding)
    if not network.cells:
        raise PeroneError(f"{network_file}: follow needs a network of neighbours")
    state_folder = StateFolder(state or default_state_root(target_path or folder), id)
    with ExitStack() as stack:
        # A running follower does not retry a request, because its next round does.
        client = stack.enter_context(connect(url, token, retry_seconds=15 if once else 0))
        writer = running.open_writer(stack, name, state_folder, network, equipment, log, notify)
        inbox = Inbox(
            folder,
            network,
            options,
            state=state_folder.path,
            deadline_seconds=deadline_seconds,
            notify=notify,
        )
        stack.callback(inbox.close)
        link = ServiceLink(client, id, name, state_folder.path)
        upload = partial(ensure_network, client, id, document, update=update, adopt=adopt)
        follower = Follower(link, StartupDocument(document, upload, update, adopt), inbox, writer)
        stack.enter_context(link.keeping_claim())
        notify(
            f"steering, by {'the nodes' if nodes else 'tables'} in {target_path}"
            if target_path
            else "watching only; --steer writes tables"
        )
        if once:
            return running.run_once(follower)
        monitor = monitoring.FollowerMonitor(follower, poll_seconds)
        if metrics_port:
            stack.enter_context(monitoring.serve_monitor(monitor, metrics_host, metrics_port))
        try:
            with suppress(KeyboardInterrupt):
                running.run_until_stopped(follower, monitor, poll_seconds)
        finally:
            if still_set := int(writer.journal.needs_undo.sum()):
                notify(f"{still_set:,} offset(s) stay as they are set; --restore takes them back")


def _check_folders(reports: Path | None, steer: Path | None, read_back: Path | None) -> None:
    """Check that the folders of reports and of configuration exports exist, and are separate.

    Neither may contain the other, or the `steer` folder, because the follower would then read
    those files as its input.
    """
    read = {flag: path for flag, path in (("FOLDER", reports), ("--read-back", read_back)) if path}
    for flag, folder in read.items():
        if not folder.is_dir():
            raise PeroneError(f"{folder}: no such folder")
        for other, path in (("--steer", steer), *read.items()):
            if path and other != flag and path.resolve().is_relative_to(folder.resolve()):
                what = "reports" if folder is reports else "exports"
                raise PeroneError(
                    f"{other}: its files would be taken for {what}; give a folder elsewhere"
                )
