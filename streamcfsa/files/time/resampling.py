"""Uneven rows, evaluated at the times of an even grid.

A straight line between rows cuts every peak short, which matters where a cycle has only a few of
them. So the signal's spectrum is fitted at the true times, by iterative thresholding, and only what
that leaves over is joined by lines. Either way the curve passes through every row.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from streamcfsa.files.time import levels
from streamcfsa.model.arrays import Array

# This share of the steps is ordinary, and one that is this many times longer still is a pause.
ORDINARY, LONG_STEP = 0.99, 5
# A time within this share of a step of a row is that row's.
SAME_TIME = 0.01
# The fit's own grid has this many points for each row, so that a cubic spline is exact enough,
POINTS_PER_ROW = 2
# and runs on by this share, so that its end does not wrap round onto its start.
PADDING = 0.25
# Each round corrects what the lines lost in the one before, which is at most about a half.
ROUNDS = 12
# A frequency belongs to the signal with this many times the median power; noise has 1 in 1000.
SIGNAL_POWER = 10
# Fit and lines are compared on every so-manyth row, among the first so many.
HELD_OUT, JUDGED_ROWS = 7, 4096
# The fit needs this many rows, and must leave at most this share of the lines' squared error.
FEWEST_ROWS, BETTER = 64, 0.85
# Lines that miss the held-out rows by less than this share of the variance are good enough.
NEGLIGIBLE = 1e-5
# Channels are fitted together, up to this many values at a time.
BLOCK_VALUES = 1 << 20


def curved_channels(times: Array, values: Array) -> Array:
    """Which channels a fit describes better than lines do, judged on rows that neither has seen."""
    found = np.zeros(values.shape[1], bool)
    for columns, rows in _by_known_rows(values):
        stretch = max(_stretches(times[rows], 0), key=len)[:JUDGED_ROWS]
        if len(stretch) < FEWEST_ROWS:
            continue
        unseen = rows[stretch[HELD_OUT:-1:HELD_OUT]]
        seen = np.setdiff1d(rows[stretch], unseen)
        known, truth = values[np.ix_(seen, columns)], values[np.ix_(unseen, columns)]
        straight = _power(truth - _lines(times[seen], times[unseen]) @ known)
        if (matters := straight > NEGLIGIBLE * known.var(axis=0)).any():
            fitted = _power(truth - _fit(times[seen], known, times[unseen]))
            found[columns] = matters & (fitted < BETTER * straight)
    return found


def resample(times: Array, values: Array, dt: float, even: Array, curved: Array) -> None:
    """Fill `even`, whose rows are `dt` apart from time 0. Pauses and missing values stay NaN."""
    grid = dt * np.arange(len(even))
    for columns, rows in _by_known_rows(values):
        for stretch in _stretches(times[rows], dt):
            stamps, known = times[rows[stretch]], values[np.ix_(rows[stretch], columns)]
            span = slice(*np.searchsorted(grid, stamps[[0, -1]] + SAME_TIME * dt * np.r_[-1, 1]))
            even[span, columns] = _lines(stamps, grid[span]) @ known
            if len(stretch) >= FEWEST_ROWS and (fit := curved[columns]).any():
                even[span, columns[fit]] = _fit(stamps, known[:, fit], grid[span])
        # Where most cells are empty, the channel only has stamps of its own, and has lost nothing.
        if len(times) / 2 < len(rows) < len(times):
            is_lost = np.interp(grid, times, np.isnan(values[:, columns[0]])) > SAME_TIME
            even[is_lost, columns[0]] = np.nan


def hold_states(times: Array, values: Array, dt: float, even: Array) -> int:
    """Give gears and switches only values that they had. Returns how many there are."""
    states = [column for column in range(values.shape[1]) if levels.are_states(values[:, column])]
    for column in states:
        rows, wanted = (np.flatnonzero(~np.isnan(each[:, column])) for each in (values, even))
        latest = np.searchsorted(times[rows], dt * (wanted + SAME_TIME), "right") - 1
        even[wanted, column] = values[rows[latest.clip(0)], column]
    return len(states)


def _by_known_rows(values: Array) -> list[tuple[Array, Array]]:
    """Blocks of columns, and the rows in which they have values."""
    is_whole = ~np.isnan(values).any(axis=0)
    whole, rows = np.flatnonzero(is_whole), np.arange(len(values))
    width = BLOCK_VALUES // len(values) + 1
    blocks = [(whole[first : first + width], rows) for first in range(0, len(whole), width)]
    for column in np.flatnonzero(~is_whole):
        if len(known := np.flatnonzero(~np.isnan(values[:, column]))) > 1:
            blocks.append((np.array([column]), known))
    return blocks


def _stretches(times: Array, dt: float) -> list[Array]:
    """The rows between pauses."""
    steps = np.diff(times)
    longest = LONG_STEP * max(np.quantile(steps, ORDINARY, method="lower"), dt)
    ends = [0, *np.flatnonzero(steps > longest) + 1, len(times)]
    return [np.arange(first, stop) for first, stop in pairwise(ends)]


def _power(errors: Array) -> Array:
    return np.asarray(np.mean(np.abs(errors) ** 2, axis=0))


def _lines(times: Array, wanted: Array) -> Any:
    """The matrix of linear interpolation."""
    places = np.interp(wanted, times, np.arange(len(times)))
    share = places % 1
    return _banded(places.astype(int), [1 - share, share], len(times))


def _spline(places: Array, size: int) -> Any:
    """The matrix that evaluates a periodic cubic B-spline, with a coefficient at each integer."""
    after, before = places % 1, 1 - places % 1
    weights = [
        before**3,
        4 - 3 * after**2 * (1 + before),
        4 - 3 * before**2 * (1 + after),
        after**3,
    ]
    return _banded(np.floor(places).astype(int) - 1, weights, size) / 6


def _banded(firsts: Array, weights: list[Array], size: int) -> Any:
    from scipy.sparse import csr_array

    columns = (firsts[:, None] + np.arange(len(weights))) % size
    starts = len(weights) * np.arange(len(firsts) + 1)
    return csr_array(
        (np.column_stack(weights).ravel(), columns.ravel(), starts), (len(firsts), size)
    )


def _fit(times: Array, values: Array, wanted: Array) -> Array:
    from scipy import fft

    if np.iscomplexobj(values):
        return _fit(times, values.real, wanted) + 1j * _fit(times, values.imag, wanted)
    step = np.ptp(times) / len(times) / POINTS_PER_ROW
    size = fft.next_fast_len(int((1 + PADDING) * POINTS_PER_ROW * len(times)), real=True)
    places = (times - times[0]) / step
    at_rows = _spline(places, size)
    onto_grid = _banded(*_around(places, size), len(times))
    band = size // (2 * POINTS_PER_ROW)
    spline_gain = (2 + np.cos(2 * np.pi * np.arange(band) / size))[:, None] / 3
    spectrum, rest = np.zeros((band, values.shape[1]), complex), values
    for _ in range(ROUNDS):
        spectrum += fft.rfft(onto_grid @ rest, axis=0)[:band]
        power = np.abs(spectrum) ** 2
        spectrum[power < SIGNAL_POWER * np.median(power, axis=0)] = 0
        coefficients = fft.irfft(spectrum / spline_gain, size, axis=0)
        rest = values - at_rows @ coefficients
    curve = _spline((wanted - times[0]) / step, size) @ coefficients
    return np.asarray(curve + _lines(times, wanted) @ rest)


def _around(places: Array, size: int) -> tuple[Array, list[Array]]:
    """Linear interpolation on a ring, where the last row leads back to the first."""
    rows = np.interp(np.arange(size), np.append(places, size), np.arange(len(places) + 1))
    return rows.astype(int), [1 - rows % 1, rows % 1]
