"""Weights for the neighbours of a stretch that allow for how far off, and which way, each lies.

They are those of a local polynomial regression: W. S. Cleveland and S. J. Devlin, J. Am. Stat.
Assoc. 83 (1988). One set serves every channel and horizon.
"""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.parts.neighbours import NEIGHBOURS, PARTS, Neighbours
from streamcfsa.online.samples.missing import ROUNDING
from streamcfsa.runtime.jit import kernel

# The fit has a slope along so many principal axes of the stretches, and bends along the first few.
AXES, BENT_AXES = 6, 3
TERMS = AXES + BENT_AXES * (BENT_AXES + 1) // 2
# Each neighbour is also taken a little earlier and later, so many times in all.
SHIFTS = 5
# The ridge, as a share of the terms' total variance.
RIDGE = 1e-3


def principal_axes(scores: Array, length: int) -> Array:
    """(AXES, components × PARTS), for stretches of (time, components) scores."""
    width, totals = length // PARTS, np.cumsum(scores, axis=0)
    means = (totals[width:] - totals[:-width]) / width
    ends = np.arange((PARTS - 1) * width, len(means), max(width // 2, 1))
    fading = np.tile(1 - np.arange(PARTS) / PARTS, scores.shape[1])
    parts = means[ends[:, None] - width * np.arange(PARTS)].swapaxes(1, 2)
    stretches = parts.reshape(len(ends), -1) * fading
    axes = np.linalg.eigh(stretches.T @ stretches)[1].T[: -AXES - 1 : -1]
    return np.ascontiguousarray(axes * fading)


class Curvature:
    def __init__(self, axes: Array, length: int) -> None:
        self.lags, self.shares = (
            np.zeros(SHIFTS * NEIGHBOURS, np.int64),
            np.zeros(SHIFTS * NEIGHBOURS),
        )
        self._axes, self._width = np.ascontiguousarray(axes), length // PARTS
        self._terms, self._gram = np.empty((TERMS, len(self.lags))), np.empty((TERMS + 1, TERMS))

    def weigh(self, neighbours: Neighbours, end: int, count: int) -> int:
        """Set `lags` and `shares` from the neighbours that were found; return how many are set."""
        return regress(
            neighbours.means, end, self._width, self._axes, neighbours.lags[:count], self._terms,
            self._gram, self.lags, self.shares,
        )  # fmt: skip


@kernel("void(f8[:, ::1])")
def _solve(system: Array) -> None:
    """By Cholesky's method on the lower triangle. The last row, the right side, gets the answer."""
    size, answer = system.shape[1], system[-1]
    for column in range(size):
        for row in range(column, size + 1):
            left = system[row, column]
            for earlier in range(column):
                left -= system[row, earlier] * system[column, earlier]
            system[row, column] = (
                math.sqrt(left) if row == column else left / system[column, column]
            )
    for row in range(size - 1, -1, -1):
        for later in range(row + 1, size):
            answer[row] -= system[later, row] * answer[later]
        answer[row] /= system[row, row]


@kernel("i8(f4[:, ::1], i8, i8, f8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[::1])")
def regress(
    means: Array, end: int, width: int, axes: Array, nearest: Array, terms: Array, gram: Array,
    lags: Array, shares: Array,
) -> int:  # fmt: skip
    count = 0
    for lag in nearest:
        for shift in range(-(SHIFTS // 2), SHIFTS // 2 + 1):
            lags[count] = lag + shift * max(width // 2, 1)
            count += 0 < lags[count] <= end - PARTS * width
    terms[:], shares[:], typical = 0.0, 0.0, ROUNDING**2
    for feature in range(axes.shape[1]):
        row, newest = means[feature // PARTS], end - 1 - feature % PARTS * width
        for place in range(count):
            shares[place] = row[np.uint64(newest - lags[place])] - row[newest]
        for axis in range(AXES):
            for place in range(count):
                terms[axis, place] += axes[axis, feature] * shares[place]
    for place in range(count):
        shares[place] = ROUNDING**2
        for axis in range(AXES):
            shares[place] += terms[axis, place] ** 2
        typical += math.sqrt(shares[place]) / count
    total, term = 0.0, AXES
    for place in range(count):
        shares[place] = math.exp(-shares[place] / typical**2)
        total += shares[place]
    for one in range(BENT_AXES):
        for other in range(one + 1):
            for place in range(count):
                terms[term, place] = terms[one, place] * terms[other, place] / typical
            term += 1
    shares /= total
    trace = ROUNDING**2
    for term in range(TERMS):
        centre = 0.0
        for place in range(count):
            centre += shares[place] * terms[term, place]
        terms[term] -= centre
        gram[TERMS, term] = centre
        for other in range(term + 1):
            product = 0.0
            for place in range(count):
                product += shares[place] * terms[term, place] * terms[other, place]
            gram[term, other] = product
        trace += gram[term, term] + RIDGE * centre**2
    for term in range(TERMS):
        gram[term, term] += RIDGE * trace
    _solve(gram)
    for place in range(count):
        tilt = 1.0
        for term in range(TERMS):
            tilt -= terms[term, place] * gram[TERMS, term]
        shares[place] *= tilt
    return count
