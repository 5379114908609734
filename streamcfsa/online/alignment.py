"""Finds the phase of every sample in a window, and how steady the cycle's clock is."""

import itertools
import math
from typing import NamedTuple

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.clock import Clock
from streamcfsa.online.screening import outliers
from streamcfsa.online.settling import fit_settled
from streamcfsa.online.template import Template
from streamcfsa.online.warping import BINS, warp

# Phase is measured in segments of half a cycle or more, and in no more than this many.
MOST_SEGMENTS, SHORTEST_SEGMENT = 64, 8
# Differences below this share of the range are rounding error; a glance at this many samples
# rules out most lags.
EXACT, GLANCE, MOST_EXACT_CYCLES = 1e-11, 8, 16
# Rounds go on while each divides the residual variance by this.
MOST_ROUNDS, PROGRESS = 6, 1.5
# The variances that phase and rate may gain in a segment, over that of a measurement.
JITTERS = (0.0, 0.03, 0.3, 3.0, 30.0, 300.0)
DRIFTS = (0.0, 1e-4, 1e-3, 1e-2, 0.1, 3.0, 100.0)
# Nats of likelihood that jitter, and drift, must each earn.
PRICE = 3.0
# Measurements far noisier than their residuals suggest are more likely real movements.
SCATTER_PRICE = 1.5
# A period this many standard errors from a simple fraction is taken to be that fraction.
SNAP_ERRORS, LARGEST_DENOMINATOR = 3.0, 10
# ...as long as so near a fraction would turn up by chance no more often than this.
SNAP_CHANCE = 0.1


class Alignment(NamedTuple):
    phases: Array
    clock: Clock
    """At the row after the last; its time counts from the first row."""
    template: Template
    cycle: Array
    fitted: Array
    """The number of values that the cycle fitted, for each channel."""
    outliers: Array
    residuals: Array
    """NaN where a value was left out of the cycle."""


def align(values: Array, period: float, known: Clock | None = None) -> Alignment | None:
    """Fit the cycle and the phases in turn. `values` has a half range of about 1.

    `known` is a steady clock that has followed these values, to start from.
    """
    rows = np.arange(len(values))
    length = max(period / 2, SHORTEST_SEGMENT, len(values) / MOST_SEGMENTS)
    edges = np.linspace(0, len(values) - 1, max(int(len(values) / length), 3) + 1).astype(np.intp)
    exact = _exact(values, period)
    if exact:
        phases, clock = exact
    elif known:
        clock = Clock(len(values), 0.0, known.rate, grid=known.grid)
        phases = np.arange(-len(values), 0) * known.rate
    else:
        phases, clock = _rough(values, period, edges)
    if not 0.5 < clock.rate * period < 2:
        return None
    spikes = outliers(values, phases)
    values = np.where(spikes, np.nan, values)
    scatter, before = 1.0, math.inf
    for round_ in range(MOST_ROUNDS + 1):
        cycle, fitted, residuals = fit_settled(values, phases, 1 / clock.rate, clock.grid)
        template = Template.of(cycle, residuals, 1 / clock.rate)
        left = -2 * float(np.log(template.weights).mean())
        if exact or round_ == MOST_ROUNDS or before - left < math.log(PROGRESS):
            break
        misses, slopes = template.compare(values + 0 * residuals, phases)
        information = np.einsum("tc,tc->t", slopes, slopes)
        totals = np.add.reduceat(information, edges[:-1])
        if np.count_nonzero(used := totals > 1e-6 * totals.max()) < 2:
            break
        sums = [
            information * rows[1:],
            information * phases[1:] + np.einsum("tc,tc->t", slopes, misses),
        ]
        times, measured = np.add.reduceat(sums, edges[:-1], axis=1)[:, used] / totals[used]
        before, previous = left, clock
        phases, clock, scatter = _smooth(times, measured, totals[used], len(values))
        if not 0.5 < clock.rate * period < 2:
            return None
        if clock.grid and clock == previous:
            break
    template = msgspec.structs.replace(template, scatter=scatter)
    return Alignment(phases, clock, template, cycle, fitted, spikes, residuals)


def _exact(values: Array, period: float) -> tuple[Array, Clock] | None:
    """A fixed clock, if the window repeats to rounding error after a few cycles."""
    size = len(values)
    for cycles in range(1, min(int((size + 1) / 2 / period), MOST_EXACT_CYCLES) + 1):
        for grid in {math.floor(cycles * period), math.ceil(cycles * period)}:
            glance = min(GLANCE, size - grid)
            if (abs(values[-glance:] - values[size - grid - glance : size - grid]) > EXACT).any():
                continue
            misses = abs(values[grid:] - values[:-grid])
            if not (misses > EXACT).any() and (misses <= EXACT).any(axis=1).sum() >= grid / 2:
                clock = Clock(size, 0.0, cycles / grid, grid=grid)
                return np.arange(-size, 0) * cycles / grid, clock
    return None


