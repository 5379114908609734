"""A linear recursion for each channel's residuals, which does not explode."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcfsa.model.arrays import Array

# Enough for a dozen tones that are no harmonics of the cycle.
ORDER = 32
# The recursion is unrolled this many samples ahead.
REACH = 256
FITTED_ROWS = 2048
# It behaves as if the data held this share of noise; with less it would magnify any disturbance.
SMALLEST_ERROR = 1e-12
# A walk seems to return to its mean by chance (Dickey and Fuller), so that costs this many terms.
PRICE_OF_RETURNING = 2.5
# No mode may grow by more than this factor over the reach.
MOST_GROWTH = 2.0


def fit_recursion(values: Array, emphasis: Array) -> Array:
    """(channels, ORDER) weights on the last samples, oldest first, by weighted least squares.

    Each step is regressed on earlier steps, with or without the level; BIC chooses.
    """
    series, stress = values[-FITTED_ROWS:].T, np.sqrt(emphasis[-FITTED_ROWS:].T)
    order = min(ORDER, series.shape[1] // 6)
    weights = np.zeros((len(series), ORDER))
    for channel in range(len(series) if order else 0):
        steps = sliding_window_view(np.diff(series[channel]), order)
        # Columns: the last level, the steps from newest to oldest, and the step to predict.
        table = np.empty((order + 1, len(steps)))
        table[0], table[-1] = series[channel, order - 1 : -1], steps[:, -1]
        table[1:-1] = steps.T[-2::-1]
        table *= stress[channel, : len(steps)]
        weights[channel, -order:] = _chosen(table @ table.T, len(steps))[::-1]
    return weights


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
            terms[first : first + count] = np.linalg.solve(factor[:count, :count].T, factor[-1, :count])
    weights = np.append(terms[1:], 0) - np.append(-1 - terms[0], terms[1:])
    if np.count_nonzero(weights[1:]):
        radius = abs(np.roots(np.append(1, -weights))).max() / MOST_GROWTH ** (1 / REACH)
        weights /= max(radius, 1) ** np.arange(1, order + 1)
    return weights


def unrolled(weights: Array) -> Array:
    """(channels, REACH, ORDER): the weights that give each of the next samples directly."""
    rows = np.zeros((len(weights), ORDER + REACH, ORDER))
    rows[:, :ORDER] = np.eye(ORDER)
    rows[:, ORDER] = weights
    done = 1 if weights.any() else REACH
    while done < REACH:
        # Doubling loses precision once the weights are large, so the stride stays short.
        stride = min(done, 8, REACH - done)
        rows[:, ORDER + done :][:, :stride] = rows[:, ORDER:][:, :stride] @ rows[:, done:][:, :ORDER]
        done += stride
    return rows[:, ORDER:]
