"""How far the combined forecast has erred at each horizon, which gives the intervals."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.fit import HORIZONS, LEVELS, Intervals, Profile, gaussian_width
from streamcfsa.online.fitting.combiner import BAND, FEWEST_TRIALS, FLAT
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, median, zeroed

# The errors' size follows the phase in up to so many bins, once so many turns have been tried.
MOST_BINS, FEWEST_TURNS = 48, 4
# The shares by which that profile may be drawn toward a flat one.
FLATNESS = np.array([1, 0.5, 0.2, 0.05, 0.01, 0.002])
# It must lower the geometric mean of the variances by this share.
SMALLEST_GAIN = 0.1
# The typical error is that of so many of the newest origins.
TYPICAL_ORIGINS = 64

_GAUSSIAN = np.array([gaussian_width(level) for level in LEVELS])


def calibrate(
    errors: Array, origins: Array, emphasis: Array, flat: Array, period: float
) -> Intervals | None:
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
    sizes = squares / (variances.T[:, :, None] + ROUNDING**2)
    targets = origins + HORIZONS[:judged, None] - 1
    if profile := _profile(sizes, emphasis, targets, period):
        sizes /= profile.factors.T[:, profile.bins(targets)] ** 2
    tails = _tails(*(part[:, ::BAND].reshape(len(errors), -1) for part in (sizes, emphasis)))
    medians = zeroed(median(abs(errors[:, :judged, -TYPICAL_ORIGINS:]).T)).astype(float)
    typical = np.maximum.accumulate((medians / _GAUSSIAN[0]) ** 2)
    return Intervals(np.where(flat, variances, doubtful), growth, tails, profile, typical)


def _profile(sizes: Array, emphasis: Array, times: Array, period: float) -> Profile | None:
    """The mean of the squared `sizes` by phase, as far as every other turn foretells the rest's."""
    if period < 2 or np.ptp(times[0]) < FEWEST_TURNS * period:
        return None
    rank, count = len(sizes), min(round(period), MOST_BINS)
    blank = Profile(np.ones((count, rank)), int(times[0, -1]), period)
    halves = np.floor((times - blank.start) / period + 0.5 / count).astype(np.intp) % 2
    cells = ((halves * rank + np.arange(rank)[:, None, None]) * count + blank.bins(times)).ravel()
    totals, weights = (
        np.bincount(cells, part.ravel(), 2 * rank * count).reshape(2, rank, count)
        for part in (sizes * emphasis, emphasis)
    )

    def drawn(totals: Array, weights: Array) -> Array:
        """Smoothed among neighbouring bins, for each share by which it is drawn toward one."""
        near = np.eye(count) + (np.eye(count, k=1) + np.eye(count, k=1 - count)) / 4
        totals, weights = (part @ (near + near.T) + ROUNDING for part in (totals, weights))
        mean = totals.sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)
        return np.asarray(1 + np.multiply.outer(1 - FLATNESS, totals / weights / mean - 1))

    tried = drawn(totals, weights)[:, ::-1]
    # The Gaussian likelihood of each half under the other's profile, at the best scale.
    total = weights.sum(axis=(0, 2)) + ROUNDING
    losses = np.log((totals / tried).sum(axis=(1, 3)) + ROUNDING)
    losses += (weights * np.log(tried)).sum(axis=(1, 3)) / total
    losses[0] -= SMALLEST_GAIN
    if not (best := losses.argmin(axis=0)).any():
        return None
    variances = drawn(totals.sum(axis=0), weights.sum(axis=0))[best, np.arange(rank)]
    return Profile(np.sqrt(variances.T), blank.start, period)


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