def _rough(values: Array, period: float, edges: Array) -> tuple[Array, Clock]:
    size, leads = len(values), warp(values, period, edges)
    if np.ptp(leads) < 1.5 / BINS:
        return (np.arange(size) - size) / period, Clock(size, 0.0, 1 / period)
    times = (edges[1:] + edges[:-1]) / 2
    precision = np.full(len(times), 4.0 * BINS**2)
    return _smooth(times, (times - size) / period + leads, precision, size)[:2]


def _smooth(
    times: Array, measured: Array, precision: Array, size: int
) -> tuple[Array, Clock, float]:
    """Explain measured phases as a line, plus random walks of phase and of rate, plus noise.

    The walks' strengths are those of greatest restricted likelihood. They start from the
    present and run backward, so the line is the clock's present state.
    """
    count, step, typical = len(times), size / len(times), float(precision.mean())
    ages = (size - times) / step
    line = np.stack([np.ones(count), -ages], axis=1)
    # The bulk of the line comes off first, or its rounding would pass for noise.
    root = np.sqrt(precision / typical)
    bulk = np.linalg.lstsq(line * root[:, None], measured * root)[0]
    unit = typical**-0.5
    left = (measured - line @ bulk) / unit
    strengths = np.array(list(itertools.product(JITTERS, DRIFTS)) if count > 3 else [(0.0, 0.0)])
    walks = _walks(ages, ages)
    covariances = np.tensordot(strengths, walks, 1) + np.diag(typical / precision)
    # A Cholesky factor bordered by the line and the data holds their whitened forms.
    columns = np.column_stack([line, left])
    bordered = np.zeros((len(strengths), count + 3, count + 3))
    bordered[:, :count, :count] = covariances
    bordered[:, count:, :count] = columns.T
    bordered[:, count:, count:] = np.eye(3) * (4 * np.sum((columns * root[:, None]) ** 2) + 1)
    factors = np.linalg.cholesky(bordered)
    white = factors[:, count:, :count]
    grams = white @ white.transpose(0, 2, 1)
    spreads = np.linalg.inv(grams[:, :2, :2])
    lines = (spreads @ grams[:, :2, 2:])[:, :, 0]
    misfits = np.maximum(grams[:, 2, 2] - (lines * grams[:, :2, 2]).sum(axis=1), 0)
    scatters = np.maximum(misfits / max(count - 2, 1), 1.0)
    costs = (
        np.log(np.diagonal(factors, axis1=1, axis2=2)[:, :count]).sum(axis=1)
        + (misfits / scatters + (count - 2) * np.log(scatters) - np.log(np.linalg.det(spreads))) / 2
        + SCATTER_PRICE * np.log(scatters)
        + PRICE * np.count_nonzero(strengths, axis=1)
    )
    best = int(costs.argmin())
    phase, rate = (bulk + unit * lines[best]) / (1, step)
    variance = float(scatters[best]) * unit**2
    spread = variance * spreads[best] / np.outer((1, step), (1, step))
    jitter, drift = variance * strengths[best] / (step, step**3)
    covariance = (float(spread[0, 0]), float(spread[0, 1]), float(spread[1, 1]))
    clock = Clock(size, float(phase), float(rate), covariance, float(jitter), float(drift))
    elapsed = np.arange(-size, 0)
    if not best:
        clock = _snapped(clock)
        return clock.phase + clock.rate * elapsed, clock, float(scatters[best])
    knots = np.linspace(0, size, 4 * count)
    pulls = np.linalg.solve(covariances[best], left - line @ lines[best])
    wander = unit * np.tensordot(strengths[best], _walks((size - knots) / step, ages), 1) @ pulls
    phases = phase + rate * elapsed + np.interp(elapsed + size, knots, wander)
    return np.maximum.accumulate(phases), clock, float(scatters[best])


def _walks(ages: Array, others: Array) -> Array:
    """The covariances of a random walk and of its integral."""
    low, high = np.minimum.outer(ages, others), np.maximum.outer(ages, others)
    return np.stack([low, low**2 * (3 * high - low) / 6])


def _snapped(clock: Clock) -> Clock:
    """A fixed clock, if a few cycles make a whole number of samples as far as one can tell."""
    period = abs(1 / clock.rate)
    error = max(SNAP_ERRORS * math.sqrt(clock.covariance[2]) * period, 1e-13) * period
    for cycles in range(1, int(min(SNAP_CHANCE / error, LARGEST_DENOMINATOR**2) ** 0.5) + 1):
        grid = round(cycles * period)
        seen_enough = cycles == 1 or clock.time >= 3 * grid
        if seen_enough and grid >= 2 * cycles and abs(grid / cycles - period) <= error:
            return Clock(clock.time, 0.0, cycles / grid, grid=grid)
    return clock
