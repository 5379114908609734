"""Declared shapes of the arrays in a record, and the check of a record from outside."""

import math
from functools import cache
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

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
            if (part := getattr(record, name)) is None or type(part) in (int, str, bool):
                continue
            if shape is None:
                check(part, **lengths)
            elif not _fits(part, shape, own):
                raise InputError(f"damaged model: its {name} does not fit the rest")
        if not getattr(record, "is_sound", True):
            raise InputError(f"damaged model: its {type(record).__name__} is inconsistent")


@cache
def _declared(kind: type) -> dict[str, Shape | None]:
    hints = get_type_hints(kind, include_extras=True)
    return {field.name: _shape_in(hints[field.name]) for field in msgspec.structs.fields(kind)}


def _shape_in(hint: Any) -> Shape | None:
    """That of an array, or of an optional one."""
    if get_origin(hint) is Union:
        return _shape_in(get_args(hint)[0])
    return next(
        (note for note in getattr(hint, "__metadata__", ()) if isinstance(note, Shape)), None
    )


def _fits(array: Any, shape: Shape, lengths: dict[str, int]) -> bool:
    axes = shape.axes.split()
    if array.ndim != len(axes) or array.dtype != np.float64:
        return False
    for axis, length in zip(axes, array.shape, strict=True):
        if length != (int(axis) if axis.isdigit() else lengths.setdefault(axis, length)):
            return False
    return bool(
        not np.isinf(array).any() if shape.gaps else array.size and np.isfinite(array).all()
    )
