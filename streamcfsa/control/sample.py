"""What the controller is given at each step, and the checks that it passes on the way in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array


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


def applied_input(taken: Array, last: Array, lower: Array, upper: Array) -> Array:
    """What a plant says that it took, within the limits, and with `last` for what is missing."""
    known = np.where(np.isfinite(taken), taken, last)
    bounded: Array = np.minimum(np.maximum(known, lower), upper)
    return bounded
