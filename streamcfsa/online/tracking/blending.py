"""The experts' forecasts, held within bounds and weighted into one."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Tracker
from streamcfsa.online.fit import Model
from streamcfsa.online.samples.missing import ROUNDING
from streamcfsa.online.samples.recent import Recent
from streamcfsa.runtime.jit import kernel

# Horizons are blended this many at a time.
BATCH = 64
# The experts' forecasts of up to this many values in all share one buffer, cut so many ways.
BUFFERED_VALUES, KEPT_VIEWS = 2**16, 16

View = tuple[Array, list[tuple[Tracker, float, Array]]]
"""Room for all the experts' forecasts; and each one's tracker, idle horizon and part of it."""


class Blend:
    def __init__(
        self, model: Model, trackers: list[Tracker], weights: Array, asks_all: bool = False
    ) -> None:
        """`weights` are (rank or 1, trackers, horizons). If it `asks_all`, they may be changed."""
        self._model, self._trackers, self.weights = model, trackers, weights
        # Up to the horizon before its first weight, an expert need not be asked.
        idle = np.append(0, model.horizons)[weights.any(axis=0).argmax(axis=1)]
        self._idle = (idle * (not asks_all)).tolist()
        self._views: dict[int, View] = {}
        self._buffer, self._room = np.empty(BUFFERED_VALUES), blending_room(len(trackers))

    def __getstate__(self) -> dict[str, object]:
        # Copies of the views would no longer share the buffer.
        return vars(self) | {"_views": {}}

    def parts(self, recent: Recent, steps: Array, asks_all: bool = False) -> Array:
        """The (trackers, rank, steps) forecasts, to read before the next call."""
        forecasts, parts = self._views.get(len(steps)) or self._view(len(steps))
        farthest = math.inf if asks_all else steps.item(-1)
        for tracker, idle, part in parts:
            if farthest > idle:
                tracker.predict_into(part, recent, steps)
        return forecasts

    def predict(self, recent: Recent, steps: Array, units: Array) -> Array:
        """(steps, rank), in `units`: offsets and scales."""
        model, values = self._model, np.empty((len(steps), len(recent.series)))
        blend(
            self.parts(recent, steps), model.horizons, self.weights, model.bounds, recent.series,
            recent.end, steps, units, self._room, values,
        )  # fmt: skip
        return values

    def _view(self, count: int) -> View:
        shape = len(self._trackers), self._model.coordinates.rank, count
        is_small = (size := math.prod(shape)) <= BUFFERED_VALUES
        forecasts = self._buffer[:size].reshape(shape) if is_small else np.empty(shape)
        view = forecasts, list(zip(self._trackers, self._idle, forecasts, strict=True))
        if is_small and len(self._views) < KEPT_VIEWS:
            self._views[count] = view
        return view


def blending_room(experts: int) -> Array:
    return np.empty((2 * experts + 5, BATCH))


@kernel(
    "void(f8[:, :, ::1], f8[::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], i8, i8[::1], f8[:, ::1],"
    " f8[:, ::1], f8[:, ::1])"
)
def blend(
    forecasts: Array, horizons: Array, weights: Array, bounds: Array, series: Array, end: int,
    steps: Array, units: Array, room: Array, out: Array,
) -> None:  # fmt: skip
    """(experts, rank, steps) forecasts into (steps, rank) values, in `units`: offsets and scales.

    Each is held within the bounds, or no further out than the newest value. The weights are
    (rank or 1, experts, horizons), and run straight between their horizons. Three or more forecasts
    are drawn in toward their weighted median, so that one astray cannot carry the rest off.
    """
    experts, last_knot = len(forecasts), len(horizons) - 1
    values, shares = room[:experts], room[experts : 2 * experts]
    places, below, median, reach, total = room[-5], room[-4], room[-3], room[-2], room[-1]
    knot = 0
    for first in range(0, len(steps), BATCH):
        count = min(BATCH, len(steps) - first)
        for at in range(count):
            while knot < last_knot and horizons[knot + 1] <= steps[first + at]:
                knot += 1
            places[at] = knot
            if knot < last_knot and steps[first + at] > horizons[knot]:
                beyond = steps[first + at] - horizons[knot]
                places[at] += min(beyond / (horizons[knot + 1] - horizons[knot]), 1.0)
        lowest, highest = int(places[0]), min(int(places[count - 1]) + 1, last_knot)
        for channel in range(forecasts.shape[1]):
            low, high, used = bounds[0, channel], bounds[1, channel], 0
            newest = series[channel, end - 1] if end else np.nan
            if not np.isnan(newest):
                low, high = min(low, newest), max(high, newest)
            for expert in range(experts):
                own, is_used = weights[min(channel, len(weights) - 1), expert], False
                for near in range(lowest, highest + 1):
                    if own[near]:
                        if not is_used:
                            shares[used, :count], is_used = 0.0, True
                        for at in range(count):
                            shares[used, at] += own[near] * max(1 - abs(places[at] - near), 0.0)
                if is_used:
                    for at in range(count):
                        value = forecasts[expert, channel, np.uint64(first + at)]
                        values[used, at] = (value if value < high else high) if value > low else low
                    used += 1
            for at in range(count):
                median[at], reach[at], total[at] = high, 0.0, 0.0
            for expert in range(used):
                below[:count] = 0.0
                for other in range(used):
                    for at in range(count):
                        below[at] += shares[other, at] * (values[other, at] <= values[expert, at])
                for at in range(count):
                    is_lower = (below[at] >= 0.5 - ROUNDING) & (values[expert, at] < median[at])
                    median[at] = values[expert, at] if is_lower else median[at]
            for expert in range(used):
                for at in range(count):
                    reach[at] += shares[expert, at] * abs(values[expert, at] - median[at])
            for expert in range(used):
                for at in range(count):
                    offset, most = values[expert, at] - median[at], reach[at]
                    drawn = min(max(offset, -most), most) if experts > 2 else offset
                    total[at] += shares[expert, at] * drawn
            for at in range(count):
                blended = median[at] + total[at]
                out[first + at, channel] = blended * units[1, channel] + units[0, channel]
