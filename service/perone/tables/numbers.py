"""Numbers with a decimal point or a decimal comma, and with or without grouped thousands."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perone.model.objective import Floats
from perone.tables.dialect import DecimalMark
from perone.tables.vocabulary import MISSING_WORD_PATTERN

_SPACES = " \u00a0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}


class NumberError(Exception):
    """Why the text at `index` cannot be read."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def without_marks(texts: pl.Series) -> tuple[pl.Series, NDArray[np.bool_], bool]:
    """The texts with no `%` and no `NIL` or its like; where those were; whether there was a `%`."""
    texts = texts.fill_null("").str.strip_chars()
    no_value, percent = texts.str.contains(MISSING_WORD_PATTERN), texts.str.ends_with("%").any()
    return texts.set(no_value, "").str.strip_suffix("%"), no_value.to_numpy(), bool(percent)


class Numbers:
    """Reads one file's numbers. The first that can be read one way only settle its `mark`."""

    def __init__(self, mark: DecimalMark | None, point_is_usual: bool) -> None:
        self.mark = {DecimalMark.POINT: ".", DecimalMark.COMMA: ",", None: None}[mark]
        self._point_is_usual = point_is_usual
        self.forgives = False  # Whether what is no number is read as infinite, and not refused.

    @property
    def plain(self) -> bool:
        """Whether a number such as 1.234 is to be read as a program would."""
        return self.mark == "." or (self.mark is None and self._point_is_usual)

    def read(self, texts: pl.Series) -> Floats:
        """The values, with NaN for an empty field."""
        texts = texts.fill_null("").str.strip_chars().str.replace("−", "-", literal=True)
        mark = self.mark or self._settle(texts)
        values = _read(texts, mark)
        if self.forgives:
            values = values.set(values.is_null() & (texts != ""), np.inf)
        for index in (values.is_null() & (texts != "")).arg_true().head(1):
            cause = f"{texts[index][:40]!r} is not a number"
            if _read(texts[index : index + 1], _OTHER[mark])[0] is not None:
                cause += f" with {mark!r} as the decimal mark, like the others; see --decimal"
            raise NumberError(index, cause)
        return values.to_numpy().astype(np.float64, copy=False)

    def _settle(self, texts: pl.Series) -> str:
        point, comma = _read(texts, "."), _read(texts, ",")
        points = (point.is_not_null() & comma.is_null()).sum()
        commas = (comma.is_not_null() & point.is_null()).sum()
        if points or commas:
            self.mark = "." if points >= commas else ","
            return self.mark
        doubtful = (point != comma).fill_null(False)
        if self._point_is_usual:
            doubtful &= texts.str.contains(",", literal=True)
        for index in doubtful.arg_true().head(1):
            low, high = sorted((point[index], comma[index]), key=abs)
            raise NumberError(
                index,
                f"{texts[index]!r} may be {low:g} or {high:g}; "
                "pass --decimal point or --decimal comma",
            )
        return "."


def _read(texts: pl.Series, mark: str) -> pl.Series:
    """Null where the text is no finite number under this decimal mark."""
    groups = f"[{_OTHER[mark]}{_SPACES}]"
    if texts.str.contains(groups).any():
        grouped = texts.str.contains(rf"^[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{mark}]\d*)?$")
        texts = texts.str.replace_all(groups, "").zip_with(grouped, texts)
        texts = texts.set(texts.str.contains(groups), "?")
    values = texts.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return values.set(~values.is_finite().fill_null(True), None)
