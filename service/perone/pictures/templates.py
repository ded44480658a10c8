"""The templates' environment, and how they write numbers."""

import math
from datetime import datetime
from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


def percent(load: float) -> str:
    """A load or a share, or a dash if it is not known."""
    if math.isnan(load):
        return "–"
    return f"{load:,.0%}" if load < 100 else f"{load:.0e} ×"


def number(value: float) -> str:
    """About three digits, and every whole one."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def change(ratio: float, decimals: int = 0) -> str:
    """0.82 as "−18%"."""
    if not round(100 * (ratio - 1), decimals):
        return "0%"
    return f"{ratio - 1:+,.{decimals}%}".replace("-", "−") if ratio < 100 else "over 100 ×"


def rate(value: float | None, measure: str) -> str:
    """One of `perone.measuring.sums.MEASURES` with its unit, or a dash if it is not known."""
    if value is None:
        return "–"
    return f"{number(value)} Mbit/s" if measure == "throughput" else f"{value:.2%}"


def day(start: datetime) -> str:
    return f"{start:%a} {start.day} {start:%b}"


def counted(count: int, noun: str) -> str:
    """Such as "1 cell" or "1,200 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """In the largest unit of which there are two."""
    for unit, length in ("days", 86_400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds // length:,.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def decibels(offset_db: float) -> str:
    return f"{offset_db:+.0f}".replace("-", "−") if offset_db else "0"


@cache
def templates(*packages: str) -> Environment:
    """The templates of these packages, which may use the shared macros and style."""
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
    return templates().get_template("style.css").render()


def draw(macro: str, *arguments: object) -> str:
    """The HTML of one of the pictures in `macros.html`."""
    return str(getattr(templates().get_template("macros.html").module, macro)(*arguments))
