"""How far the combined forecast has erred at each horizon, which gives the intervals."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.fit import HORIZONS, LEVELS, Intervals, gaussian_width
from streamcfsa.online.fitting.combiner import BAND, FEWEST_TRIALS, FLAT
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, zeroed

_GAUSSIAN = np.array([gaussian_width(level) for level in LEVELS])


def calibrate(errors: Array, emphasis: Array, flat: Array) -> Intervals | None:
    """From (rank, horizons, origins) errors and their weights; None if they are too few."""
    known = ~np.isnan(errors[:, : emphasis.shape[1]])
    judged = int(
        np.argmin(np.append(known.sum(axis=2).max(axis=0, initial=0), 0) >= 2 * FEWEST_TRIALS)
    )
    if not judged:
        return None
    known, squares = known[:, :judged], zeroed(errors[:, :judged]).astype(float) ** 2
    emphasis = known * emphasis[:, :judged]
    counts, totals = emphasis.sum(axis=2).T + ROUNDING, np.vecdot(squares, emphasis).T
    variances = _rising(totals, counts)
    # Errors that last are alike at neighbouring origins, so few trials understate them.
    trials = counts**2 / (np.vecdot(emphasis, emphasis).T + ROUNDING**2)
    doubtful = variances * (1 + 2 * np.sqrt(HORIZONS[:judged, None]) / trials)
    variances = np.where(flat, variances[: judged // 2 + 1].mean(axis=0), variances)
    half = judged // 2
    ratios = (variances[-1] + ROUNDING**2) / (variances[half] + ROUNDING**2)
    growth = np.log(ratios) / max(math.log(HORIZONS[judged - 1] / HORIZONS[half]), 1)
    growth = np.where(ratios > FLAT + CHANCE / np.sqrt(counts[-1]), np.minimum(growth, 1), 0)
    sizes = (squares / (variances.T[:, :, None] + ROUNDING**2))[:, ::BAND]
    tails = _tails(*(part.reshape(len(errors), -1) for part in (sizes, emphasis[:, ::BAND])))
    return Intervals(np.where(flat, variances, doubtful), growth, tails)


def _tails(squares: Array, emphasis: Array) -> Array:
    """The weighted quantiles over a Gaussian's, as far as they differ by more than chance."""
    order = squares.argsort(axis=1)
    shares = np.take_along_axis(emphasis, order, 1).cumsum(axis=1)
    places = (shares < LEVELS[:, None, None] * shares[:, -1:]).sum(axis=2).T
    quantiles = np.take_along_axis(squares, np.take_along_axis(order, places, 1), 1).T ** 0.5
    excess = np.log(np.where(quantiles > 0, quantiles / _GAUSSIAN[:, None], 1))
    chance = CHANCE * np.vecdot(emphasis, emphasis) / (shares[:, -1] ** 2 + ROUNDING**2)
    return np.asarray(np.exp(excess * np.maximum(1 - chance / (excess**2 + ROUNDING), 0)))


def _rising(totals: Array, counts: Array) -> Array:
    """The nearest means that never fall with the horizon: isotonic regression."""
    first, last = np.ogrid[: len(totals), : len(totals)]
    sums, weights = (
        np.cumsum(np.where((first <= last)[:, :, None], part, 0), axis=1)
        for part in (totals, counts)
    )
    means = np.where(weights > 0, sums / (weights + ROUNDING**2), np.inf)
    lowest = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    rising: Array = np.where((first <= last)[:, :, None], lowest, 0).max(axis=0)
    return rising
