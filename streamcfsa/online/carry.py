"""Carries what the cycle leaves unexplained into the future, and says how well that works.

Several simple guesses are made from the recent residuals. A backtest over the window weights
them for each channel and horizon, and its errors give the intervals.
"""

import math
from functools import cached_property

import msgspec
import numpy as np
from scipy import special

from streamcfsa.model.arrays import Array
from streamcfsa.online.autoregression import LONGEST, REACH, fit_recursion, unrolled
from streamcfsa.online.gaps import average, bridged
from streamcfsa.online.settling import unrest

# The guesses look this many spans back; the lengths of their means, in spans.
SPANS_BACK = 4
MEAN_SPANS = (0.125, 0.5, 1, 2, 4)
GAIN_SPANS = (1, 2)
GUESSES = 3 + len(MEAN_SPANS) + len(GAIN_SPANS) + SPANS_BACK
# The backtest: its origins, and the runs of them that are held out in turn.
FEWEST_ORIGINS, MOST_ORIGINS, TRIALS, FOLDS = 96, 512, 2048, 4
BANDS, PER_BAND = 7, 3
CONFIRMED = 2.0
FLATTERY = 1.3
LEANING = 1.0
LONGEST_MEAN = 2 + len(MEAN_SPANS)
# Damps weights that the backtest cannot tell apart.
RIDGE = 1.0
# Residual variances below this share of the squared range are rounding error.
ROUNDING = 1e-26
# The intervals' levels that are measured; others are interpolated.
LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])


class Trail:
    """Recent residuals, with running sums that make a mean of any length one subtraction."""

    def __init__(self, residuals: Array, shapes: Array, keep: int) -> None:
        self._keep = keep
        self.rows = np.zeros((max(len(residuals), keep) + keep + 256, 3, residuals.shape[1]))
        self.end = keep
        self.extend(residuals, shapes)

    def extend(self, residuals: Array, shapes: Array) -> None:
        """`shapes` is the cycle at those samples, less its mean and over its rms."""
        if self.end + len(residuals) > len(self.rows):
            kept = self.rows[self.end - self._keep : self.end]
            self.rows = np.concatenate(
                [kept, np.zeros((len(residuals) + self._keep, *kept.shape[1:]))]
            )
            self.end = self._keep
        new = self.rows[self.end - 1 : self.end + len(residuals)]
        new[1:, 0] = new[1:, 1] = residuals
        new[1:, 2] = residuals * shapes
        np.add.accumulate(new[:, 1:], axis=0, out=new[:, 1:])
        self.end += len(residuals)


class Carry(msgspec.Struct, frozen=True, dict=True):
    span: float
    """Whole cycles; without a cycle, just the time scale of the means."""
    recursion: Array
    """(channels, order): the residuals' autoregression, oldest sample first."""
    knots: Array
    """The horizons that were backtested."""
    weights: Array
    """(knots, channels, guesses)."""
    variances: Array
    """(knots, channels), of the backtest's errors."""
    quantiles: Array
    """(levels, channels): the errors' quantiles over those of a Gaussian."""

    @property
    def keep(self) -> int:
        return rows_to_keep(self.span)

    @property
    def order(self) -> int:
        return int(self.recursion.shape[1])

    @cached_property
    def unrolled(self) -> Array:
        return unrolled(self.recursion)

    @cached_property
    def idle(self) -> bool:
        """Whether the residuals are white, so that there is nothing to carry."""
        return not (self.recursion.any() or self.weights[:, :, 1:].any())

    def weights_at(self, steps: Array) -> Array:
        return _at(self.knots, self.weights, steps)

    def variance(self, steps: Array) -> Array:
        """Beyond the backtest, errors grow as they did at its end, at most as a walk's do."""
        variances = _at(self.knots, self.variances, steps)
        if len(self.knots) > 2:
            ratio = (self.variances[-1] + ROUNDING) / (self.variances[-3] + ROUNDING)
            growth = np.log(ratio) / math.log(self.knots[-1] / self.knots[-3])
            growth = np.where(growth > 0.2, np.minimum(growth, 1), 0)
            variances *= np.maximum(steps / self.knots[-1], 1)[:, None] ** growth
        return variances

    def widths(self, level: float) -> Array:
        """Each channel's half width at this level, in standard deviations."""
        return _at(LEVELS, self.quantiles, np.array([level]))[0] * gaussian_width(level)


