"""Explains measured phases by the steadiest clock that they allow."""

import math
from typing import NamedTuple

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.parts.clock import Clock
from streamcfsa.online.samples.missing import CHANCE, ROUNDING

# The variances that phase, rate and acceleration may gain in a segment, over a measurement's.
JITTERS, DRIFTS, JERKS = np.logspace(-1.5, 2.5, 5), np.logspace(-4, 2, 6), np.logspace(-6, 0, 7)
# Nats of likelihood that each freedom of a clock must earn.
PRICE = 3.0
# A period is taken for a fraction with a denominator up to this, if it cannot be told from it...
LARGEST_DENOMINATOR = 10
# ...and so near a fraction would turn up by chance no more often than this.
SNAP_CHANCE = 0.1

# Each kind of clock: the three variances, and whether it accelerates.
_KINDS = np.array(
    [(0, 0, 0, 0), (0, 0, 0, 1)]
    + [(jitter, drift, 0, 0) for jitter in JITTERS for drift in (0, *DRIFTS[1:4:2])]
    + [(0, drift, 0, 0) for drift in DRIFTS]
    + [(0, 0, jerk, 1) for jerk in JERKS]
)


class Smoothed(NamedTuple):
    clock: Clock
    scatter: float
    """The variance of a measurement, over what its precision says."""


def smooth(times: Array, measured: Array, precision: Array, start: int, stop: int) -> Smoothed:
    """Phases = a parabola + random walks of phase, rate and acceleration + noise.

    The walks' strengths are those of greatest restricted likelihood. They start from the
    present and run backward, so the parabola is the clock's present state.
    """
    count, step, typical = len(times), (stop - start) / len(times), float(precision.mean())
    ages, unit, root = (stop - times) / step, typical**-0.5, np.sqrt(precision / typical)
    trend, jumps = _trend(ages), _jumps(times, measured, precision)
    measured = measured - jumps
    # The bulk of the line comes off first, or its rounding would pass for noise.
    bulk = np.append(np.linalg.lstsq(trend[:, :2] * root[:, None], measured * root)[0], 0)
    left = (measured - trend @ bulk) / unit
    # A few measurements fit any parabola.
    kinds = _KINDS[: None if count > 3 else 1]
    kinds = kinds[kinds[:, 3] <= (count > 6)]
    covariances = np.tensordot(kinds[:, :3], _walks(ages, ages), 1) + np.diag(root**-2.0)
    # A Cholesky factor bordered by the trend and the data holds their whitened forms.
    columns = np.column_stack([trend, left])
    bordered = np.zeros((len(kinds), count + 4, count + 4))
    bordered[:, :count, :count], bordered[:, count:, :count] = covariances, columns.T
    bordered[:, count:, count:] = np.eye(4) * (4 * np.sum((columns * root[:, None]) ** 2) + 1)
    factors = np.linalg.cholesky(bordered)
    white = factors[:, count:, :count]
    white[:, 2] *= kinds[:, 3:]
    grams = white @ white.transpose(0, 2, 1)
    grams[:, 2, 2] += 1 - kinds[:, 3]
    spreads = np.linalg.inv(grams[:, :3, :3])
    states = (spreads @ grams[:, :3, 3:])[:, :, 0]
    misfits = np.maximum(grams[:, 3, 3] - (states * grams[:, :3, 3]).sum(axis=1), 0)
    scatters = np.maximum(misfits / max(count - 2, 1), 1.0)
    # Measurements far noisier than their residuals suggest are more likely real movements.
    costs = (
        np.log(np.diagonal(factors, axis1=1, axis2=2)[:, :count]).sum(axis=1)
        + (misfits / scatters + np.log(np.linalg.det(grams[:, :2, :2]))) / 2
        + (count - 2 + PRICE) / 2 * np.log(scatters)
        + PRICE * (np.count_nonzero(kinds, axis=1) + kinds[:, 3] / 2)
    )
    best = int(costs.argmin())
    scatter, per_sample = float(scatters[best]), step ** -np.arange(3.0)
    state = bulk + unit * states[best]
    spread = spreads[best] * np.outer(*[unit * per_sample * (1, 1, kinds[best, 3])] * 2) * scatter
    if not (best or jumps.any()):
        rigid = _snapped(state[0], state[1] / step, math.sqrt(spread[1, 1]), start, stop)
        return Smoothed(rigid, scatter)
    knots = np.linspace(start, stop, 4 * count)
    knot_ages = (stop - knots) / step
    pulls = np.linalg.solve(covariances[best], left - trend @ states[best])
    walked = unit * np.tensordot(kinds[best, :3], _walks(knot_ages, ages), 1) @ pulls
    phases = np.maximum.accumulate(
        _trend(knot_ages) @ state + walked + np.interp(knots, times, jumps)
    )
    track = np.column_stack([knots, phases, np.tile((state * per_sample)[1:], (len(knots), 1))])
    track[0, 2] = max((phases[4] - phases[0]) / (knots[4] - knots[0]), track[0, 2] / 4)
    wander = scatter * unit**2 * kinds[best, :3] * per_sample**2 / step
    return Smoothed(Clock(track, spread, wander), scatter)


def _jumps(times: Array, measured: Array, precision: Array) -> Array:
    """How far a lone jump of phase, which may straddle two segments, offsets what came before."""
    steps, lengths = np.diff(measured), np.diff(times)
    steps -= np.median(steps / lengths) * lengths
    sizes = abs(steps) / np.sqrt(1 / precision[1:] + 1 / precision[:-1])
    far = sizes > CHANCE * max(1.5 * np.median(sizes), 1)
    lone = np.count_nonzero(far) <= 2 and len(steps) > 2 * CHANCE
    offsets = np.append(0, np.cumsum(steps * far * lone))
    return np.asarray(offsets - offsets[-1])


def _trend(ages: Array) -> Array:
    return np.stack([np.ones(len(ages)), -ages, ages**2 / 2], axis=1)


def _walks(ages: Array, others: Array) -> Array:
    """The covariances of a random walk, of its integral, and of the integral of that."""
    low, high = np.minimum.outer(ages, others), np.maximum.outer(ages, others)
    square = low * low
    twice = square * low * (10 * high * high - 5 * low * high + square) / 120
    return np.stack([low, square * (3 * high - low) / 6, twice])


def _snapped(phase: float, rate: float, error: float, start: int, stop: int) -> Clock:
    """On a grid, if a few cycles make a whole number of samples as far as one can tell."""
    period = abs(1 / rate)
    error = max(3 * error * period, ROUNDING) * period
    for cycles in range(1, int(min(SNAP_CHANCE / error, LARGEST_DENOMINATOR**2) ** 0.5) + 1):
        grid = round(cycles * period)
        seen_enough = cycles == 1 or stop - start >= 3 * grid
        if seen_enough and grid >= 2 * cycles and abs(grid / cycles - period) <= error:
            return Clock.rigid(stop, 0.0, cycles / grid, grid)
    return Clock.rigid(stop, phase, rate)
