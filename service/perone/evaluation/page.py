"""A single HTML file of tables and pictures, which opens offline."""

import base64
from collections.abc import Sequence
from html import escape
from io import BytesIO

from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
img { width: 100% } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { padding: .25rem .8rem; border-bottom: 1px solid #ccc; text-align: right }
td:first-child, th:first-child { text-align: left }
"""


def page(title: str, parts: Sequence[str]) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
        f"<h1>{escape(title)}</h1>{''.join(parts)}</html>"
    )


def text(words: str) -> str:
    return f"<p>{escape(words)}</p>"


def grid(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header."""
    lines = []
    for index, row in enumerate(rows):
        tag = "td" if index else "th"
        lines.append("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>")
    return f"<table>{''.join(lines)}</table>"


def canvas(height: float = 3.4) -> Figure:
    return Figure((11, height), dpi=130, layout="constrained")


def picture(heading: str, caption: str, figure: Figure) -> str:
    png = BytesIO()
    figure.savefig(png, format="png")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return f'<h2>{escape(heading)}</h2>{text(caption)}<img alt="{escape(heading)}" src="{source}">'
