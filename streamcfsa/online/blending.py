"""Backtests the guesses over the window, to weight them for each channel and horizon."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.autoregression import fit_recursion, unrolled
from streamcfsa.online.carry import LEVELS, Carry, gaussian_width
from streamcfsa.online.gaps import average, bridged
from streamcfsa.online.guesses import (
    GUESSES,
    LAST,
    MEANS,
    RECURSION,
    RETURN,
    Guesser,
    Trail,
    rows_to_keep,
)
from streamcfsa.online.settling import unrest

# Origins are shared out among the channels, within these bounds, and held out in this many runs.
FEWEST_ORIGINS, MOST_ORIGINS, ALL_ORIGINS, FOLDS = 96, 512, 2048, 4
# Each band of horizons is tried at several, or its weights would suit one phase of a ripple alone.
BANDS, PER_BAND = 7, 3
# Horizons are tried up to two spans, and at least to this.
SHORTEST_FURTHEST = 128
# Damps the weights, as this many independent trials that contradict them would.
RIDGE = 1.0
# Standard errors by which held-out origins must confirm a blend.
CONFIRMED = 2.5
# The window's mean knows the future, so a backtest flatters whatever returns to it: by up to
# this ratio of squared errors. Weights that lean on that mean are penalised too.
FLATTERY, LEANING = 1.3, 1.0
# Residual variances below this share of the squared range are rounding error.
ROUNDING = 1e-26
# Channels are backtested this many at a time, to bound memory.
GROUP = 32


def fit_carry(residuals: Array, shapes: Array, span: float, optimism: Array, holds: bool) -> Carry:
    """`optimism` is how much larger each channel's variance will be outside the fitted window.

    With `holds`, a channel that has not moved yet will keep whatever value it moves to.
    """
    size, channels = residuals.shape
    moving = average(residuals**2) > ROUNDING
    emphasis = 1 / unrest(residuals, span)
    recursion = fit_recursion(bridged(residuals) * moving, emphasis)
    furthest = max(min(size // 4, max(round(2 * span), SHORTEST_FURTHEST)), 1)
    horizons = np.rint(np.geomspace(0.7, furthest, BANDS * PER_BAND)).clip(1).astype(np.intp)
    horizons = horizons.reshape(BANDS, PER_BAND)
    horizons = horizons[np.unique(horizons[:, 1], return_index=True)[1]]
    weights = np.zeros((len(horizons), channels, GUESSES))
    weights[:, :, LAST] = holds & ~moving
    power = average(residuals**2, empty=1.0)
    variances = np.tile(power, (len(horizons), 1))
    quantiles = np.ones((len(LEVELS), channels))
    # White residuals have nothing to teach, and are their own errors.
    white = ~recursion.any(axis=1) & (emphasis == 1).all(axis=0) & ~_echoes(residuals, span)
    quantiles[:, white] = _quantiles(residuals.T[None, white], variances[:1, white])
    tested = np.flatnonzero(moving & ~white)
    count = int(
        np.clip(min(ALL_ORIGINS // max(len(tested), 1), size), FEWEST_ORIGINS, MOST_ORIGINS)
    )
    for group in np.array_split(tested, math.ceil(len(tested) / GROUP)) if len(tested) else ():
        series = residuals[:, group], shapes[:, group], emphasis[:, group]
        weights[:, group], errors = _backtest(*series, recursion[group], span, horizons, count)
        variances[:, group] = average(errors**2, axis=2, empty=1.0)
        quantiles[:, group] = _quantiles(errors, variances[:, group])
    variances = _rising(variances) * optimism
    return Carry(span, recursion, horizons[:, 1], weights, variances, power, quantiles)


def _echoes(residuals: Array, span: float) -> Array:
    """Whether residuals resemble those a span earlier, which may be past the recursion's order."""
    products = residuals[round(span) :] * residuals[: max(len(residuals) - round(span), 0)]
    echoes: Array = average(products) > 4 * np.sqrt(average(products**2) / (len(products) + 1))
    return echoes


