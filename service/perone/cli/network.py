"""`perone network`: documents from files, their map, and a service's networks."""

import getpass
import json
import socket
import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from perone.cli.build import build
from perone.cli.inputs import check_output, notify
from perone.cli.reaching import LOCAL_URL, NetworkId, Token, Url, connect
from perone.errors import PeroneError

network = Typer(no_args_is_help=True, help="Build and draw documents; manage a service's networks.")
network.command()(build)


@network.command("map")
def draw(
    file: Annotated[Path, Argument(help="The network document, in JSON or YAML.")],
    out: Annotated[Path, Option(help="A .png, .svg or .pdf file.")] = Path("coverage.png"),
) -> None:
    """Draw a document's coverage: each location's fastest link; or its cells and relations."""
    from perone.evaluation.maps import coverage_map, neighbour_map
    from perone.model.build import positions
    from perone.planning.documents import read_document

    check_output("--out", out, ".png", ".svg", ".pdf")
    document, built = read_document(file, notify)
    cells = document.access_points
    if built.cells is None:
        places = positions(document)
        if places is None:
            raise PeroneError(f"{file}: a map needs x and y for every access point and location")
        figure = coverage_map(f"Coverage of {file.stem}", built, *places, cells)
    else:
        unplaced = sum(cell.x is None or cell.y is None for cell in cells)
        if unplaced == len(cells):
            raise PeroneError(f"{file}: a map needs x and y for the access points")
        if unplaced:
            notify(f"{unplaced:,} cell(s) have no x and y, and are not drawn")
        figure = neighbour_map(f"Neighbours of {file.stem}", built.cells, cells)
    figure.savefig(out)
    notify(f"wrote {out}")


@network.command("list")
def list_ids(
    url: Url = LOCAL_URL,
    token: Token = None,
    as_json: Annotated[bool, Option("--json", help="Print a JSON list.")] = False,
) -> None:
    """Print the ids of a service's networks."""
    with connect(url, token=token) as client:
        ids = client.networks()
    if as_json or ids:
        print(json.dumps(ids) if as_json else "\n".join(ids))
    else:
        notify("the service has no network")


@network.command()
def show(
    id: NetworkId,
    url: Url = LOCAL_URL,
    token: Token = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of YAML.")] = False,
) -> None:
    """Print a network's document, with its defaults filled in."""
    from perone.planning.documents import document_text

    with connect(url, token=token) as client:
        sys.stdout.buffer.write(document_text(client.network(id), not as_json).encode())


@network.command()
def status(
    id: NetworkId,
    url: Url = LOCAL_URL,
    token: Token = None,
    as_json: Annotated[bool, Option("--json", help="Print the status as JSON.")] = False,
) -> None:
    """Print a network's totals, its newest slot, and anything that needs a look."""
    from perone.cli.status import show_days, show_equipment, show_newest, show_totals

    with connect(url, token=token) as client:
        found = client.status(id)
        if as_json:
            return print(found.model_dump_json())
        show_newest(found, next(client.scores(id), None))
        if found.assumed_slots is not None:  # Only a network of neighbours has that figure.
            show_equipment(client, id)
            show_days(client.days(id))
    show_totals(found)


CellId = Annotated[str, Argument(metavar="CELL", help="The access point's id.")]


@network.command("take-out")
def take_out(id: NetworkId, cell: CellId, url: Url = LOCAL_URL, token: Token = None) -> None:
    """Take a cell out of service, so that no traffic is steered to it."""
    with connect(url, token=token) as client:
        unserved = client.set_available(id, cell, False).unserved
    notify(
        f"{cell} is out of service"
        + f"; {len(unserved):,} location(s) have no link" * bool(unserved)
    )


@network.command("bring-back")
def bring_back(id: NetworkId, cell: CellId, url: Url = LOCAL_URL, token: Token = None) -> None:
    """Bring a cell back into service, with what was learned before."""
    with connect(url, token=token) as client:
        client.set_available(id, cell, True)
    notify(f"{cell} is in service")


@network.command()
def stop(id: NetworkId, url: Url = LOCAL_URL, token: Token = None) -> None:
    """Switch steering off: every offset is wanted at its baseline at once. Learning goes on."""
    from perone.cli.status import show_equipment

    with connect(url, token=token) as client:
        client.set_steering(id, "off", by=_user())
        show_equipment(client, id)


@network.command()
def start(id: NetworkId, url: Url = LOCAL_URL, token: Token = None) -> None:
    """Switch steering on, within its locks and hours. That also ends a follower's --restore."""
    with connect(url, token=token) as client:
        client.set_steering(id, "on", by=_user())
    notify(f"{id} is switched on")


@network.command()
def trial(
    id: NetworkId,
    url: Url = LOCAL_URL,
    token: Token = None,
    pairs: Annotated[int | None, Option(help="How many pairs of days; by default 7.")] = None,
    seed: Annotated[int | None, Option(help="For the coins; by default, any.")] = None,
) -> None:
    """Begin a trial: a coin steers one day of each pair. It ends on if that helps, and else off."""
    with connect(url, token=token) as client:
        client.set_steering(id, "trial", pairs=pairs, seed=seed, by=_user())
        found, is_watched = client.trial(id), client.settings(id).watching
    print(f"{found.pairs} pairs of days, from {found.days[0].start:%F %R}. Steered:")
    print(textwrap.fill(", ".join(f"{day.start:%F}" for day in found.days if day.steered), 100))
    if is_watched:
        notify("the network is only watched; give its follower --steer or --netconf before then")


@network.command()
def report(
    id: NetworkId,
    url: Url = LOCAL_URL,
    token: Token = None,
    out: Annotated[Path | None, Option(help="Also write the report, as one HTML file.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the trial as JSON.")] = False,
) -> None:
    """Print the verdict and the effects of the trial that is under way, or else of the last."""
    from perone.cli.status import show_trial
    from perone.pictures.trial_report import TrialReport

    if out:
        check_output("--out", out, ".html", ".htm")
    with connect(url, token=token) as client:
        found = client.trial(id)
    if as_json:
        print(found.model_dump_json())
    else:
        show_trial(found)
    if out:
        out.write_text(TrialReport.of(found).page(id), encoding="utf-8")
        notify(f"wrote {out}")


def _user() -> str:
    """Who gives a command, for the network's events."""
    with suppress(OSError, KeyError):  # A container's user may have no name.
        return f"{getpass.getuser()} on {socket.gethostname()}"
    return socket.gethostname()


@network.command()
def delete(id: NetworkId, url: Url = LOCAL_URL, token: Token = None) -> None:
    """Remove a network, with all that it has learned."""
    with connect(url, token=token) as client:
        client.delete_network(id)
    notify(f"deleted {id}")
