"""Fits a model to the newest window of the history, with a cycle or without."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.alignment import Alignment, align
from streamcfsa.online.blending import fit_carry
from streamcfsa.online.clock import Clock
from streamcfsa.online.coordinates import Reduced, Scaled
from streamcfsa.online.cycle import read
from streamcfsa.online.evidence import span_of, weigh
from streamcfsa.online.gaps import average, between, bridged, zeroed
from streamcfsa.online.history import History
from streamcfsa.online.model import Model, Timing, is_sound, standard
from streamcfsa.online.packing import pack, unpack
from streamcfsa.online.reduction import reduce
from streamcfsa.online.screening import calm_start, foreign_rows, outliers
from streamcfsa.online.settling import fit_settled
from streamcfsa.online.watch import Watch

# Above this many columns, a stream is modelled through its modes.
WIDEST_NARROW = 64
# Windows as (cycles, samples), whichever is longer. Wide streams pay for every row.
NARROW_WINDOW, WIDE_WINDOW = (32, 2048), (6, 1280)
NARROW_APERIODIC_WINDOW, WIDE_APERIODIC_WINDOW = 2048, 256
# Very long cycles get fewer of them, down to this many, to keep a window within this many values.
FEWEST_CYCLES, MOST_VALUES = 4, 2**21
FEWEST_ROWS = 8
# Without a cycle, the carry's means are taken over this share of the window.
APERIODIC_SPANS = 16
# A residual this many times the largest that was fitted is a fault, and is not carried.
FAULT = 3.0
# The mismatch is measured on samples thinned to about this many values.
MISMATCH_VALUES = 2**17


class Refit(NamedTuple):
    model: Model
    timing: Timing
    watch: Watch
    evidence: float
    confidence: float
    mismatch: float
    settled: int
    """The number of samples that count fully in every channel's cycle."""
    current: bool
    """Whether the newest cycle is among those fitted."""


class Window(NamedTuple):
    """The window in the model's coordinates, and the cycle fitted to it."""

    coordinates: Scaled | Reduced
    values: Array
    trusted: Array
    cycle: Array
    fitted: Array


def is_wide(history: History) -> bool:
    return history.width > WIDEST_NARROW


def window_length(history: History, period: float) -> int:
    cycles, samples = WIDE_WINDOW if is_wide(history) else NARROW_WINDOW
    affordable = max(MOST_VALUES / min(history.width, WIDEST_NARROW), FEWEST_CYCLES * period)
    return min(math.ceil(max(min(cycles * period, affordable), samples)), history.budget)


def fit_periodic(
    history: History, columns: Array, start: int, period: float, known: Clock | None = None
) -> Refit | None:
    """None if too little of the window is usable."""
    try:
        refit = _fit_periodic(history, columns, start, period, known)
    except np.linalg.LinAlgError:
        return None
    return refit if refit and is_sound(refit.model, history.width) else None


def fit_aperiodic(
    history: History, columns: Array, start: int, familiar: float | None
) -> Model | None:
    """A model whose cycle is one state, the mean; the carry does all the forecasting."""
    try:
        model = _fit_aperiodic(history, columns, start, familiar)
    except np.linalg.LinAlgError:
        return None
    return model if model and is_sound(model, history.width) else None


