"""Encoding dataclasses as stored records, and decoding them again."""

from dataclasses import dataclass, field, make_dataclass
from typing import Literal

import numpy as np
import pytest
from numpy.typing import NDArray

from perone.errors import UnreadableError
from perone.store.codec import encode
from perone.store.formats import read_part, read_record


@dataclass(frozen=True)
class Inner:
    shape: int  # An array's outline has this key too, and the two must not be confused.
    name: bytes | None = None


@dataclass(frozen=True)
class Outer:
    inners: tuple[Inner, ...]
    by_name: dict[str, tuple[float, ...]]
    arrays: tuple[NDArray[np.generic], ...]
    mode: Literal["a", "b"] = "a"
    flag: bool = False
    nested: dict[str, Inner | None] = field(default_factory=dict)


@pytest.mark.parametrize("seed", range(20))
def test_a_value_comes_back_as_it_went_in(seed):
    rng = np.random.default_rng(seed)
    dtypes = rng.choice(["f8", "f4", "i8", "i1", "u8", "?"], 4)
    arrays = tuple(
        rng.uniform(0, 99, rng.integers(0, 4, n)).astype(t).T for n, t in enumerate(dtypes)
    )
    value = Outer(
        tuple(Inner(int(n), rng.bytes(3) if n % 2 else None) for n in rng.integers(2**62, size=3)),
        {"shape": (rng.normal(), np.inf, -np.inf), 'é"': ()},
        tuple(map(np.asarray, arrays)),
        "b",
        True,
        {"some": Inner(1), "none": None},
    )
    back = read_record(Outer, encode(value))
    assert [(a.dtype, a.shape, a.tolist()) for a in back.arrays] == [
        (a.dtype, a.shape, a.tolist()) for a in value.arrays
    ]
    assert vars(back) | {"arrays": ()} == vars(value) | {"arrays": ()}
    assert {type(inner.shape) for inner in back.inners} == {int}


@pytest.mark.parametrize(
    ("hint", "value"),
    [
        (int, 1.5),
        (float, "1"),
        (float, None),
        (tuple[int, ...], [1]),
        (list[int], [1]),
        (int | str, 1),
        (dict[str, int], {1: 1}),
        (np.ndarray, np.array(["text"])),
        (np.ndarray, np.ma.masked_array([1.0], [True])),
        (Inner, {"shape": 1}),
    ],
)
def test_what_would_come_back_changed_is_refused(hint, value):
    with pytest.raises(TypeError):
        encode(make_dataclass("Holder", [("content", hint)])(value))


@pytest.mark.parametrize("name", ["windows:1", "window:x", "window:#", "learner:other", "recent"])
def test_an_unknown_part_is_an_error(name):
    with pytest.raises(UnreadableError, match="has a part"):
        read_part(name, encode(Inner(1)))