def _backtest(
    residuals: Array,
    shapes: Array,
    emphasis: Array,
    recursion: Array,
    span: float,
    horizons: Array,
    count: int,
) -> tuple[Array, Array]:
    """(bands, channels, guesses) weights, and the (bands, channels, trials) errors they leave."""
    (size, channels), keep, count = residuals.shape, rows_to_keep(span), count - count % FOLDS
    first = min(keep, size // 3)
    places = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    origins = (first + places * (size - horizons.max() - first)).astype(np.intp)
    targets = origins[:, None] + horizons.ravel()
    guesser = Guesser(span, unrolled(recursion), horizons.ravel())
    guesses = guesser.guesses(
        Trail(bridged(residuals), shapes, keep), origins + keep, shapes[targets]
    )
    trials = np.concatenate([guesses, residuals[targets][None]])
    # Restless times count as if they had been as quiet as the present.
    trials *= np.sqrt(np.minimum(emphasis[origins, None], emphasis[targets]))
    trials = trials.reshape(GUESSES + 1, count, *horizons.shape, channels).transpose(2, 4, 1, 3, 0)
    trials = trials.reshape(len(horizons), channels, -1, GUESSES + 1)
    errors = trials[..., -1]
    # The recursion is the first choice, returning to the last span's mean if that does no harm.
    weights = np.zeros((len(horizons), channels, GUESSES))
    weights[..., RECURSION] = 1
    errors -= trials[..., RECURSION]
    plain, local = (average(e**2, axis=2) for e in (errors, errors - trials[..., RETURN]))
    weights[..., RETURN] = (local < FLATTERY * plain) & recursion.any(axis=1)
    errors -= trials[..., RETURN] * weights[..., RETURN, None]
    # With few cycles the residuals mirror one another, and would teach the wrong weights.
    if size < keep + span:
        return weights, errors
    levels = guesser.level_responses().reshape(GUESSES, *horizons.shape, channels).mean(axis=2)
    independent = np.minimum(2 * size / horizons[:, 1], count * PER_BAND)
    change, errors = _regress(trials, independent[:, None], levels.transpose(1, 2, 0))
    return weights + change, errors


def _regress(trials: Array, independent: Array, levels: Array) -> tuple[Array, Array]:
    """Regress the errors on the guesses, and keep as much of that as held-out origins confirm."""
    errors = trials[..., -1].copy()
    trials[np.isnan(errors)] = 0
    folds = trials.reshape(*errors.shape[:2], FOLDS, -1, GUESSES + 1)
    parts = folds.swapaxes(3, 4) @ folds
    whole = parts.sum(axis=2, keepdims=True)
    grams = np.concatenate([whole - parts, whole], axis=2)
    leaning = levels[:, :, None, :, None] * levels[:, :, None, None, :]
    longest, diagonal = MEANS.stop - 1, np.arange(GUESSES)
    grams[..., :-1, :-1] += LEANING * grams[..., longest, longest, None, None] * leaning
    grams[..., diagonal, diagonal] *= 1 + 1e-12
    grams[..., diagonal, diagonal] += (
        RIDGE * grams[..., -1:, -1] / independent[..., None, None] + ROUNDING
    )
    weights = np.linalg.solve(grams[..., :-1, :-1], grams[..., :-1, -1:])
    held_out = (folds[..., :-1] @ weights[:, :, :-1]).reshape(errors.shape)
    agreement = np.vecdot(held_out, trials[..., -1])
    power = np.vecdot(held_out, held_out) + ROUNDING
    chance = np.sqrt(power * whole[:, :, 0, -1, -1] / independent)
    trust = (np.clip(agreement / power, 0, 1) * (agreement > CONFIRMED * chance))[..., None]
    return trust * weights[:, :, -1, :, 0], errors - trust * held_out


def _quantiles(errors: Array, variances: Array) -> Array:
    """Of the (bands, channels, trials) errors, pooled over the bands, over a Gaussian's."""
    bands, channels, trials = errors.shape
    scaled = abs(errors / np.sqrt(variances + 1e-300)[:, :, None]).transpose(1, 0, 2)
    ranked = np.sort(scaled.reshape(channels, bands * trials), axis=1)
    known = np.count_nonzero(~np.isnan(ranked), axis=1)
    quantiles = ranked[np.arange(channels), (LEVELS[:, None] * known).astype(np.intp)]
    return np.where(quantiles > 0, quantiles / gaussian_width(LEVELS)[:, None], 1.0)


def _rising(variances: Array) -> Array:
    """The nearest variances that never fall with the horizon: isotonic regression."""
    totals = np.vstack([np.zeros_like(variances[0]), np.cumsum(variances, axis=0)])
    first, last = np.ogrid[: len(variances), : len(variances)]
    means = (totals[last + 1] - totals[first]) / np.maximum(last + 1 - first, 1)[:, :, None]
    lowest = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    rising: Array = np.where((first <= last)[:, :, None], lowest, 0).max(axis=0)
    return rising