def mismatch_at(history: History, model: Model, times: Array, phases: Array) -> float:
    """The rms of ‖x − x̃‖₂ over these samples."""
    some = slice(None, None, len(times) * history.width // MISMATCH_VALUES + 1)
    misses = history.pick(times[some]) - model.coordinates.decode(read(model.cycle, phases[some]))
    largest = float(abs(zeroed(misses)).max()) or 1.0
    return largest * math.sqrt(average((misses / largest) ** 2).sum())


def _fit_periodic(
    history: History, columns: Array, start: int, period: float, known: Clock | None
) -> Refit | None:
    now = history.samples
    watched = history.take(
        max(start, history.oldest, now - window_length(history, period)), now, columns
    )
    lately = Scaled.of(watched[-math.ceil(3 * span_of(period)) :])
    foreign = foreign_rows(lately.encode(watched), period)
    watched[foreign] = np.nan
    usable = np.flatnonzero(~np.isnan(watched).all(axis=1))
    if len(usable) < max(period, FEWEST_ROWS) or usable[-1] - usable[0] < 1.5 * period:
        return None
    watched, foreign = watched[usable[0] :], foreign[usable[0] :]
    start, frame = now - len(watched), Scaled.of(watched)
    watched = frame.encode(watched)
    aligned = align(watched, period, known)
    if not aligned or not 2 <= (period := aligned.clock.period) <= len(watched) / 1.2:
        return None
    if is_wide(history):
        window = _wide_window(history, start, columns, foreign, aligned)
    elif history.width > len(columns):
        window = _narrow_window(history.take(start, now), foreign, aligned)
    else:
        trusted = ~aligned.outliers & ~foreign[:, None]
        values = frame.encode(history.take(start, now))
        window = Window(frame, values, trusted, aligned.cycle, aligned.fitted)
    phases, clock = aligned.phases, msgspec.structs.replace(aligned.clock, time=now)
    timing = Timing(columns, frame, aligned.template)
    model = _model(window, phases, clock, timing, span_of(period))
    watched[aligned.outliers] = np.nan
    watch = Watch.of(watched, aligned.cycle, phases, clock)
    if not clock.grid:
        # Evenly spaced in phase, so that jitter does not count against the cycle.
        rows = np.arange(len(phases))
        watched = between(watched, np.interp(phases[-1] - rows[::-1] / period, phases, rows, -1))
    newest = np.flatnonzero(window.trusted.mean(axis=1) == window.trusted.mean(axis=1).max())
    newest = newest[-math.ceil(period) :]
    mismatch = mismatch_at(history, model, start + newest, phases[newest])
    counts = np.count_nonzero(~np.isnan(aligned.residuals), axis=0)
    settled = int(counts[counts > 0].min())
    return Refit(model, timing, watch, *weigh(watched, period), mismatch, settled, not foreign[-1])


def _narrow_window(rows: Array, foreign: Array, aligned: Alignment) -> Window:
    frame = Scaled.of(rows[~foreign])
    values = frame.encode(rows)
    kept = np.where(foreign[:, None], np.nan, values)
    trusted = ~outliers(kept, aligned.phases) & ~foreign[:, None]
    kept[~trusted] = np.nan
    cycle, fitted, _ = fit_settled(kept, aligned.phases, aligned.clock.period, aligned.clock.grid)
    return Window(frame, values, trusted, cycle, fitted)


def _wide_window(
    history: History, start: int, columns: Array, foreign: Array, aligned: Alignment
) -> Window:
    phases, clock, size = aligned.phases, aligned.clock, len(foreign)
    usable = history.present(np.arange(start, start + size)) & ~foreign
    # A transient that has died down would only cloud the modes.
    settled = usable & ~np.isnan(aligned.residuals).all(axis=1)
    rows = np.flatnonzero(settled if settled.sum() > 2 * clock.period else usable)

    def fit_sketch(sketch: Array) -> tuple[Array, float, Array]:
        clean = ~outliers(_spread(sketch, rows, size), phases)[rows].any(axis=1)
        clean |= clean.mean() < 0.5
        kept = _spread(sketch[clean], rows[clean], size)
        table, counts, _ = fit_settled(kept, phases, clock.period, clock.grid, alike=True)
        return table, float(counts.max()), clean

    coordinates, values, cycle, clean = reduce(
        history, start + rows, columns, phases[rows], round(clock.period), fit_sketch
    )
    trusted = np.isin(np.arange(size), rows[clean])[:, None]
    fitted = aligned.fitted.max(keepdims=True)
    return Window(coordinates, _spread(values, rows, size), trusted, cycle, fitted)


def _fit_aperiodic(
    history: History, columns: Array, start: int, familiar: float | None
) -> Model | None:
    now = history.samples
    longest = WIDE_APERIODIC_WINDOW if is_wide(history) else NARROW_APERIODIC_WINDOW
    start = max(start, now - longest, history.oldest)
    start += calm_start(history.take(start, now, columns))
    rows = np.flatnonzero(history.present(np.arange(start, now)))
    if len(rows) < FEWEST_ROWS:
        return None
    start, rows = start + int(rows[0]), rows - rows[0]
    phases = np.zeros(now - start)
    coordinates: Scaled | Reduced
    if is_wide(history):
        coordinates, values, cycle, _ = reduce(
            history, start + rows, columns, phases[rows], 1, _mean
        )
        values = _spread(values, rows, len(phases))
    else:
        coordinates = Scaled.of(values := history.take(start, now))
        values = coordinates.encode(values)
        cycle = average(values)[None]
    window = Window(coordinates, values, np.ones((1, 1), bool), cycle, np.ones(1))
    span = span_of(familiar) if familiar else float(max(len(values) // APERIODIC_SPANS, 1))
    return _model(window, phases, Clock(now, 0.0, 1.0, grid=1), None, span)


def _model(
    window: Window, phases: Array, clock: Clock, timing: Timing | None, span: float
) -> Model:
    coordinates, values, trusted, cycle, fitted = window
    expected = read(cycle, phases)
    mean, rms = standard(cycle)
    shapes, residuals = (expected - mean) / rms, values - expected
    kept = np.where(trusted, residuals, np.nan)
    counts = np.count_nonzero(~np.isnan(kept), axis=0)
    optimism = (counts + fitted) / np.maximum(counts - fitted, counts / 4 + 1)
    carry = fit_carry(kept, shapes, span, optimism, holds=timing is None)
    bounds = FAULT * abs(zeroed(kept)).max(axis=0)
    # The recursion continues the newest residuals, so they must lie on the clock's straight line.
    newest = np.arange(-min(carry.order, len(values)), 0)
    residuals[newest] = values[newest] - read(cycle, clock.phases(clock.time, newest))
    tail = slice(-1 if carry.idle else -carry.keep, None)
    recent = zeroed(residuals[tail]) if carry.idle else bridged(residuals[tail])
    recent = recent.clip(-bounds, bounds)
    model = Model(
        clock.time, coordinates, cycle, clock, timing, carry, recent, shapes[tail].copy(), bounds
    )
    # As it will come off the wire or the disk, since memory layout decides rounding.
    return unpack(Model, *pack(model))


def _mean(sketch: Array) -> tuple[Array, float, Array]:
    return sketch.mean(axis=0)[None], 1.0, np.ones(len(sketch), bool)


def _spread(values: Array, rows: Array, length: int) -> Array:
    """Put the values at these rows of an array that is otherwise missing."""
    if len(rows) == length:
        return values
    spread = np.full((length, values.shape[1]), np.nan)
    spread[rows] = values
    return spread