class Guesser:
    """The guesses at fixed horizons, from any origin in a trail."""

    def __init__(self, span: float, unrolled_recursion: Array, steps: Array) -> None:
        self._recursion = unrolled_recursion[:, np.minimum(steps, REACH) - 1].transpose(0, 2, 1)
        self._recent = np.arange(1 - unrolled_recursion.shape[2], 1)
        self._forgotten = np.where(steps[:, None] > REACH, 1, 1 - self._recursion.sum(axis=1).T)
        self._lengths = np.maximum(np.rint(span * np.array(MEAN_SPANS + GAIN_SPANS)), 1).astype(
            np.intp
        )
        self._kinds = np.repeat([1, 2], [len(MEAN_SPANS), len(GAIN_SPANS)])
        back = np.ceil(steps / span)[:, None] + np.arange(SPANS_BACK)
        positions = np.minimum(steps[:, None] - span * back, 0)
        self._above = np.ceil(positions).astype(np.intp)
        self._share = (self._above - positions)[:, :, None]

    def level_responses(self) -> Array:
        """(steps, channels, guesses): how each guess moves when all residuals rise by one."""
        responses = np.ones((*self._forgotten.shape, GUESSES))
        responses[..., 0], responses[..., 2] = self._recursion.sum(axis=1).T, self._forgotten
        responses[..., LONGEST_MEAN + 1 : -SPANS_BACK] = 0
        return responses

    def guesses(self, rows: Array, origins: Array, shapes: Array) -> Array:
        """(guesses, origins, steps, channels); `shapes` is the cycle's shape at the targets."""
        guesses = np.empty((GUESSES, *shapes.shape))
        residuals, at = rows[:, 0], origins[:, None]
        recent = residuals[at + self._recent].transpose(2, 0, 1)
        guesses[0] = (recent @ self._recursion).transpose(1, 2, 0)
        guesses[1] = residuals[at]
        sums = rows[at, self._kinds] - rows[at - self._lengths, self._kinds]
        means = (sums / self._lengths[:, None]).transpose(1, 0, 2)[:, :, None]
        guesses[2] = self._forgotten * means[MEAN_SPANS.index(1)]
        guesses[3:-SPANS_BACK] = means
        guesses[3 + len(MEAN_SPANS) : -SPANS_BACK] *= shapes
        above = at[:, :, None] + self._above
        earlier = residuals[above]
        earlier += self._share * (residuals[above - 1] - earlier)
        guesses[-SPANS_BACK:] = earlier.transpose(2, 0, 1, 3)
        return guesses


def rows_to_keep(span: float) -> int:
    return max(math.ceil(SPANS_BACK * span) + 2, LONGEST)


def gaussian_width(level: float | Array) -> Array:
    return np.asarray(special.ndtri(0.5 + level / 2))


