"""The rendering of Jinja templates, and the filters with which the templates format numbers."""

import math
from datetime import datetime
from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


def percent(load: float) -> str:
    """Format a ratio as a percentage, such as "82%" for 0.82, and NaN as a dash.

    An absurd ratio of 100 or more is shown as a multiple, such as "3e+02 ×".
    """
    if math.isnan(load):
        return "–"
    return f"{load:,.0%}" if load < 100 else f"{load:.0e} ×"


def number(value: float) -> str:
    """Format a number to three significant digits, or as a whole number from 100 to 1e12."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def change(ratio: float, decimals: int = 0) -> str:
    """Format a ratio as a relative change, such as "−18%" for 0.82."""
    if not round(100 * (ratio - 1), decimals):
        return "0%"
    return f"{ratio - 1:+,.{decimals}%}".replace("-", "−") if ratio < 100 else "over 100 ×"


def rate(value: float | None, measure: str) -> str:
    """Format the value of one of the trial's `METRICS` with its unit, or None as a dash."""
    if value is None:
        return "–"
    return f"{number(value)} Mbit/s" if measure == "throughput" else f"{value:.2%}"


def day(start: datetime) -> str:
    """Format a date such as "Mon 8 Jan"."""
    return f"{start:%a} {start.day} {start:%b}"


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, such as "1 cell" or "1,200 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """Format a duration in the largest unit that fits into it at least twice, such as "90 min"."""
    for unit, length in ("days", 86_400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds // length:,.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def decibels(offset_db: float) -> str:
    """Format an offset as a whole number with its sign, such as "+3", "−3" or "0"."""
    return f"{offset_db:+.0f}".replace("-", "−") if offset_db else "0"


@cache
def templates(*packages: str) -> Environment:
    """Return a Jinja environment with the templates of these packages and of `perone.pictures`."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(name, ".") for name in (*packages, "perone.pictures")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: list[Any] = [percent, number, change, rate, day, counted, duration, decibels]
    environment.filters.update({each.__name__: each for each in filters})
    return environment


def style() -> str:
    """Return the style sheet, for a page to embed."""
    return templates().get_template("style.css").render()


def draw(macro: str, *arguments: object) -> str:
    """Return the HTML of one picture, by calling the macro of this name in `macros.html`."""
    return str(getattr(templates().get_template("macros.html").module, macro)(*arguments))
