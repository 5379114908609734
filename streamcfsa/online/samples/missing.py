"""Arithmetic on (time, channels) arrays in which NaN marks what is missing."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.runtime.jit import kernel

# Differences below this share of a stream's range are rounding error.
ROUNDING = 1e-13
# Standard errors that chance does not reach, even in many thousands of tries.
CHANCE = 4.5
# Fewer columns than this are summed one by one.
NARROW = 8


def average(values: Array, axis: int = 0, empty: float = 0.0) -> Array:
    """The mean of what is present, or `empty` where nothing is."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    table = np.ascontiguousarray(values, float)
    table = table.reshape(math.prod(before), values.shape[axis], math.prod(after))
    fill_means(table, empty, means := np.empty(table.shape[::2]))
    return means.reshape(before + after)


@kernel("void(Array(f8, 3, 'C', readonly=True), f8, f8[:, ::1])")
def fill_means(table: Array, empty: float, out: Array) -> None:
    """Along the middle axis. The loops run along whichever of the last two is longer."""
    length, width = table.shape[1:]
    counts = np.empty(width)
    for outer in range(len(table)):
        values, totals = table[outer].reshape(-1), out[outer]
        if width == 1:
            total = count = 0.0
            for row in range(length):
                total += 0.0 if np.isnan(values[row]) else values[row]
                count += 0.0 if np.isnan(values[row]) else 1.0
            totals[0], counts[0] = total, count
        elif width < NARROW:
            for column in range(width):
                total = count = 0.0
                for row in range(length):
                    value = values[np.uint64(row * width + column)]
                    total += 0.0 if np.isnan(value) else value
                    count += 0.0 if np.isnan(value) else 1.0
                totals[column], counts[column] = total, count
        else:
            totals[:], counts[:] = 0.0, 0.0
            for row in range(length):
                for column in range(width):
                    value = table[outer, row, column]
                    totals[column] += 0.0 if np.isnan(value) else value
                    counts[column] += 0.0 if np.isnan(value) else 1.0
        for column in range(width):
            totals[column] = totals[column] / counts[column] if counts[column] else empty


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
    rows = np.empty((*positions.shape, values.shape[1]))
    places = np.ascontiguousarray(positions, float).ravel()
    fill_between(values, places, rows.reshape(len(places), values.shape[1]))
    return rows


@kernel("void(Array(f8, 2, 'A', readonly=True), f8[::1], f8[:, ::1])")
def fill_between(values: Array, positions: Array, out: Array) -> None:
    last = len(values) - 1
    for place in range(len(positions)):
        is_inside = positions[place] >= 0 and last >= 0
        position = min(positions[place], last) if is_inside else 0.0
        below = int(position)
        above, share = below + (position > below), position - below
        for column in range(values.shape[1]):
            low = values[below, column] if is_inside else np.nan
            out[place, column] = low + share * (values[above, column] - low) if share else low


def median(values: Array) -> Array:
    """The lower median, along the first axis, of what is present; NaN where nothing is."""
    middle = np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0) // 2
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), middle[None], axis=0)[0])


def variance(values: Array) -> Array:
    centred = values - average(values)
    return mean_product(centred, centred)
