"""A linear recursion for each channel's residuals, which does not explode."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import blas

from streamcfsa.model.arrays import Array

# The order is as high as a budget of channels × order² allows: the longest spans a second,
# unrelated cycle, the shortest a dozen tones.
SHORTEST, LONGEST, BUDGET = 32, 160, 2**16
# The recursion is unrolled this many samples ahead.
REACH = 256
FITTED_ROWS = 2048
# It behaves as if the data held this share of noise; with less it would magnify any disturbance.
SMALLEST_ERROR = 1e-12
# A walk seems to return to its mean by chance (Dickey and Fuller), so that costs this many terms.
PRICE_OF_RETURNING = 2.5
# Standard errors by which a correlation differs from that of white noise.
COLOURED = 4.0
# In a short series, a correlation this large is worth a fit even if it may be chance.
PLAINLY_COLOURED = 0.3
# No mode may grow by more than this factor in a quarter of the reach.
MOST_GROWTH = 10.0


def fit_recursion(values: Array, emphasis: Array) -> Array:
    """(channels, order) weights on the last samples, oldest first, by weighted least squares.

    Each step is regressed on earlier steps, with or without the level; BIC chooses.
    """
    series, stress = values[-FITTED_ROWS:].T, np.sqrt(emphasis[-FITTED_ROWS:].T)
    channels, size = series.shape
    coloured = np.flatnonzero(_is_coloured(series * stress))
    order = int(np.clip(math.sqrt(BUDGET / max(len(coloured), 1)), SHORTEST, LONGEST))
    order = min(order, size // 6)
    weights = np.zeros((channels, max(order, 1)))
    for channel in coloured if order else ():
        steps = sliding_window_view(np.diff(series[channel]), order)
        # Columns: the last level, the steps from newest to oldest, and the step to predict.
        table = np.empty((order + 1, len(steps)))
        table[0], table[-1] = series[channel, order - 1 : -1], steps[:, -1]
        table[1:-1] = steps.T[-2::-1]
        table *= stress[channel, : len(steps)]
        gram = table @ table.T
        for most in (order, order // 2, order // 4, 2):
            kept = [*range(min(max(most, 1), order)), order]
            terms = _chosen(gram[np.ix_(kept, kept)], len(steps))
            if not _explodes(terms):
                weights[channel, -len(terms) :] = terms[::-1]
                break
        else:
            weights[channel, -1] = 1
    return weights[:, int(weights.any(axis=0).argmax()) if weights.any() else -1 :]


def _explodes(weights: Array) -> bool:
    # The impulse response solves a banded triangular system.
    band = np.tile(np.append(1, -weights), (REACH, 1)).T
    sizes = (
        abs(blas.dtbsv(len(weights), band, np.eye(1, REACH)[0], lower=1)).reshape(4, -1).max(axis=1)
    )
    return not sizes[3] <= MOST_GROWTH * sizes[2] + 1e-9


def _is_coloured(series: Array) -> Array:
    """Whether any lag's correlation is beyond chance; the others need no fit."""
    size = series.shape[1]
    spectrum = fft.rfft(series, fft.next_fast_len(size + LONGEST, real=True))
    products = fft.irfft(spectrum.real**2 + spectrum.imag**2)[:, : min(LONGEST, size)]
    chance = COLOURED / math.sqrt(size)
    coloured: Array = (
        abs(products[:, 1:]).max(axis=1) > min(chance, PLAINLY_COLOURED) * products[:, 0]
    )
    return coloured


def _chosen(gram: Array, size: int) -> Array:
    """Weights on the last samples, newest first."""
    order, price = len(gram) - 1, math.log(size)
    gram = gram + np.diag(SMALLEST_ERROR * gram.diagonal() + 1e-300)
    terms, lowest = np.zeros(order), size * math.log(gram[0, 0] + 2 * gram[0, -1] + gram[-1, -1])
    terms[0] = -1
    for first, extra in ((1, 0.0), (0, PRICE_OF_RETURNING - 1)):
        factor = np.linalg.cholesky(gram[first:, first:])
        errors = np.cumsum(factor[-1, ::-1] ** 2)[::-1]
        costs = size * np.log(errors) + price * (np.arange(len(errors)) + extra)
        count = int(costs.argmin())
        if costs[count] < lowest:
            terms, lowest = np.zeros(order), costs[count]
            terms[first : first + count] = np.linalg.solve(
                factor[:count, :count].T, factor[-1, :count]
            )
    return np.asarray(np.append(terms[1:], 0) - np.append(-1 - terms[0], terms[1:]))


def unrolled(weights: Array) -> Array:
    """(channels, REACH, order): the weights that give each of the next samples directly."""
    channels, order = weights.shape
    rows = np.zeros((channels, order + REACH, order))
    rows[:, :order] = np.eye(order)
    rows[:, order] = weights
    done = 1 if weights.any() else REACH
    while done < REACH:
        # Doubling loses precision once the weights are large, so the stride stays short.
        stride = min(done, 8, REACH - done)
        rows[:, order + done :][:, :stride] = (
            rows[:, order:][:, :stride] @ rows[:, done:][:, :order]
        )
        done += stride
    return rows[:, order:]
