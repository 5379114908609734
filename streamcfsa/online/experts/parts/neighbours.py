"""The earlier stretches of a stream that are nearest to its newest one."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import ROUNDING
from streamcfsa.online.samples.recent import Recent, keep_last
from streamcfsa.runtime.jit import kernel

# A stretch is known by the means over this many parts of it, the newest counting most.
PARTS = 8
NEIGHBOURS = 8
# Distances are summed in runs that stay in the cache, and their least is kept for each tile.
RUN, TILE = 4096, 512
# In standard deviations. A value further out would spoil the running sums by its rounding.
FARTHEST = 1e6
# The bits of an infinite distance. Those of floats that are not negative order as the floats do,
# and the least of many integers is found far quicker.
EXCLUDED = 0x7F800000


class Neighbours:
    """Keeps the running means of a few components up to date, column for column with `Recent`."""

    def __init__(self, components: Array, length: int, reach: int) -> None:
        self.lags, self.shares = np.zeros(NEIGHBOURS, np.int64), np.zeros(NEIGHBOURS)
        """How long ago each neighbour that was found ended, and its share of the weight."""
        self._components = np.ascontiguousarray(components.T)
        self._length, self._reach = length, reach
        self._window = np.empty((max(length // PARTS, 1) + 1, len(self._components)))
        fading = np.maximum(1 - np.arange(PARTS) / min(length, PARTS), 0)
        self._weights = (fading**2).astype(np.float32)
        self._held = np.empty((2, len(components)))
        self.means = np.empty((len(self._components), 0), np.float32)
        self._distances = np.empty(reach, np.float32)
        self._least = np.empty(reach // TILE + 1, np.int32)
        self._start = self._stop = self._count = 0

    def push(self, recent: Recent) -> None:
        start, (_, columns) = recent.start, recent.series.shape
        if columns != self.means.shape[1]:
            self.means = np.empty((len(self._components), columns), np.float32)
            self._begin(start)
        elif start >= self._stop:
            self._begin(start)
        elif start != self._start:
            keep_last(self.means, self._stop - self._start, self._stop - start)
        first = self._stop - start
        average(
            recent.series, first, recent.end, self._components, self._held, self._count,
            self._window, self.means,
        )  # fmt: skip
        self._start, self._stop, self._count = start, recent.stop, self._count + recent.end - first

    def find(self, end: int) -> int:
        """Set `lags` and `shares` for the stretch before this column; return how many are set."""
        first = max(end - self._reach, 0)
        if end - first <= 2 * self._length:
            return 0
        return nearest(
            self.means, first, end, self._length, self._weights, self._distances, self._least,
            self.lags, self.shares,
        )  # fmt: skip

    def _begin(self, start: int) -> None:
        self._stop, self._count = start, 0
        self._held[0], self._held[1], self._window[:] = np.nan, 0, 0


@kernel("void(f8[:, ::1], i8, i8, f8[:, ::1], f8[:, ::1], i8, f8[:, ::1], f4[:, ::1])")
def average(
    series: Array, first: int, end: int, components: Array, held: Array, count: int,
    window: Array, means: Array,
) -> None:  # fmt: skip
    """Extend the means over these columns, which follow `count` earlier ones.

    `held` is each channel's first value, and its newest less that, which stands in for a missing
    one. `window` is the components in the running mean, and last their sum.
    """
    width = len(window) - 1
    slot = count % width
    for column in range(first, end):
        for channel in range(len(series)):
            value = series[channel, column]
            if not np.isnan(value):
                if np.isnan(held[0, channel]):
                    held[0, channel] = value
                held[1, channel] = value - held[0, channel]
        for component in range(len(components)):
            value = 0.0
            for channel in range(len(series)):
                value += components[component, channel] * held[1, channel]
            value = value if abs(value) < FARTHEST else FARTHEST
            window[width, component] += value - window[slot, component]
            window[slot, component] = value
            means[component, column] = window[width, component] / width
        slot = slot + 1 if slot + 1 < width else 0


@kernel("UniTuple(f4, 8)(f4[::1], i8, i8, i8)")
def _eight(row: Array, at: int, stride: int, last: int) -> tuple[np.float32, ...]:
    """Values a stride apart, repeating from the `last` on. As a tuple, they stay in registers."""
    return (
        row[at], row[at + min(1, last) * stride], row[at + min(2, last) * stride],
        row[at + min(3, last) * stride], row[at + min(4, last) * stride],
        row[at + min(5, last) * stride], row[at + min(6, last) * stride],
        row[at + min(7, last) * stride],
    )  # fmt: skip


@kernel("void(f4[:, ::1], i8, i8, i8, f4[::1], f4[::1])")
def _measure(means: Array, first: int, now: int, length: int, weights: Array, out: Array) -> None:
    """The squared distances from the stretch that ends at `now` to those from `first` on."""
    width, last = max(length // PARTS, 1), min(length, PARTS) - 1
    out[:], shares = 0, _eight(weights, 0, 1, PARTS)
    for component in range(len(means)):
        row = means[component]
        newest = _eight(row, now, -width, last)
        for place in range(len(out)):
            total = np.float32(0)
            for part in range(PARTS):
                start = np.uint64(first - min(part, last) * width)
                gap = row[start + np.uint64(place)] - newest[part]
                total += shares[part] * gap * gap
            out[place] += total


@kernel("i4(i4[::1])")
def _least(bits: Array) -> int:
    least = np.int32(EXCLUDED)
    for place in range(len(bits)):
        least = min(least, bits[place])
    return int(least)


@kernel("i8(f4[:, ::1], i8, i8, i8, f4[::1], f4[::1], i4[::1], i8[::1], f8[::1])")
def nearest(
    means: Array, first: int, end: int, length: int, weights: Array, distances: Array, least: Array,
    lags: Array, shares: Array,
) -> int:  # fmt: skip
    width, apart, bits = max(length // PARTS, 1), length // 4 + 1, distances.view(np.int32)
    # Candidate 0 ends at this column, and the last a little over half a stretch ago.
    oldest = first + min(length, PARTS) * width
    count = end - 1 - length // 2 - oldest
    if count < 1:
        return 0
    for begin in range(0, count, RUN):
        run = distances[begin : min(begin + RUN, count)]
        _measure(means, oldest + begin, end - 1, length, weights, run)
    tiles = (count + TILE - 1) // TILE
    for tile in range(tiles):
        least[tile] = _least(bits[tile * TILE : min((tile + 1) * TILE, count)])
    found = 0
    for neighbour in range(len(lags)):
        lowest = _least(least[:tiles])
        if lowest == EXCLUDED:
            break
        found += 1
        tile = 0
        while least[tile] != lowest:
            tile += 1
        place = tile * TILE
        while bits[place] != lowest:
            place += 1
        lags[neighbour] = end - 1 - oldest - place
        shares[neighbour] = 1 / (float(distances[place]) + ROUNDING)
        low, high = max(place - apart, 0), min(place + apart + 1, count)
        bits[low:high] = EXCLUDED
        for tile in range(low // TILE, (high - 1) // TILE + 1):
            least[tile] = _least(bits[tile * TILE : min((tile + 1) * TILE, count)])
    shares[:found] /= shares[:found].sum()
    return found