def fit_carry(residuals: Array, shapes: Array, span: float, optimism: Array, holds: bool) -> Carry:
    """`optimism` is how much larger each channel's variance will be outside the fitted window.

    With `holds`, a channel that has not moved yet will keep whatever value it moves to.
    """
    size, channels = residuals.shape
    filled, emphasis = bridged(residuals), 1 / unrest(residuals, span)
    real = average(residuals**2) > ROUNDING
    recursion = fit_recursion(filled, emphasis) * real[:, None]
    furthest = max(min(size // 4, max(round(2 * span), 64)), 1)
    horizons = np.rint(np.geomspace(0.7, furthest, BANDS * PER_BAND)).clip(1).astype(np.intp)
    horizons = horizons.reshape(BANDS, PER_BAND)
    horizons = horizons[np.unique(horizons[:, 1], return_index=True)[1]]
    keep = rows_to_keep(span)
    first = min(keep, size // 3)
    count = int(np.clip(min(TRIALS // channels, size), FEWEST_ORIGINS, MOST_ORIGINS))
    count -= count % FOLDS
    places = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    origins = (first + places * (size - furthest - first)).astype(np.intp)
    targets = origins[:, None] + horizons.ravel()
    guesser = Guesser(span, unrolled(recursion), horizons.ravel())
    guesses = guesser.guesses(Trail(filled, shapes, keep).rows, origins + keep, shapes[targets])
    trials = np.concatenate([guesses, residuals[targets][None]])
    weights = np.zeros((len(horizons), channels, GUESSES))
    weights[horizons[:, 0] <= REACH, :, 0] = 1
    trials[-1] -= trials[0] * np.repeat(weights[:, :, 0], PER_BAND, axis=0)
    # Restless times count as if they had been as quiet as the present.
    trials *= np.sqrt(np.minimum(emphasis[origins, None], emphasis[targets]))
    trials = trials.reshape(GUESSES + 1, count, *horizons.shape, channels).transpose(2, 4, 1, 3, 0)
    errors = trials[..., -1]
    # The recursion returns to the window's mean, which a backtest flatters. Unless it does
    # clearly worse, return to the last span's instead.
    plain, local = (np.nansum(e**2, axis=(2, 3)) for e in (errors, errors - trials[..., 2]))
    weights[:, :, 2] = (local < FLATTERY * plain) & recursion.any(axis=1)
    errors -= trials[..., 2] * weights[:, :, 2, None, None]
    # With few cycles the residuals mirror one another, and would teach the wrong weights.
    if size >= keep + span:
        independent = np.minimum(size / horizons[:, 1] * 2, count * PER_BAND)
        levels = guesser.level_responses().reshape(*horizons.shape, channels, -1).mean(axis=1)
        change, errors = _blend(trials, independent, levels)
        weights += change * real[:, None]
    if holds:
        weights[:, ~real] = np.arange(GUESSES) == 1
    errors = errors.reshape(len(horizons), channels, -1)
    variances = average(errors**2, axis=2, empty=1.0)
    scaled = abs(errors / np.sqrt(variances + ROUNDING**2)[:, :, None]).transpose(1, 0, 2)
    ranked = np.sort(scaled.reshape(channels, -1), axis=1)
    known = np.count_nonzero(~np.isnan(ranked), axis=1)
    quantiles = ranked[np.arange(channels), (LEVELS[:, None] * known).astype(np.intp)]
    quantiles = np.where(quantiles > 0, quantiles / gaussian_width(LEVELS)[:, None], 1.0)
    return Carry(span, recursion, horizons[:, 1], weights, _rising(variances) * optimism, quantiles)


def _blend(trials: Array, independent: Array, levels: Array) -> tuple[Array, Array]:
    """Regress the errors on the guesses, and keep as much of that as held-out origins confirm.

    `trials` is (bands, channels, origins, horizons, guesses and then the error).
    """
    errors = trials[..., -1]
    table = np.ascontiguousarray(trials)
    table[np.isnan(errors)] = 0
    table = table.reshape(*errors.shape[:2], FOLDS, -1, GUESSES + 1)
    parts = table.swapaxes(3, 4) @ table
    whole = parts.sum(axis=2, keepdims=True)
    grams = np.concatenate([whole - parts, whole], axis=2)
    # The window's mean knows the future, so weights that lean on it are penalised.
    leaning = levels[:, :, None, :, None] * levels[:, :, None, None, :]
    grams[..., :-1, :-1] += LEANING * grams[..., LONGEST_MEAN, LONGEST_MEAN, None, None] * leaning
    diagonal = np.arange(GUESSES)
    grams[..., diagonal, diagonal] += (
        RIDGE * grams[..., -1:, -1] / independent[:, None, None, None] + ROUNDING
    )
    grams[..., diagonal, diagonal] *= 1 + 1e-12
    weights = np.linalg.solve(grams[..., :-1, :-1], grams[..., :-1, -1:])
    held_out = (table[..., :-1] @ weights[:, :, :-1]).reshape(*errors.shape[:2], -1)
    agreement = np.vecdot(held_out, table[..., -1].reshape(held_out.shape))
    power = np.vecdot(held_out, held_out) + ROUNDING
    chance = np.sqrt(power * whole[:, :, 0, -1, -1] / independent[:, None])
    trust = (np.clip(agreement / power, 0, 1) * (agreement > CONFIRMED * chance))[..., None]
    return trust * weights[:, :, -1, :, 0], errors - (trust * held_out).reshape(errors.shape)


def _rising(variances: Array) -> Array:
    """The nearest variances that never fall with the horizon: isotonic regression."""
    totals = np.vstack([np.zeros_like(variances[0]), np.cumsum(variances, axis=0)])
    first, last = np.ogrid[: len(variances), : len(variances)]
    means = (totals[last + 1] - totals[first]) / np.maximum(last + 1 - first, 1)[:, :, None]
    lowest = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    rising: Array = np.where((first <= last)[:, :, None], lowest, 0).max(axis=0)
    return rising


def _at(knots: Array, values: Array, places: Array) -> Array:
    rank = np.interp(places, knots, np.arange(len(knots)))
    below = rank.astype(np.intp)
    share = (rank - below).reshape(-1, *[1] * (values.ndim - 1))
    above = np.minimum(below + 1, len(knots) - 1)
    blended: Array = values[below] + share * (values[above] - values[below])
    return blended
