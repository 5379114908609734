"""Fits the cycle of a stream that still moves: its level wanders, or its transient lingers."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from streamcfsa.model.arrays import Array
from streamcfsa.online.cycle import band_limited, fit_cycle, read
from streamcfsa.online.evidence import span_of
from streamcfsa.online.gaps import average, between, bridged

# The present is this many spans long; earlier ones may be this much louder by chance.
PRESENT_SPANS, CHANCE = 3, 3.0
# A channel's cycle is fitted without the spans that were this many times louder than that.
RESTLESS = 10.0
# A level wanders when its span means vary this many times more than white noise's would.
WANDERING = 3.0
# A fit that moves the cycle by this many times the remaining variance is worth repeating.
MOST_REFITS, LEAKED = 3, 10.0
ROUNDING = 1e-26


class Settled(NamedTuple):
    cycle: Array
    fitted: Array
    """The number of values that each channel's cycle fitted."""
    residuals: Array
    """NaN where a value was left out."""


def fit_settled(
    values: Array, phases: Array, period: float, grid: int | None, alike: bool = False
) -> Settled:
    """Fit once; while a trend or a transient leaks into the cycle, fit again without them."""
    span, kept = span_of(period), values
    cycle, fitted = fit_cycle(values, phases, period, grid, alike)
    residuals = values - read(cycle, phases)
    for _ in range(MOST_REFITS):
        level = _level(residuals, span)
        if level is not None and not grid:
            # Detail finer than a sample can pass for a slow level, and may have taken some of it.
            level = _level(values - read(band_limited(cycle, period / 2), phases), span)
        restless = unrest(residuals, span) > RESTLESS
        if level is None and not restless.any():
            break
        kept, before = np.where(restless, np.nan, values), residuals
        level = np.zeros(1) if level is None else level
        cycle, fitted = fit_cycle(kept - level, phases, period, grid, alike)
        residuals = values - read(cycle, phases)
        moved = residuals - before
        left = average((residuals - level + 0 * kept) ** 2)
        if not (average((moved - average(moved)) ** 2) > LEAKED * left + ROUNDING).any():
            break
    residuals += 0 * kept
    shift = average(residuals)
    return Settled(cycle + shift, fitted, residuals - shift)


def unrest(residuals: Array, span: float) -> Array:
    """How many times more each sample's span changed from the one before than spans now do.

    It is 1 wherever that is within chance.
    """
    size, length = len(residuals), round(span)
    count = size // length
    if count <= PRESENT_SPANS + 1:
        return np.ones(residuals.shape)
    times = np.arange(size - count * length, size).reshape(count, length)
    changes = average((residuals[times] - between(residuals, times - span)) ** 2, 1, np.nan)
    changes = bridged(changes) + ROUNDING
    present = changes[-PRESENT_SPANS:].mean(axis=0)
    # A change counts against both spans that it lies between.
    changes[:-1] = np.maximum(changes[:-1], changes[1:])
    ratios = np.maximum(changes / (CHANCE * present), 1)
    return np.repeat(ratios, [size - (count - 1) * length] + [length] * (count - 1), axis=0)


def _level(residuals: Array, span: float) -> Array | None:
    """A smooth curve through the spans' means, if any channel's wander."""
    size, count = len(residuals), int(len(residuals) / span + 1e-9)
    if count < 3:
        return None
    totals = np.zeros((size + 1, residuals.shape[1]))
    np.cumsum(bridged(residuals), axis=0, out=totals[1:])
    edges = np.maximum(size - span * np.arange(count + 1)[::-1], 0)
    means = np.diff(between(totals, edges), axis=0) / span
    white = average(np.diff(residuals, axis=0) ** 2) / (2 * span)
    wanders = means.var(axis=0, ddof=1) > WANDERING * white + ROUNDING
    if not wanders.any():
        return None
    curve = CubicSpline((edges[1:] + edges[:-1] - 1) / 2, means * wanders, bc_type="natural")
    return np.asarray(curve(np.arange(size)))
