"""Arithmetic on (time, channels) arrays in which NaN marks what is missing."""

import numpy as np

from streamcfsa.model.arrays import Array

# Differences below this share of a stream's range are rounding error.
ROUNDING = 1e-13
# Standard errors that chance does not reach, even in many thousands of tries.
CHANCE = 4.5


def average(values: Array, axis: int = 0, empty: float = 0.0) -> Array:
    """The mean of what is present, or `empty` where nothing is."""
    mean = _total(values, axis) / max(values.shape[axis], 1)
    if not np.count_nonzero(np.isnan(mean)):
        return mean
    present = ~np.isnan(values)
    count = _total(present * 1.0, axis)
    return np.where(
        count > 0, _total(np.where(present, values, 0), axis) / np.maximum(count, 1), empty
    )


def _total(values: Array, axis: int) -> Array:
    # BLAS sums a few long columns ten times faster than NumPy's reduction does.
    by_rows = axis == values.ndim - 2
    return np.asarray(np.ones(values.shape[axis]) @ values if by_rows else values.sum(axis))


def present_rows(values: Array) -> Array:
    """Which rows hold at least one value."""
    missing = np.isnan(values)
    return np.asarray(~missing.all(axis=1)) if missing.any() else np.ones(len(values), bool)


def mean_product(left: Array, right: Array) -> Array:
    """average(left * right), without the temporary array where that would be wide."""
    if left.shape[1] < len(left):
        return average(left * right)
    mean: Array = np.einsum("tc,tc->c", left, right) / max(len(left), 1)
    return average(left * right) if np.isnan(mean).any() else mean


def zeroed(values: Array) -> Array:
    missing = np.isnan(values)
    return np.where(missing, 0.0, values) if missing.any() else values


def bridged(values: Array) -> Array:
    """Gaps closed by straight lines; a channel with no value at all is zero."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    filled = np.where(missing, 0.0, values)
    for channel in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        holes, known = np.flatnonzero(missing[:, channel]), np.flatnonzero(~missing[:, channel])
        filled[holes, channel] = np.interp(holes, known, values[known, channel])
    return filled


def held(values: Array) -> Array:
    """Gaps closed by the value before them, or else by the first; zero if there is none."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    rows = np.where(missing, missing.argmin(axis=0), np.arange(len(values))[:, None])
    return zeroed(np.take_along_axis(values, np.maximum.accumulate(rows), axis=0))


def closed_up(values: Array) -> Array:
    """Each channel's values moved together, then zeros. Noise stays rough, and a wave smooth."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    return zeroed(np.take_along_axis(values, missing.argsort(axis=0, kind="stable"), axis=0))


def extent(values: Array) -> tuple[Array, Array]:
    """Each channel's middle and half range. A constant channel's half range is zero."""
    by_channel = np.ascontiguousarray(values.T)
    low, high = zeroed(np.fmin.reduce(by_channel, 1)), zeroed(np.fmax.reduce(by_channel, 1))
    return low / 2 + high / 2, high / 2 - low / 2


def between(values: Array, positions: Array) -> Array:
    """Rows at fractional positions, by straight lines; NaN before the first row."""
    below = np.floor(positions).astype(np.intp)
    share = (positions - below)[..., None]
    rows: Array = values.take(below, axis=0, mode="clip")
    if share.any():
        rows += share * (values.take(below + 1, axis=0, mode="clip") - rows)
    rows[below < 0] = np.nan
    return rows


def median(values: Array) -> Array:
    """The lower median, along the first axis, of what is present; NaN where nothing is."""
    middle = np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0) // 2
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), middle[None], axis=0)[0])


def variance(values: Array) -> Array:
    centred = values - average(values)
    return mean_product(centred, centred)
