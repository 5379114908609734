"""A linear recursion for each channel, and its run into the future."""

from functools import cached_property
from typing import Annotated

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Tracker
from streamcfsa.online.samples.recent import Recent
from streamcfsa.runtime.jit import kernel
from streamcfsa.runtime.shapes import Shape

LONGEST = 512
# Further ahead than this, a recursion has forgotten all but its mean.
FARTHEST = 2**16
# Up to this many horizons, this far apart on average, get weights that give each at once.
FEW_STEPS, FAR_APART = 64, 4
# So many sets of such horizons are kept, so that callers may alternate among them.
KEPT_SETS = 4
# What has decayed to this is zero, since subnormal numbers are slow.
VANISHED = 1e-200
# In place of a number of unused taps: the channel is left out.
SPARED = -1


class Recursion(msgspec.Struct, frozen=True, dict=True):
    mean: Annotated[Array, Shape("rank")]
    taps: Annotated[Array, Shape("rank order", gaps=True)]
    """The weights on the last samples, newest first."""

    @property
    def order(self) -> int:
        return int(self.taps.shape[1])

    @property
    def is_sound(self) -> bool:
        return self.order <= LONGEST and bool(np.isfinite(self.taps).all())

    @cached_property
    def oldest_first(self) -> tuple[Array, Array]:
        """The taps in that order, and how many of each channel's first ones are zero."""
        taps = np.ascontiguousarray(self.taps[:, ::-1])
        return taps, np.count_nonzero(np.cumsum(taps != 0, axis=1) == 0, axis=1).astype(np.int64)

    def errors(self, values: Array) -> Array:
        """One step ahead, for each of the (time, rank) values after the first `order`."""
        errors = np.empty((max(len(values) - self.order, 0), values.shape[1]))
        fill_errors(np.ascontiguousarray((values - self.mean).T), self.oldest_first[0], errors)
        return errors

    def direct_weights(self, steps: Array) -> Array:
        """(rank, steps, order): the weights, oldest first, that give each horizon at once."""
        weights = np.zeros((len(self.taps), len(steps), self.order))
        fill_direct_weights(*self.oldest_first, steps, np.empty((2, self.order + 1)), weights)
        return weights


class RecursionTracker(Tracker):
    def __init__(self, recursion: Recursion, bounds: Array | None = None) -> None:
        """`bounds` are for `continue_into`."""
        rank, order = recursion.taps.shape
        self._recursion, self._path = recursion, np.empty(order + LONGEST)
        self._levels = np.array([recursion.mean, np.zeros(rank) if bounds is None else bounds])
        self._taps, self._unused = recursion.oldest_first
        self._no_waveform, self._none = np.empty((0, 0)), np.empty((0, 0, 0))
        self._direct: dict[bytes, Array] = {}

    def spare(self, channels: Array) -> None:
        self._unused = np.where(channels, SPARED, self._unused)

    def predict_into(self, out: Array, recent: Recent, steps: Array) -> None:
        self.continue_into(out, recent, steps, self._no_waveform, 0)

    def continue_into(
        self, out: Array, recent: Recent, steps: Array, waveform: Array, column: int
    ) -> None:
        """Forecast the waveform plus what it leaves. The oldest sample read is at its `column`.

        For steps beyond its end, `out` must hold the waveform already.
        """
        direct = self._none
        if len(steps) <= FEW_STEPS and steps.item(-1) > FAR_APART * len(steps):
            if (key := steps.tobytes()) not in self._direct:
                if len(self._direct) == KEPT_SETS:
                    del self._direct[next(iter(self._direct))]
                self._direct[key] = self._recursion.direct_weights(steps)
            direct = self._direct[key]
        run_forward(
            recent.series, recent.end, waveform, column, self._levels, self._taps, self._unused,
            direct, steps, self._path, out,
        )  # fmt: skip


@kernel("f8(f8[::1], f8[::1])")
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for place in range(len(left)):
        total += left[place] * right[place]
    return total


