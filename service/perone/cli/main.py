"""The `perone` command."""

import json
import os
import sys
from importlib.metadata import version as installed_version
from typing import Annotated

import typer

from perone.cli.backup import backup, restore
from perone.cli.convert import convert
from perone.cli.demo import demo
from perone.cli.evaluate import evaluate
from perone.cli.experiment import experiment, place_sites
from perone.cli.follow import follow
from perone.cli.help_words import PlainHelp
from perone.cli.network import network
from perone.cli.plain_warnings import show_warnings_plainly
from perone.cli.replay import replay
from perone.cli.serve import serve
from perone.errors import PeroneError

app = typer.Typer(
    cls=PlainHelp, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for command in (
    demo,
    serve,
    follow,
    replay,
    evaluate,
    convert,
    backup,
    restore,
    experiment,
    place_sites,
):
    app.command()(command)
app.add_typer(network, name="network")


@app.command()
def openapi() -> None:
    """Print the service's OpenAPI document."""
    from perone.server.app import create_app

    print(json.dumps(create_app("redis://never-connected").openapi(), indent=2))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"perone {installed_version('perone')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Move users from busy cells to their neighbours, from cell loads or demand per location.

    New here? Run `perone demo`.
    """


def main() -> None:
    # Most matrices here are small, and threads only slow those down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    show_warnings_plainly()
    try:
        app(prog_name="perone")
    except (PeroneError, OSError) as error:
        sys.exit(f"perone: {error}")
