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
        return int(self.taps.shape[1])

    @property
    def uses_inputs(self) -> bool:
        return bool(self.inputs)

    @property
    def is_sound(self) -> bool:
        return len(self.mean) == len(self.taps) + len(self.inputs) and self.reach <= MOST_LAGS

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
def _input_at(known: Array, row: int, column: int, before: float) -> float:
    """One that is not known stays as it was."""
    if 0 <= row < len(known) and column < known.shape[1] and not np.isnan(known[row, column]):
        return float(known[row, column])
    return before


@kernel(
    "void(f8[:, ::1], i8, f8[:, ::1], i8, i8[::1], f8[::1], f8[:, ::1], i8[::1], f8[:, ::1],"
    " f8[:, ::1])"
)
def run_across(
    series: Array, end: int, known: Array, now: int, inputs: Array, mean: Array, taps: Array,
    steps: Array, path: Array, out: Array,
) -> None:  # fmt: skip
    """Row `now` of `known` has the inputs of step 1. `path` has room for the order and more."""
    rank, width, flat = len(series), len(mean), path.reshape(-1)
    order, bound = taps.shape[1] // width, FAR_RANGES
    for channel in range(rank):
        seen, level = -1, 0.0
        for place in range(max(order - end, 0), order):
            value = series[channel, end - order + place] - mean[channel]
            if not np.isnan(value):
                # A hole is closed by a straight line.
                for hole in range(seen + 1, place):
                    slope = (value - level) / (place - seen) if seen >= 0 else 0.0
                    path[hole, channel] = value - slope * (place - hole)
                path[place, channel], seen, level = value, place, value
        path[seen + 1 : order, channel], bound = level, max(bound, FAR_RANGES * abs(level))
    for column in range(rank, width):
        value = mean[column]
        for place in range(order):
            value = _input_at(known, now + 1 - order + place, inputs[column - rank], value)
            path[place, column] = value - mean[column]
    top, reached = order, 0
    for place in range(len(steps)):
        if steps[place] > FARTHEST:
            out[:, place] = mean[:rank]
            continue
        while reached < steps[place]:
            if top == len(path):
                for kept in range(order * width):
                    flat[kept] = flat[(top - order) * width + kept]
                top = order
            window, reached = flat[(top - order) * width : top * width], reached + 1
            # Four equations at a time, repeating the last, so that the window is read less often.
            for first in range(0, rank, 4):
                rows = (
                    first,
                    min(first + 1, rank - 1),
                    min(first + 2, rank - 1),
                    min(first + 3, rank - 1),
                )
                a, b, c, d = taps[rows[0]], taps[rows[1]], taps[rows[2]], taps[rows[3]]
                p = q = r = s = 0.0
                for at in range(len(window)):
                    x = window[at]
                    p, q, r, s = p + a[at] * x, q + b[at] * x, r + c[at] * x, s + d[at] * x
                for which, value in enumerate((p, q, r, s)):
                    value = 0.0 if abs(value) < VANISHED else value
                    path[top, rows[which]] = min(max(value, -bound), bound)
            for column in range(rank, width):
                before = path[top - 1, column] + mean[column]
                value = _input_at(known, now + reached, inputs[column - rank], before)
                path[top, column] = value - mean[column]
            top += 1
        for channel in range(rank):
            out[channel, place] = path[top - 1, channel] + mean[channel]
