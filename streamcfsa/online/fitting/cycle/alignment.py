"""Fits the waveform and the clock of one cycle to a window, each in turn."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.parts.clock import Clock
from streamcfsa.online.experts.parts.phase_detector import PhaseDetector
from streamcfsa.online.experts.parts.table import read, slope_of
from streamcfsa.online.fitting.cycle.smoother import LARGEST_DENOMINATOR, smooth
from streamcfsa.online.fitting.cycle.waveform import Waveform, fit_waveform, has_edges
from streamcfsa.online.fitting.period.harmonics import WEAK
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, average, between, median
from streamcfsa.online.samples.outliers import FAR_RANGES, spikes
from streamcfsa.online.samples.spans import SHORTEST_SPAN, span_of
from streamcfsa.online.samples.trail import Trail

# Phase is measured in segments of half a cycle or more, and in no more than this many.
MOST_SEGMENTS = 64
# Rounds go on while each divides the residual variance by this.
MOST_ROUNDS, PROGRESS = 6, 1.3


class Alignment(NamedTuple):
    clock: Clock
    waveform: Waveform
    detector: PhaseDetector
    trust: Array
    """Each row's weight in the fit, from 0 to 1."""


def align(trail: Trail, clock: Clock, rounds: int, beat: float = 0) -> Alignment | None:
    """Start from `clock`. None if the fit runs away from it.

    The clock is not followed within a `beat`, or it would take another cycle for its own.
    """
    times, period = trail.times, 1 / clock.rate
    values = _without_faults(trail.rows, clock.phases(times))
    length = max(period, SHORTEST_SPAN, 2 * len(times) / MOST_SEGMENTS, 2 * beat) / 2
    edges = np.linspace(0, len(times) - 1, max(int(len(times) / length), 3) + 1).astype(np.intp)
    if exact := _exact(values, period, trail.stop):
        clock, rounds = exact, 0
    elif abs(0.5 - clock.rate) * len(times) < 0.5:
        # At the Nyquist frequency, a shift of phase cannot be told from a change of size.
        clock, rounds = Clock.rigid(trail.stop, 0.0, 0.5, 2), 0
    scatter, before, fine = 1.0, math.inf, False
    for round_ in range(rounds + 1):
        phases = clock.phases(times)
        if not (0.5 < clock.rate * period < 2 and clock.is_sound and phases[-1] > phases[0] + 1):
            return None
        trust, settled = likeness(values, phases)
        waveform = fit_waveform(settled, phases, trust, clock.grid, fine)
        if not (fine or clock.grid) and (fine := has_edges(waveform.table, period)):
            waveform = fit_waveform(settled, phases, trust, None, fine)
        residuals = waveform.detrended * np.sqrt(trust)[:, None]
        detector = PhaseDetector.of(residuals)
        left = -2 * float(np.log(detector.weights).mean())
        if round_ == rounds or before - left < math.log(PROGRESS):
            break
        # A few turns leave noise in the highest harmonics, whose slopes would shorten each step.
        slope = slope_of(waveform.table, period, WEAK * (len(times) < CHANCE * period))
        slopes = read(slope, phases) * np.sqrt(trust)[:, None]
        information, pulls = detector.evidence(residuals, slopes)
        totals = np.add.reduceat(information, edges[:-1])
        if np.count_nonzero(used := totals > ROUNDING**0.5 * totals.max()) < 2:
            break
        sums = [information * np.arange(1, len(times)), information * phases[1:] + pulls]
        rows, measured = np.add.reduceat(sums, edges[:-1], axis=1)[:, used] / totals[used]
        before, grid = left, clock.grid
        clock, scatter = smooth(trail.start + rows, measured, totals[used], trail.start, trail.stop)
        if grid and clock.grid == grid:
            clock = Clock.rigid(trail.stop, phases[-1] + clock.rate, clock.rate, grid)
            break
    detector = PhaseDetector.of((settled - waveform.expected) * np.sqrt(trust)[:, None])
    return Alignment(clock, waveform, msgspec.structs.replace(detector, scatter=scatter), trust)


def likeness(values: Array, phases: Array) -> tuple[Array, Array]:
    """A weight for each row: 1 if its cycle is like the present ones, and less as it is not.

    So faults, earlier regimes and a lingering transient stay out of the waveform. The values
    come back too, less the past of any channel that has settled later than the others.
    """
    period = (len(phases) - 1) / (phases[-1] - phases[0])
    turns, points = round(span_of(period) / period), math.floor(span_of(period))
    count = math.ceil((phases[-1] - phases[0]) / turns)
    if count < 4:
        return np.ones(len(values)), values
    grid = phases[-1] - turns * (np.arange(count)[:, None] + np.arange(points) / points)
    spans = between(values, np.interp(grid, phases, np.arange(len(phases)), left=-1))

    def mismatch(misses: Array) -> Array:
        """Without the level, and without the worst two points, which may be slipped edges."""
        squares = np.sort((misses - average(misses, axis=1)[:, None]) ** 2, axis=1)
        return average(squares[:, :-2], axis=1, empty=np.nan) + ROUNDING**2

    usual = median(mismatch(np.diff(spans[: SHORTEST_SPAN // 2], axis=0)))
    ratios = np.maximum(mismatch(spans - median(spans[:3])) / usual, 1)
    unlike = np.exp(average(np.log(ratios), axis=1))
    weights: Array = np.minimum(CHANCE**2 * unlike.min() / unlike, 1) ** 2
    weights[weights < ROUNDING**0.25] = 0
    ages = ((phases[-1] - phases) / turns).astype(np.intp)
    if (restless := ratios[3:] * weights[3:, None] > FAR_RANGES).any():
        # In powers of two, so that few channels need a fit of their own.
        calm = np.where(
            restless.any(axis=0), 3 << np.log2(restless.argmax(0) / 3 + 1).astype(int), count
        )
        values = np.where(ages[:, None] < calm, values, np.nan)
    return weights.take(ages, mode="clip"), values


def _without_faults(values: Array, phases: Array) -> Array:
    """A spike is the cycle's own pulse if another lies a cycle away, and else a fault."""
    found = spikes(values)
    if not len(rows := np.flatnonzero(found.any(axis=1))):
        return values
    slack = max(2 * (phases[-1] - phases[0]) / len(phases), 1 / MOST_SEGMENTS)
    places = phases[rows, None, None] + np.add.outer([-1, 1], [-slack, slack])
    found[rows[np.diff(np.searchsorted(phases[rows], places)).any(axis=(1, 2))]] = False
    return np.where(found.any(axis=1, keepdims=True), np.nan, values)


def _exact(values: Array, period: float, stop: int) -> Clock | None:
    """A clock on a grid, if the window repeats to rounding error after a few cycles."""
    size, exact = len(values), 100 * ROUNDING * np.fmax.reduce(abs(values), None)
    for cycles in range(1, min(int((size + 1) / 2 / period), LARGEST_DENOMINATOR) + 1):
        slack = min(0.6 * cycles, period / 2)
        for grid in range(max(round(cycles * period - slack), 2), int(cycles * period + slack) + 1):
            if (abs(values[-1] - values[-1 - grid % size]) > exact).any():
                continue
            misses = abs(values[grid:] - values[:-grid])
            if not (misses > exact).any() and (misses <= exact).any(axis=1).sum() >= grid / 2:
                return Clock.rigid(stop, 0.0, max(round(grid / period), 1) / grid, grid)
    return None
