"""Parsing of numbers with a decimal point or a decimal comma, and perhaps grouped thousands."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perone.model.objective import Floats
from perone.tables.vocabulary import MISSING_WORD_PATTERN, DecimalMark

# The spaces and apostrophes that may group thousands under either decimal mark.
_GROUP_SEPARATORS = " \u00a0\u202f\u2009'’"
_OTHER_MARK = {".": ",", ",": "."}


class NumberError(Exception):
    """The text at position `index` of a column cannot be read as a number."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def strip_annotations(texts: pl.Series) -> tuple[pl.Series, NDArray[np.bool_], bool]:
    """Prepare a column of counters for parsing, by removing `%` signs and words such as `NIL`.

    Return the remaining texts, a mask of the fields that held a word for a missing value, and
    whether any field ended in `%`.
    """
    texts = texts.fill_null("").str.strip_chars()
    is_missing = texts.str.contains(MISSING_WORD_PATTERN)
    has_percent = texts.str.ends_with("%").any()
    return texts.set(is_missing, "").str.strip_suffix("%"), is_missing.to_numpy(), bool(has_percent)


class NumberParser:
    """Parses the numbers of one file, which must all use the same decimal mark.

    If no mark is given, the first column that has unambiguous numbers decides it by majority. Until
    then, `1,234` is refused as ambiguous. So is `1.234`, unless `point_is_usual`, which is false
    for a table that is separated by semicolons.

    Attributes:
        mark: `.` or `,`, or None while the mark is unknown.
        accepts_invalid: Whether text that is not a number is read as infinity instead of being
            refused.
    """

    def __init__(self, mark: DecimalMark | None, point_is_usual: bool) -> None:
        self.mark = {DecimalMark.POINT: ".", DecimalMark.COMMA: ",", None: None}[mark]
        self._point_is_usual = point_is_usual
        self.accepts_invalid = False

    @property
    def expects_point(self) -> bool:
        """Return whether `1.234` has a decimal point, so that Polars can parse it directly."""
        return self.mark == "." or (self.mark is None and self._point_is_usual)

    def read(self, texts: pl.Series) -> Floats:
        """Return the values, with NaN for an empty field. Raise `NumberError` for invalid text."""
        texts = texts.fill_null("").str.strip_chars().str.replace("−", "-", literal=True)
        mark = self.mark or self._detect_mark(texts)
        values = _parse(texts, mark)
        if self.accepts_invalid:
            values = values.set(values.is_null() & (texts != ""), np.inf)
        for index in (values.is_null() & (texts != "")).arg_true().head(1):
            cause = f"{texts[index][:40]!r} is not a number"
            if _parse(texts[index : index + 1], _OTHER_MARK[mark])[0] is not None:
                cause += f" with {mark!r} as the decimal mark, which this file uses; see --decimal"
            raise NumberError(index, cause)
        return values.to_numpy().astype(np.float64, copy=False)

    def _detect_mark(self, texts: pl.Series) -> str:
        """Return the mark with which to read these texts, and remember it if they prove it."""
        with_point, with_comma = _parse(texts, "."), _parse(texts, ",")
        points = (with_point.is_not_null() & with_comma.is_null()).sum()
        commas = (with_comma.is_not_null() & with_point.is_null()).sum()
        if points or commas:
            self.mark = "." if points >= commas else ","
            return self.mark
        is_ambiguous = (with_point != with_comma).fill_null(False)
        if self._point_is_usual:
            is_ambiguous &= texts.str.contains(",", literal=True)
        for index in is_ambiguous.arg_true().head(1):
            low, high = sorted((with_point[index], with_comma[index]), key=abs)
            cure = "pass --decimal point or --decimal comma"
            raise NumberError(index, f"{texts[index]!r} may be {low:g} or {high:g}; {cure}")
        return "."


def _parse(texts: pl.Series, mark: str) -> pl.Series:
    """Parse with this decimal mark, and return null for each text that is not a finite number."""
    groups = f"[{_OTHER_MARK[mark]}{_GROUP_SEPARATORS}]"
    if texts.str.contains(groups).any():
        grouped = texts.str.contains(rf"^[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{mark}]\d*)?$")
        texts = texts.str.replace_all(groups, "").zip_with(grouped, texts)
        # A separator that does not stand between groups of three digits makes the text invalid.
        texts = texts.set(texts.str.contains(groups), "?")
    values = texts.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return values.set(~values.is_finite().fill_null(True), None)
