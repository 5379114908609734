"""Fits a model to the newest window of the history, with a cycle or without."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.alignment import align
from streamcfsa.online.carry import fit_carry, rows_to_keep
from streamcfsa.online.clock import Clock
from streamcfsa.online.coordinates import Reduced, Scaled
from streamcfsa.online.cycle import read
from streamcfsa.online.evidence import span_of, weigh
from streamcfsa.online.fit import Model, Timing, standard
from streamcfsa.online.gaps import average, between, bridged, zeroed
from streamcfsa.online.history import History
from streamcfsa.online.reduction import reduce
from streamcfsa.online.screening import calm_start, foreign_rows, outliers
from streamcfsa.online.settling import fit_settled
from streamcfsa.online.watch import Watch

# Above this many columns, a stream is modelled through its modes.
WIDEST_NARROW = 64
# Windows as (cycles, samples), whichever is longer. Wide streams pay for every row.
NARROW_WINDOW, WIDE_WINDOW = (32, 2048), (8, 1536)
NARROW_APERIODIC_WINDOW, WIDE_APERIODIC_WINDOW = 2048, 256
# Very long cycles get fewer of them, down to this many, to keep a window within this many values.
FEWEST_CYCLES, MOST_VALUES = 4, 2**21
FEWEST_ROWS = 8
# Without a cycle, the carry's means are taken over this share of the window.
APERIODIC_SPANS = 16
# A residual this many times the largest that was fitted is a fault, and is not carried.
FAULT = 3.0
# The mismatch is measured on the newest cycle, thinned to about this many values.
MISMATCH_VALUES = 2**17


class Refit(NamedTuple):
    model: Model
    watch: Watch
    evidence: float
    confidence: float
    mismatch: float
    current: bool
    """Whether the newest cycle is among those fitted."""


def window_length(history: History, period: float | None) -> int:
    wide = history.width > WIDEST_NARROW
    if period is None:
        rows: float = WIDE_APERIODIC_WINDOW if wide else NARROW_APERIODIC_WINDOW
    else:
        cycles, samples = WIDE_WINDOW if wide else NARROW_WINDOW
        affordable = max(MOST_VALUES / min(history.width, WIDEST_NARROW), FEWEST_CYCLES * period)
        rows = max(min(cycles * period, affordable), samples)
    return min(math.ceil(rows), history.capacity)


def fit_periodic(history: History, columns: Array, start: int, period: float) -> Refit | None:
    """None if too little of the window is usable."""
    now = history.samples
    watched = history.take(max(start, now - window_length(history, period)), now, columns)
    foreign = foreign_rows(
        Scaled.of(watched[-math.ceil(3 * span_of(period)) :]).encode(watched), period
    )
    watched[foreign] = np.nan
    usable = np.flatnonzero(~np.isnan(watched).all(axis=1))
    if len(usable) < max(period, FEWEST_ROWS) or usable[-1] - usable[0] < 1.5 * period:
        return None
    watched, foreign = watched[usable[0] :], foreign[usable[0] :]
    start, frame = now - len(watched), Scaled.of(watched)
    watched = frame.encode(watched)
    if not (alignment := align(watched, period)):
        return None
    phases, clock, template, cycle, fitted, spikes = alignment
    period = 1 / clock.rate
    if not 1.9 <= period <= len(watched) / 1.2:
        return None
    watched[spikes] = np.nan
    watch = Watch.of(watched, read(cycle, phases), msgspec.structs.replace(clock, time=now))
    coordinates: Scaled | Reduced
    if history.width <= WIDEST_NARROW:
        values = history.take(start, now)
        coordinates, trusted = frame, ~spikes & ~foreign[:, None]
        if history.width > len(columns):
            coordinates = Scaled.of(values[~foreign])
            kept = np.where(foreign[:, None], np.nan, coordinates.encode(values))
            trusted = ~outliers(kept, phases) & ~foreign[:, None]
            kept[~trusted] = np.nan
            cycle, fitted, _ = fit_settled(kept, phases, period, clock.grid)
        values = coordinates.encode(values)
    else:
        rows = np.flatnonzero(history.present(np.arange(start, now)) & ~foreign)

        def fit_sketch(sketch: Array) -> tuple[Array, float, Array]:
            clean = ~outliers(_spread(sketch, rows, len(phases)), phases)[rows].any(axis=1)
            kept = _spread(sketch[clean], rows[clean], len(phases))
            table, counts, _ = fit_settled(kept, phases, period, clock.grid, alike=True)
            return table, float(counts.max()), clean

        reduction = reduce(history, start + rows, columns, phases[rows], round(period), fit_sketch)
        coordinates, cycle = reduction.coordinates, reduction.cycle
        values = _spread(reduction.values, rows, len(phases))
        trusted = np.isin(np.arange(len(phases)), rows[reduction.trusted])[:, None]
        fitted = fitted.max(keepdims=True)
    timing = Timing(columns, frame, template)
    model = _model(
        coordinates, cycle, watch.clock, timing, values, trusted, phases, fitted, span_of(period)
    )
    newest = np.flatnonzero(trusted.all(axis=1) if trusted.all(axis=1).any() else ~foreign)
    mismatch = mismatch_at(history, model, start + newest, phases[newest], math.ceil(period))
    # Weighed at evenly spaced phases, so that jitter does not count against the cycle.
    even = np.interp(
        phases[-1] - np.arange(len(phases))[::-1] / period, phases, np.arange(len(phases)), left=-1
    )
    evidence = weigh(watched if clock.grid else between(watched, even), period)
    return Refit(model, watch, *evidence, mismatch, current=not foreign[-1])


def fit_aperiodic(
    history: History, columns: Array, start: int, familiar: float | None
) -> Model | None:
    """A model whose cycle is one state, the mean; the carry does all the forecasting."""
    now = history.samples
    start = max(start, now - window_length(history, None), history.oldest)
    start += calm_start(history.take(start, now, columns))
    rows = np.flatnonzero(history.present(np.arange(start, now)))
    if len(rows) < FEWEST_ROWS:
        return None
    start, rows = start + int(rows[0]), rows - rows[0]
    phases = np.zeros(now - start)
    coordinates: Scaled | Reduced
    if history.width <= WIDEST_NARROW:
        coordinates = Scaled.of(values := history.take(start, now))
        values = coordinates.encode(values)
        cycle = average(values)[None]
    else:
        coordinates, values, cycle, _ = reduce(
            history, start + rows, columns, phases[rows], 1, _mean
        )
        values = _spread(values, rows, len(phases))
    clock = Clock(now, 0.0, 1.0, grid=1)
    span = span_of(familiar) if familiar else float(max(len(values) // APERIODIC_SPANS, 1))
    return _model(
        coordinates, cycle, clock, None, values, np.ones((1, 1), bool), phases, np.ones(1), span
    )


def mismatch_at(history: History, model: Model, times: Array, phases: Array, count: int) -> float:
    """The rms of ‖x − x̃‖₂ over the last `count` of these samples."""
    newest = slice(-count, None, count * history.width // MISMATCH_VALUES + 1)
    misses = history.pick(times[newest]) - model.coordinates.decode(
        read(model.cycle, phases[newest])
    )
    largest = float(abs(zeroed(misses)).max()) or 1.0
    return largest * math.sqrt(average((misses / largest) ** 2).sum())


def _model(
    coordinates: Scaled | Reduced,
    cycle: Array,
    clock: Clock,
    timing: Timing | None,
    values: Array,
    trusted: Array,
    phases: Array,
    fitted: Array,
    span: float,
) -> Model:
    expected = read(cycle, phases)
    mean, rms = standard(cycle)
    shapes, residuals = (expected - mean) / rms, values - expected
    kept = np.where(trusted, residuals, np.nan)
    counts = np.count_nonzero(~np.isnan(kept), axis=0)
    optimism = (counts + fitted) / np.maximum(counts - fitted, counts / 4 + 1)
    carry = fit_carry(kept, shapes, span, optimism, holds=timing is None)
    bounds = FAULT * abs(zeroed(kept)).max(axis=0)
    tail = slice(-rows_to_keep(span), None)
    # The recursion continues these, so they must lie on the clock's own straight line.
    newest = np.arange(-min(carry.order, len(values)), 0)
    residuals[newest] = values[newest] - read(cycle, clock.phases(clock.time, newest))
    recent = bridged(residuals[tail]).clip(-bounds, bounds)
    return Model(clock.time, coordinates, cycle, clock, timing, carry, recent, shapes[tail], bounds)


def _mean(sketch: Array) -> tuple[Array, float, Array]:
    return sketch.mean(axis=0)[None], 1.0, np.ones(len(sketch), bool)


def _spread(values: Array, rows: Array, length: int) -> Array:
    """Put the values at these rows of an array that is otherwise missing."""
    if len(rows) == length:
        return values
    spread = np.full((length, values.shape[1]), np.nan)
    spread[rows] = values
    return spread
