"""The building blocks of a report: one HTML file of tables and pictures, which opens offline.

Headings, captions and table cells are plain text, and are escaped here. Arguments named `parts` are
HTML that another function has already built.
"""

import base64
from collections.abc import Sequence
from html import escape
from io import BytesIO

from matplotlib.figure import Figure

from perone.pictures.templates import style


def page(title: str, parts: Sequence[str]) -> str:
    """Return a whole HTML document, with the style sheet included."""
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style()}</style>"
        f"<h1>{escape(title)}</h1>{''.join(parts)}</html>"
    )


def text(words: str) -> str:
    """Return a paragraph of plain text."""
    return f"<p>{escape(words)}</p>"


def finding(words: str) -> str:
    """Return the highlighted paragraph with which a report states its main result."""
    return f'<p class="finding">{escape(words)}</p>'


def section(heading: str, caption: str, *parts: str) -> str:
    """Return a section with a heading. An empty `caption` is left out."""
    note = f'<p class="note">{escape(caption)}</p>' if caption else ""
    return f"<section><h2>{escape(heading)}</h2>{note}{''.join(parts)}</section>"


def titled(heading: str, *parts: str) -> str:
    """Return a subsection with a smaller heading."""
    return f"<div><h3>{escape(heading)}</h3>{''.join(parts)}</div>"


def columns(*parts: str) -> str:
    """Return the parts side by side, or one below the other on a narrow screen."""
    return f"""<div class="columns">{"".join(parts)}</div>"""


def grid(rows: Sequence[Sequence[str]]) -> str:
    """Return a table whose first row is the header."""
    lines = []
    for index, row in enumerate(rows):
        tag = "td" if index else "th"
        lines.append("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>")
    return f"""<div class="scrolls"><table>{"".join(lines)}</table></div>"""


def canvas(height: float = 3.4) -> Figure:
    """Return an empty Matplotlib figure as wide as the page. The `height` is in inches."""
    return Figure((11, height), dpi=130, layout="constrained")


def picture(heading: str, caption: str, figure: Figure) -> str:
    """Return a section that shows the figure as an embedded PNG image."""
    png = BytesIO()
    figure.savefig(png, format="png")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return section(heading, caption, f'<img alt="{escape(heading)}" src="{source}">')
