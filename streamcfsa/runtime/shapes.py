"""Declared shapes of the arrays in a record, and the check of a record from outside."""

import math
from functools import cache
from typing import Annotated, Any, NamedTuple, get_type_hints

import msgspec
import numpy as np

from streamcfsa.errors import InputError

# Sample numbers stay exact as floats.
Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]


class Shape(NamedTuple):
    """Names of an array's axes, or their lengths. A name has one length within its record."""

    axes: str
    gaps: bool = False
    """Whether it may be empty, or hold NaN."""


def check(record: object, **lengths: int) -> None:
    """Raise InputError unless all arrays are as declared. `lengths` hold in nested records too."""
    if isinstance(record, tuple | list):
        for part in record:
            check(part, **lengths)
    elif isinstance(record, float) and not math.isfinite(record):
        raise InputError("damaged model: a number in it is not finite")
    elif isinstance(record, msgspec.Struct):
        own = dict(lengths)
        for name, shape in _declared(type(record)).items():
            if shape is None:
                check(getattr(record, name), **lengths)
            elif not _fits(getattr(record, name), shape, own):
                raise InputError(f"damaged model: its {name} does not fit the rest")
        if not getattr(record, "is_sound", True):
            raise InputError(f"damaged model: its {type(record).__name__} is inconsistent")


@cache
def _declared(kind: type) -> dict[str, Shape | None]:
    hints = get_type_hints(kind, include_extras=True)
    notes = {
        f.name: getattr(hints[f.name], "__metadata__", ()) for f in msgspec.structs.fields(kind)
    }
    return {name: next((n for n in notes[name] if isinstance(n, Shape)), None) for name in notes}


def _fits(array: Any, shape: Shape, lengths: dict[str, int]) -> bool:
    axes = shape.axes.split()
    if array.ndim != len(axes):
        return False
    for axis, length in zip(axes, array.shape, strict=True):
        if length != (int(axis) if axis.isdigit() else lengths.setdefault(axis, length)):
            return False
    return bool(
        not np.isinf(array).any() if shape.gaps else array.size and np.isfinite(array).all()
    )
