"""A vector autoregression: each channel is forecast from all of them, and from known inputs."""

from typing import Annotated, ClassVar, Self

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Context, Expert, Tracker
from streamcfsa.online.experts.parts import breaks
from streamcfsa.online.experts.parts.burg import lagged_products
from streamcfsa.online.experts.parts.recursion import FARTHEST, VANISHED
from streamcfsa.online.experts.parts.vector_regression import MOST_LAGS, Moments, order_for
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, average, bridged, held
from streamcfsa.online.samples.outliers import FAR_RANGES
from streamcfsa.online.samples.recent import Recent
from streamcfsa.runtime.jit import kernel
from streamcfsa.runtime.shapes import Count, Shape

FEWEST_ROWS, FITTED_ROWS = 64, 8192
# The channels are related if the others take this share off the squared error of one of them.
RELATED = 0.02


class Across(Expert, frozen=True):
    name: ClassVar = "across channels"
    mean: Annotated[Array, Shape("columns")]
    """Of each channel, and then of each input that is used."""
    taps: Annotated[Array, Shape("rank order columns")]
    """Oldest first. An input stands a sample early, since it may act at once."""
    noise: Annotated[Array, Shape("rank")]
    """The variance of each channel's error one step ahead."""
    inputs: tuple[Count, ...] = ()

    @classmethod
    def fit(cls, context: Context, previous: Expert | None) -> Self | None:
        """It abstains where each channel does as well alone."""
        trail, rank = context.trail.last(FITTED_ROWS), context.trail.rows.shape[1]
        width = rank + context.inputs.rows.shape[1]
        if width < 2 or len(trail.rows) < FEWEST_ROWS or order_for(len(trail.rows), width) < 1:
            return None
        values = bridged(trail.rows)
        if width > rank:
            values = np.hstack([values, held(context.inputs.at(trail.times + 1))])
        values = values - (mean := average(values))
        scale = abs(values).max(axis=0)
        values /= (scale := np.where(scale > ROUNDING * abs(mean), scale, np.inf))
        sound, used = _sound_rows(values[:, :rank]), np.ones(width, bool)
        moments = Moments(values, sound, rank)
        if width > rank:
            used[rank:] = moments.telling_inputs()
            moments = moments if used.all() else Moments(values[:, used], sound, rank)
        taps, noise = moments.fit()
        least = 1 + RELATED + CHANCE**2 / moments.count
        if not (used[rank:].any() or (rank > 1 and (moments.noise_alone() > least * noise).any())):
            return None
        units = np.nan_to_num(scale[:rank], posinf=0)
        taps = np.ascontiguousarray(taps[:, ::-1] * units[:, None, None] / scale[used])
        inputs = tuple(np.flatnonzero(used[rank:]).tolist())
        return cls(mean[used], taps, noise * units**2, inputs) if np.isfinite(taps).all() else None

    @property
    def reach(self) -> int:
        """Twice the order, so that a missing value can be forecast from those before it."""
        return 2 * int(self.taps.shape[1])

    @property
    def uses_inputs(self) -> bool:
        return bool(self.inputs)

    @property
    def is_sound(self) -> bool:
        return len(self.mean) == len(self.taps) + len(self.inputs) and self.reach <= 2 * MOST_LAGS

    def tracker(self) -> Tracker:
        return AcrossTracker(self)


class AcrossTracker(Tracker):
    def __init__(self, across: Across) -> None:
        self._mean, self._taps = across.mean, across.taps.reshape(len(across.taps), -1)
        self._inputs = np.array(across.inputs, np.int64)
        self._path = np.empty((across.reach + MOST_LAGS, len(across.mean)))

    def predict_into(self, out: Array, recent: Recent, steps: Array) -> None:
        known = recent.inputs
        run_across(
            recent.series, recent.end, known.rows, recent.stop - known.start, self._inputs,
            self._mean, self._taps, steps, self._path, out,
        )  # fmt: skip


