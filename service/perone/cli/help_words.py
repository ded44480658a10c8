"""Plain words for the values of flags in `--help`, where Typer would show Python's types."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from typer.core import TyperGroup

_WORDS = {"bool": "", "int": "N", "float": "NUMBER", "str": "TEXT", "path": "PATH"}


class PlainHelp(TyperGroup):
    """For the topmost command. It rewords its own flags, and those of all commands below it."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _reword(self, ctx)
        return super().parse_args(ctx, args)


def _reword(command: Any, context: Any) -> None:
    for parameter in command.get_params(context):
        if shown := getattr(parameter, "display_type", None):  # Older versions have plain words.
            parameter.display_type = partial(_plain, shown)
    for below in getattr(command, "commands", {}).values():
        _reword(below, context)


def _plain(shown: Callable[[Any], str], context: Any) -> str:
    name = re.sub(r"^<(list\[)?|( range)?\]?>$", "", shown(context))
    return _WORDS.get(name.lower(), name)
