"""The checks that arrays and counts pass on their way into a model."""

import operator
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamcfsa.errors import InputError

Array = NDArray[Any]


def finite_array(values: ArrayLike, name: str) -> Array:
    """The values in double precision, real or complex; not a copy where none is needed."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(
            f"{name}{place} is not finite; fill or drop it (OnlineCFSA takes NaN as missing)"
        )
    return array


def snapshot_matrix(snapshots: ArrayLike, at_least: int = 2) -> Array:
    """A (time, channels) array; a 1-D input is one channel."""
    array = finite_array(snapshots, "snapshots")
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or len(array) < at_least or array.shape[1] == 0:
        raise InputError(
            f"snapshots must be (time, channels) with at least {at_least} states, not {array.shape}"
        )
    return array


def count(value: SupportsIndex, name: str) -> int:
    """A whole number from 0 up."""
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}") from None
    if number < 0:
        raise InputError(f"{name} must be 0 or more, not {number}")
    return number
