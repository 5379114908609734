"""The checks that a user's states pass on their way in."""

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model import arrays
from streamcfsa.model.arrays import Array


def checked_state(state: ArrayLike, channels: int) -> Array:
    """One state as a 1-D array, not yet searched for infinities. `channels` is 0 if unknown."""
    values = _numbers(state, "a state must be a 1-D array of numbers")
    if values.ndim == 0:
        values = values.reshape(1)
    if values.ndim != 1 or not len(values):
        raise InputError(f"a state must be 1-D and not empty; this has shape {values.shape}")
    if channels and len(values) != channels:
        raise InputError(f"this state has {len(values)} channels; the stream has {channels}")
    return values


def refuse_infinity(values: Array) -> None:
    if np.count_nonzero(infinite := np.isinf(values)):
        raise InputError(f"channel {infinite.argmax()} is infinite; give NaN for a missing value")


def checked_block(block: ArrayLike, channels: int) -> Array:
    """States as (time, channels), or InputError with the place of the first bad one."""
    try:
        states = _numbers(block, "a block must be a (time, channels) array of numbers")
    except InputError:
        if isinstance(block, list | tuple | np.ndarray) and np.iterable(block):
            _refuse_first_bad(block, channels)
        raise
    if states.ndim not in (1, 2):
        raise InputError(f"a block must be (time, channels) or (time,), not {states.shape}")
    states = states[:, None] if states.ndim == 1 else states
    _refuse_first_bad(states if np.isinf(states).any() else states[:1], channels)
    return states


def checked_gap(count: int, samples: int) -> int:
    """The number of states to skip, after so many."""
    if arrays.count(count, "count") + samples > 2**52:
        raise InputError(f"cannot skip {count} samples: a stream has at most 2**52")
    return int(count)


def _refuse_first_bad(
    states: "list[ArrayLike] | tuple[ArrayLike, ...] | Array", channels: int
) -> None:
    for row, state in enumerate(states):
        try:
            refuse_infinity(values := checked_state(state, channels))
        except InputError as error:
            raise InputError(f"row {row} of the block: {error}") from None
        channels = len(values)


def _numbers(given: ArrayLike, complaint: str) -> Array:
    try:
        values = np.asarray(given)
    except (ValueError, TypeError) as error:
        raise InputError(complaint) from error
    if values.dtype != np.float64:
        if values.dtype.kind not in "biufc":
            raise InputError(
                f"a state must hold numbers, not {values.dtype}; give NaN for a missing value"
            )
        values = values.astype(complex if values.dtype.kind == "c" else float)
    if type(given) is not np.ndarray and isinstance(given, np.ma.MaskedArray):
        values = np.where(given.mask, np.nan, values)
    return values