@kernel("void(f8[::1], f8[::1])")
def _four_more(taps: Array, path: Array) -> None:
    """Write the last four of the path. One pass over the taps serves them all."""
    order, first, second, third, fourth = len(taps), 0.0, 0.0, 0.0, 0.0
    path[order] = path[order + 1] = path[order + 2] = 0.0
    for place in range(order):
        tap = taps[place]
        first, second = first + tap * path[place], second + tap * path[place + 1]
        third, fourth = third + tap * path[place + 2], fourth + tap * path[place + 3]
    one = taps[order - 1] if order > 0 else 0.0
    two = taps[order - 2] if order > 1 else 0.0
    three = taps[order - 3] if order > 2 else 0.0
    second += one * first
    third += one * second + two * first
    fourth += one * third + two * second + three * first
    for place, value in enumerate((first, second, third, fourth)):
        path[order + place] = 0.0 if abs(value) < VANISHED else value


@kernel("void(f8[::1])")
def _bridge(values: Array) -> None:
    """As `missing.bridged`, in place."""
    known, level = -1, 0.0
    for place in range(len(values)):
        if not np.isnan(values[place]):
            slope = (values[place] - level) / (place - known) if known >= 0 else 0.0
            for hole in range(known + 1, place):
                values[hole] = values[place] - slope * (place - hole)
            known, level = place, values[place]
    for hole in range(known + 1, len(values)):
        values[hole] = level


@kernel(
    "void(f8[:, ::1], i8, f8[:, ::1], i8, f8[:, ::1], f8[:, ::1], i8[::1], f8[:, :, ::1],"
    " i8[::1], f8[::1], f8[:, ::1])"
)
def run_forward(
    series: Array, end: int, waveform: Array, column: int, levels: Array, taps: Array,
    unused: Array, direct: Array, steps: Array, path: Array, out: Array,
) -> None:  # fmt: skip
    """`levels` are the means and the bounds. `path` has room for the order and more."""
    order, is_residual = taps.shape[1], len(waveform) > 0
    absent = max(order - end, 0)
    for channel in range(len(taps)):
        mean, bound, first = levels[0, channel], levels[1, channel], unused[channel]
        if first == SPARED:
            continue
        for place in range(absent):
            path[place] = np.nan
        total = 0.0
        seen, window = series[channel, end - order + absent : end], path[absent:order]
        if is_residual:
            expected = waveform[channel, column + absent :]
            for place in range(len(seen)):
                left = seen[place] - expected[place]
                left = bound if left > bound else left
                window[place] = (-bound if left < -bound else left) - mean
                total += left
        else:
            for place in range(len(seen)):
                window[place] = seen[place] - mean
                total += seen[place]
        if absent or np.isnan(total):
            _bridge(path[:order])
        used, top, reached, value = taps[channel, first:], order, 0, 0.0
        for place in range(len(steps)):
            if steps[place] > FARTHEST:
                value = 0.0
            elif len(direct):
                value = _dot(direct[channel, place, first:], path[first:order])
            else:
                while reached < steps[place]:
                    if top + 4 > len(path):
                        for kept in range(order):
                            path[kept] = path[top - order + kept]
                        top = order
                    _four_more(used, path[top - len(used) : top + 4])
                    top, reached = top + 4, reached + 4
                value = path[top - 1 - (reached - steps[place])]
            ahead = column + order + steps[place] - 1
            if not is_residual:
                out[channel, place] = 0.0
            elif ahead < waveform.shape[1]:
                out[channel, place] = waveform[channel, ahead]
            out[channel, place] += value + mean


@kernel("void(f8[:, ::1], i8[::1], i8[::1], f8[:, ::1], f8[:, :, ::1])")
def fill_direct_weights(taps: Array, unused: Array, steps: Array, work: Array, out: Array) -> None:
    """One step further, the newest sample's weight passes to the samples that predict it."""
    for channel in range(len(taps)):
        used = taps[channel, unused[channel] :]
        order, reached = len(used), 0
        work[:] = 0.0
        work[0, order] = 1.0
        for place in range(len(steps)):
            if steps[place] > FARTHEST:
                break
            while reached < steps[place]:
                old, new = work[reached % 2], work[1 - reached % 2, 1:]
                newest = 0.0 if abs(old[order]) < VANISHED else old[order]
                for tap in range(order):
                    new[tap] = old[tap] + newest * used[tap]
                reached += 1
            for tap in range(order):
                out[channel, place, unused[channel] + tap] = work[reached % 2, tap + 1]


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def fill_errors(series: Array, taps: Array, out: Array) -> None:
    order = taps.shape[1]
    for channel in range(len(taps)):
        row, own = series[channel], taps[channel]
        for time in range(len(out)):
            out[time, channel] = row[time + order] - _dot(own, row[time:])
