"""The newest states of a stream, in a ring of bounded size."""

import mmap
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

# Five cycles of the longest period promised.
MOST_ROWS = 2**18
# A run of rows this large is handled at once: it stays in the processor's cache.
CHUNK_BYTES = 8e6
# How far back a missing value's predecessor is looked for.
LATELY = 64
# Rows of this many values fill a huge page within a few hundred samples.
WIDE_ROW = 1024
WHOLE, HOLED, ABSENT = 0, 1, 2


class History:
    """Row t is sample t. A complex channel is two real columns; NaN marks what is missing."""

    def __init__(self, megabytes: float, fewest_rows: int) -> None:
        self._megabytes, self._fewest_rows = megabytes, fewest_rows
        self.samples = self.channels = self.width = self.capacity = self.budget = 0
        self.is_complex = False
        self._rows = np.empty((0, 0))
        self._kinds = np.empty(0, np.int8)

    @property
    def oldest(self) -> int:
        return max(self.samples - self.capacity, 0)

    def append(self, state: ArrayLike) -> None:
        """Store a copy of the state, or raise InputError and change nothing."""
        values = self._checked(state)
        # One fast pass clears nearly every state; vdot overflows without a warning.
        whole = abs(np.vdot(values, values)) < np.inf
        if not whole and np.isinf(values).any():
            channel = np.flatnonzero(np.isinf(values))[0]
            raise InputError(f"channel {channel} is infinite; give NaN for a missing value")
        is_complex = values.dtype.kind == "c"
        if not self.channels:
            self._allocate(len(values), is_complex)
        elif is_complex > self.is_complex:
            self._turn_complex()
        slot = self.samples % self.capacity
        if self.is_complex:
            self._rows[slot].view(complex)[:] = values
            if not whole:
                self._rows[slot].view(complex)[np.isnan(values)] = complex(np.nan, np.nan)
        else:
            self._rows[slot] = values
        if whole:
            self._kinds[slot] = WHOLE
        else:
            self._kinds[slot] = ABSENT if np.isnan(values).all() else HOLED
        self.samples += 1

    def skip(self, count: int) -> None:
        if self.capacity:
            slots = self.samples % self.capacity + np.arange(min(count, self.capacity))
            self._kinds[slots % self.capacity] = ABSENT
        self.samples += count

    def take(self, start: int, stop: int, columns: Array | None = None) -> Array:
        """A copy of samples start to stop, with NaN for those that are not held."""
        first = start % self.capacity
        last = first + stop - start
        if start < self.oldest or last > self.capacity:
            return self.pick(np.arange(start, stop), columns)
        rows = self._rows[first:last]
        rows = rows.copy() if columns is None else rows.take(columns, axis=1)
        if np.count_nonzero(kinds := self._kinds[first:last]):
            rows[kinds == ABSENT] = np.nan
        return rows

    def pick(self, times: Array, columns: Array | None = None) -> Array:
        slots = times % self.capacity
        rows: Array = self._rows[slots] if columns is None else self._rows[slots[:, None], columns]
        rows[~self.present(times)] = np.nan
        return rows

    def latest(self) -> Array:
        """Each column's newest value, or zero if it has had none lately."""
        row: Array = self.take(self.samples - 1, self.samples)[0]
        if self.is_whole(self.samples - 1):
            return row
        times = np.arange(max(self.oldest, self.samples - LATELY), self.samples)
        missing = np.flatnonzero(np.isnan(row))
        for time in times[self.present(times)][::-1]:
            row[missing] = self._rows[time % self.capacity, missing]
            if not len(missing := missing[np.isnan(row[missing])]):
                break
        row[missing] = 0
        return row

    def is_whole(self, time: int) -> bool:
        return bool(self._kinds[time % self.capacity] == WHOLE)

    def present(self, times: Array) -> Array:
        """Which of these samples hold at least one value."""
        present: Array = (times >= self.oldest) & (self._kinds[times % self.capacity] != ABSENT)
        return present

    def next_present(self, time: int) -> int:
        """The first sample from `time` on that holds a value, or the next one to come."""
        time = max(time, self.oldest)
        if time >= self.samples or self._kinds[time % self.capacity] != ABSENT:
            return time
        return time + int(np.append(self.present(np.arange(time, self.samples)), True).argmax())

    def chunks(self, times: Array) -> Iterator[tuple[slice, Array, bool]]:
        """Ascending present samples as (part of `times`, rows to read only, whether any is NaN)."""
        size = max(int(CHUNK_BYTES / (8 * self.width)), 32)
        for begin in range(0, len(times), size):
            slots = times[begin : begin + size] % self.capacity
            in_a_run = slots[-1] - slots[0] == len(slots) - 1
            rows = self._rows[slots[0] : slots[-1] + 1] if in_a_run else self._rows[slots]
            yield slice(begin, begin + size), rows, bool(self._kinds[slots].any())

    def states(self, rows: Array) -> Array:
        """Rows as the caller's states."""
        return np.ascontiguousarray(rows).view(complex) if self.is_complex else rows

    def ring(self) -> Array:
        """The stored rows, for `resume` and not as a copy: a wide history is large."""
        rows = self._rows[: min(self.samples, self.capacity)]
        rows[self._kinds[: len(rows)] == ABSENT] = np.nan
        return rows

    def resume(self, ring: Array, samples: int, capacity: int, is_complex: bool) -> None:
        self.samples = samples
        if ring.ndim == 2 and ring.size:
            self._allocate(ring.shape[1] // (1 + is_complex), is_complex)
            self.capacity = min(max(capacity, 1), self.budget)
        if samples < 0 or ring.shape != self._rows[: min(samples, self.capacity)].shape:
            raise InputError("damaged model: its history has the wrong shape")
        self._store(np.arange(len(ring)), ring)

    def use(self, rows: int) -> None:
        """Hold this many rows of the budget. Rows that are never touched cost nothing."""
        rows = min(rows, self.budget)
        if self.samples <= min(rows, self.capacity):
            self.capacity = rows
        elif rows > self.capacity:
            times, held = np.arange(self.oldest, self.samples), self.take(self.oldest, self.samples)
            self.capacity, self._kinds[:] = rows, ABSENT
            self._store(times % rows, held)

    def _allocate(self, channels: int, is_complex: bool) -> None:
        self.channels, self.is_complex = channels, is_complex
        self.width = channels * (1 + is_complex)
        affordable = int(self._megabytes * 1e6 / (8 * self.width))
        self.capacity = self.budget = min(max(affordable, self._fewest_rows), MOST_ROWS)
        if self.width < WIDE_ROW:
            self._rows = np.empty((self.budget, self.width))
        else:
            # NumPy would ask for huge pages, whose first touch can stall for milliseconds.
            pages = mmap.mmap(-1, 8 * self.budget * self.width, access=mmap.ACCESS_COPY)
            self._rows = np.frombuffer(pages).reshape(self.budget, self.width)
        self._kinds = np.full(self.budget, ABSENT, np.int8)

    def _turn_complex(self) -> None:
        real = self.take(self.oldest, self.samples)
        self._allocate(self.channels, True)
        rows = np.stack([real, 0 * real], axis=2).reshape(-1, self.width)[-self.capacity :]
        self._store(np.arange(self.samples - len(rows), self.samples) % self.capacity, rows)

    def _store(self, slots: Array, rows: Array) -> None:
        missing = np.isnan(rows)
        self._kinds[slots] = np.where(missing.all(axis=1), ABSENT, missing.any(axis=1))
        self._rows[slots] = rows

    def _checked(self, state: ArrayLike) -> Array:
        try:
            values = np.asarray(state)
        except (ValueError, TypeError) as error:
            raise InputError("a state must be a 1-D array of numbers") from error
        if values.dtype != np.float64:
            if values.dtype.kind not in "biufc":
                raise InputError(
                    f"a state must hold numbers, not {values.dtype}; give NaN for a missing value"
                )
            values = values.astype(complex if values.dtype.kind == "c" else float)
        if type(state) is not np.ndarray and isinstance(state, np.ma.MaskedArray):
            values = np.where(state.mask, np.nan, values)
        if values.ndim == 0:
            values = values.reshape(1)
        if values.ndim != 1 or not len(values):
            raise InputError(f"a state must be 1-D and not empty; this has shape {values.shape}")
        if self.channels and len(values) != self.channels:
            raise InputError(
                f"this state has {len(values)} channels; the stream has {self.channels}"
            )
        return values
