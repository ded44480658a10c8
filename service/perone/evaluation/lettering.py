"""Users' own text in a Matplotlib figure, shown correctly in any writing system."""

from contextlib import suppress
from functools import cache

from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def as_written(text: Text) -> None:
    """Make Matplotlib show this text literally, and never parse it as a formula.

    Letters that the usual font lacks are taken from other installed fonts.
    """
    usual = _code_points(findfont(text.get_fontproperties()))
    others = {_family_with(letter) for letter in text.get_text() if ord(letter) not in usual}
    text.set(fontfamily=[*text.get_fontfamily(), *sorted(filter(None, others))], parse_math=False)


@cache
def _family_with(letter: str) -> str | None:
    """Return the name of an installed font family that has this letter, if there is one."""
    plain = (font for font in fontManager.ttflist if (font.style, font.weight) == ("normal", 400))
    # The font "Last Resort" claims to have every letter, but draws only placeholders.
    for family in sorted({font.name for font in plain if "Last Resort" not in font.name}):
        if ord(letter) in _code_points(findfont(FontProperties(family=[family]))):
            return family
    return None


@cache
def _code_points(font_file: str) -> frozenset[int]:
    """Return the code points that a font has, or an empty set if its file cannot be read."""
    with suppress(OSError, RuntimeError):
        return frozenset(FT2Font(font_file).get_charmap())
    return frozenset()
