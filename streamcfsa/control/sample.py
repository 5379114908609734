"""What the controller is given at each step, and the checks that it passes on the way in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

# Sums of the squares of larger values could overflow.
LARGEST_TARGET = 1e100


class Sample(NamedTuple):
    number: int
    readings: Array
    """The probes, and then the reference sensors. What is not finite is missing."""
    applied: Array
    """The input that led to it, within the limits."""
    future: Array | None = None
    """For the oracle: the true disturbance, from the next sample on."""
    late: int = 0
    """If `applied` came from a plan, that plan's age."""
    target: Array | None = None
    """If there is a new one: (samples, probes) from the next sample on, the last row held."""


def vector(values: ArrayLike, length: int, name: str) -> Array:
    """A real copy; a length of 0 allows any."""
    try:
        copy = np.array(values, ndmin=1)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be an array of real numbers") from error
    if copy.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {copy.dtype}")
    if copy.ndim != 1 or not len(copy) or len(copy) != (length or len(copy)):
        raise InputError(f"{name} must hold {length or 'one or more'} value(s), not {copy.shape}")
    return copy.astype(float, copy=False)


def target_rows(target: ArrayLike, probes: int) -> Array:
    """A target or a preview, as a finite (samples, probes) copy."""
    try:
        rows = np.array(target, ndmin=2)
    except (ValueError, TypeError) as error:
        raise InputError("target must be an array of real numbers") from error
    if rows.dtype.kind not in "biuf":
        raise InputError(f"target must hold real numbers, not {rows.dtype}")
    if rows.shape[1:] != (probes,) or not len(rows):
        raise InputError(
            f"target must be ({probes},), a value for each probe, or (samples, {probes}), "
            f"not {np.shape(target)}"
        )
    if not abs(rows := rows.astype(float, copy=False)).max() < LARGEST_TARGET:
        raise InputError("target must be finite; to free a probe, give it a weight of 0")
    return rows


def applied_input(taken: Array, last: Array, lower: Array, upper: Array) -> Array:
    """What a plant says that it took, within the limits, and with `last` for what is missing."""
    known = np.where(np.isfinite(taken), taken, last)
    bounded: Array = np.minimum(np.maximum(known, lower), upper)
    return bounded