def _sound_rows(values: Array) -> Array:
    """Those outside every channel's breaks, unless that leaves too few."""
    series, sound = np.ascontiguousarray(values.T), np.zeros(values.T.shape, bool)
    for own, row, products in zip(
        sound, series, lagged_products(series, breaks.ORDER), strict=True
    ):
        for run in breaks.unbroken(row, products):
            own[run] = True
    rows = sound.all(axis=0)
    return np.asarray(rows | (rows.mean() < 0.75))


@kernel("f8(f8[:, ::1], i8, i8, f8)")
def _value_at(rows: Array, row: int, column: int, otherwise: float) -> float:
    if 0 <= row < len(rows) and 0 <= column < rows.shape[1] and not np.isnan(rows[row, column]):
        return float(rows[row, column])
    return otherwise


@kernel("void(f8[:, ::1], f8[::1], f8, f8[::1])")
def _step(taps: Array, window: Array, bound: float, out: Array) -> None:
    """Four equations at a time, repeating the last, so that the window is read less often."""
    last = len(taps) - 1
    for first in range(0, len(taps), 4):
        rows = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a, b, c, d = taps[rows[0]], taps[rows[1]], taps[rows[2]], taps[rows[3]]
        p = q = r = s = 0.0
        for at in range(len(window)):
            x = window[at]
            p, q, r, s = p + a[at] * x, q + b[at] * x, r + c[at] * x, s + d[at] * x
        for which, value in enumerate((p, q, r, s)):
            out[rows[which]] = 0.0 if abs(value) < VANISHED else min(max(value, -bound), bound)


@kernel(
    "void(f8[:, ::1], i8, f8[:, ::1], i8, i8[::1], f8[::1], f8[:, ::1], i8[::1], f8[:, ::1],"
    " f8[:, ::1])"
)
def run_across(
    series: Array, end: int, known: Array, now: int, inputs: Array, mean: Array, taps: Array,
    steps: Array, path: Array, out: Array,
) -> None:  # fmt: skip
    """Row `now` of `known` has the inputs of step 1. `path` has room for the order and more.

    The run starts at the oldest hole within the order, and is corrected by each value after that.
    An older hole, and an input that is not known, keep the value before them.
    """
    rank, width, flat = len(series), len(mean), path.reshape(-1)
    order, step, bound, top, place = taps.shape[1] // width, 1, FAR_RANGES, 0, 0
    for channel in range(rank):
        bound = max(bound, FAR_RANGES * abs(_value_at(series, channel, end - 1, 0.0)))
        if np.isnan(series[channel, max(end - order, 0) : end].sum()):
            for age in range(min(order, end)):
                step = min(step, -age) if np.isnan(series[channel, end - 1 - age]) else step
    if step == 1 and end >= order and width == rank:
        for channel in range(rank):
            for row in range(order):
                path[row, channel] = series[channel, np.uint64(end - order + row)] - mean[channel]
        top = order
    step -= order - top
    while place < len(steps) and steps[place] <= FARTHEST:
        if top == len(path):
            for kept in range(order * width):
                flat[kept] = flat[(top - order) * width + kept]
            top = order
        if top >= order:
            _step(taps, flat[(top - order) * width : top * width], bound, path[top])
        for column in range(width):
            if column < rank and step > 0:
                continue
            value = path[top - (top < order or column >= rank), column] if top else 0.0
            if column < rank:
                value = _value_at(series, column, end - 1 + step, value + mean[column])
            else:
                value = _value_at(known, now + step, inputs[column - rank], value + mean[column])
            path[top, column] = value - mean[column]
        if step == steps[place]:
            for channel in range(rank):
                out[channel, place] = path[top, channel] + mean[channel]
            place += 1
        top, step = top + 1, step + 1
    for channel in range(rank):
        out[channel, place:] = mean[channel]
