"""The newest states of a stream, in a ring of bounded size."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.states import checked_state, refuse_infinity
from streamcfsa.online.samples.trail import NO_INPUTS, Trail
from streamcfsa.runtime import pages
from streamcfsa.runtime.jit import kernel

# The most is five cycles of the longest period promised.
FEWEST_ROWS, MOST_ROWS = 64, 2**18
# A run of rows this large is handled at once: it stays in the processor's cache.
CHUNK_BYTES = 2**23
# Address space is reserved up to this at first, and doubled as the stream fills it.
RESERVED_BYTES = 2**28
# The inputs of this many samples are kept.
INPUT_ROWS = 2**14
WHOLE, HOLED, ABSENT = range(3)


class History:
    """Row t is sample t. A complex channel is two real columns; NaN marks what is missing."""

    def __init__(self, megabytes: float, fewest_rows: int) -> None:
        self._megabytes, self._fewest_rows = megabytes, fewest_rows
        self.samples = self.channels = self.width = self.capacity = self.budget = 0
        self.is_complex = False
        self._rows = np.empty((0, 0))
        self._kinds = np.empty(0, np.int8)
        self.inputs: History | None = None
        """Those known in advance, sample for sample."""
        self.input_count: int | None = None
        """None until the first state has settled it."""

    @property
    def oldest(self) -> int:
        return max(self.samples - self.capacity, 0)

    def append(self, state: ArrayLike, inputs: Array | None = None) -> None:
        """Store a copy of the state, or raise InputError and change nothing."""
        values = np.ascontiguousarray(checked_state(state, self.channels))
        if self.samples < self.capacity and self.width >= pages.PAGE_VALUES:
            pages.touch(self._rows, self.samples)
        is_real = self.width == len(values) and values.dtype.kind == "f"
        if is_real and put_whole(values, self.samples % self.capacity, self._rows, self._kinds):
            self.samples += 1
        else:
            refuse_infinity(values)
            self.extend(values[None])
        if inputs is not None:
            self._extend_inputs(inputs)

    def extend(self, states: Array, inputs: Array | None = None) -> None:
        """Store (time, channels) states and their inputs, which have been checked."""
        is_complex = states.dtype.kind == "c"
        if not self.channels:
            self._allocate(states.shape[1], is_complex)
        elif is_complex > self.is_complex:
            real = self.take(self.oldest, self.samples)
            self._allocate(self.channels, True)
            self._store(self.samples, self.rows(real))
        self._store(self.samples + len(states), self.rows(states))
        if inputs is not None:
            self._extend_inputs(inputs)

    def inputs_from(self, start: int, planned: Array | None = None) -> Trail:
        """Up to the newest state's, and then the `planned` ones."""
        if self.inputs is None:
            return NO_INPUTS
        rows = self.inputs.take(start := max(start, self.samples - INPUT_ROWS), self.samples)
        rows = rows if planned is None else np.concatenate([rows, planned])
        return Trail(rows, start + len(rows))

    def skip(self, count: int) -> None:
        if self.capacity:
            slots = self.samples % self.capacity + np.arange(min(count, self.capacity))
            self._kinds[slots % self.capacity] = ABSENT
        self.samples += count
        if self.inputs:
            self.inputs.skip(count)

    def take(self, start: int, stop: int) -> Array:
        """A copy of samples start to stop, with NaN for those that are not held."""
        first = start % self.capacity
        last = first + stop - start
        if start < self.oldest or last > min(self.capacity, len(self._rows)):
            return self.pick(np.arange(start, stop))
        rows = self._rows[first:last].copy()
        if np.count_nonzero(kinds := self._kinds[first:last]):
            rows[kinds == ABSENT] = np.nan
        return rows

    def present_run(self, start: int, most: int) -> Array:
        """To read only: at most `most` rows, from a present sample up to any absent one."""
        first = start % self.capacity
        last = min(first + min(self.samples - start, most), self.capacity)
        if last > first + 1 and (absent := self._kinds[first:last] == ABSENT).any():
            last = first + int(absent.argmax())
        return self._rows[first:last]

    def pick(self, times: Array) -> Array:
        rows: Array = self._rows.take(times % self.capacity, axis=0, mode="clip")
        rows[~self.present(times)] = np.nan
        return rows

    def latest(self) -> Array:
        """Each column's newest value, or zero if it has had none lately."""
        row: Array = self.take(self.samples - 1, self.samples)[0]
        if self._kinds[(self.samples - 1) % self.capacity] == WHOLE:
            return row
        times = np.arange(max(self.oldest, self.samples - self._fewest_rows), self.samples)
        missing = np.flatnonzero(np.isnan(row))
        for time in times[self.present(times)][::-1]:
            row[missing] = self._rows[time % self.capacity, missing]
            if not len(missing := missing[np.isnan(row[missing])]):
                break
        row[missing] = 0
        return row

    def present(self, times: Array) -> Array:
        """Which of these samples hold at least one value."""
        present: Array = (times >= self.oldest) & (self._kinds[times % self.capacity] != ABSENT)
        return present

    def next_present(self, time: int) -> int:
        """The first sample from `time` on that holds a value, or the next one to come."""
        time = max(time, self.samples - self.capacity, 0)
        if time >= self.samples or self._kinds[time % self.capacity] != ABSENT:
            return time
        return time + int(np.append(self.present(np.arange(time, self.samples)), True).argmax())

    def chunks(self, times: Array) -> Iterator[tuple[slice, Array, bool]]:
        """Ascending present samples as (part of `times`, rows to read only, whether any is NaN)."""
        size = max(CHUNK_BYTES // (8 * self.width), 32)
        for begin in range(0, len(times), size):
            slots = times[begin : begin + size] % self.capacity
            in_a_run = slots[-1] - slots[0] == len(slots) - 1
            rows = self._rows[slots[0] : slots[-1] + 1] if in_a_run else self._rows[slots]
            yield slice(begin, begin + size), rows, bool(self._kinds[slots].any())

    def rows(self, states: Array) -> Array:
        """The caller's states as rows."""
        if not self.is_complex:
            return states
        states = np.where(np.isnan(states), complex(np.nan, np.nan), states)
        return np.ascontiguousarray(states).view(float)

    def states(self, rows: Array) -> Array:
        """Rows as the caller's states."""
        return np.ascontiguousarray(rows).view(complex) if self.is_complex else rows

    def ring(self) -> Array:
        """The stored rows, for `resume` and not as a copy: a wide history is large."""
        self._reserve(held := min(self.samples, self.capacity))
        rows = self._rows[:held]
        rows[self._kinds[:held] == ABSENT] = np.nan
        return rows

    def resume(self, ring: Array, samples: int, capacity: int, is_complex: bool) -> None:
        if ring.ndim == 2 and ring.size:
            self._allocate(ring.shape[1] // (1 + is_complex), is_complex)
            self.capacity = min(max(capacity, 1), self.budget)
        if ring.shape != (min(samples, self.capacity), self.width) or np.isinf(ring).any():
            raise InputError("damaged model: its history has the wrong shape")
        if ring.size:
            self._store(len(ring), ring)
        self.samples = samples

    def resume_inputs(self, rows: Array) -> None:
        """After `resume`, take those of the newest samples."""
        fits = rows.ndim == 2 and rows.size and len(rows) <= self.samples and self.channels
        if not fits or rows.dtype != float or np.isinf(rows).any():
            raise InputError("damaged model: its inputs do not fit its history")
        self._extend_inputs(rows)

    def use(self, rows: int) -> None:
        """Hold this many rows of the budget. Rows that are never touched cost nothing."""
        rows = min(rows, self.budget)
        if self.samples <= min(rows, self.capacity):
            self.capacity = rows
        elif rows > self.capacity:
            held = self.take(self.oldest, self.samples)
            self.capacity, self._kinds[:] = rows, ABSENT
            self._store(self.samples, held)

    def _extend_inputs(self, inputs: Array) -> None:
        ring = self.inputs = self.inputs or History(0, INPUT_ROWS)
        ring.skip(self.samples - len(inputs) - ring.samples)
        ring.extend(inputs)
        self.input_count = ring.width

    def _allocate(self, channels: int, is_complex: bool) -> None:
        width = channels * (1 + is_complex)
        budget = int(min(max(self._megabytes * 1e6 / (8 * width), self._fewest_rows), MOST_ROWS))
        self._rows = _untouched(min(budget, RESERVED_BYTES // (8 * width) + 1), width)
        self.channels, self.is_complex, self.width = channels, is_complex, width
        self.capacity = self.budget = budget
        self.input_count = self.input_count or 0
        self._kinds = np.full(budget, ABSENT, np.int8)

    def _reserve(self, rows: int) -> None:
        if rows > len(self._rows):
            grown = _untouched(min(max(rows, 2 * len(self._rows)), self.budget), self.width)
            grown[: len(self._rows)] = self._rows
            self._rows = grown

    def _store(self, stop: int, rows: Array) -> None:
        """Make these the newest rows of a stream of `stop` samples."""
        rows = rows[-self.capacity :]
        self._reserve(min(stop, self.capacity))
        first = (stop - len(rows)) % self.capacity
        fitting = self.capacity - first
        for slot, part in ((first, rows[:fitting]), (0, rows[fitting:])):
            if not len(part):
                continue
            self._rows[slot : slot + len(part)] = part
            holed = np.count_nonzero(missing := np.isnan(part))
            kinds = np.where(missing.all(axis=1), ABSENT, missing.any(axis=1)) if holed else WHOLE
            self._kinds[slot : slot + len(part)] = kinds
        self.samples = stop


@kernel("b1(Array(f8, 1, 'C', readonly=True, aligned=False), i8, f8[:, ::1], i1[::1])")
def put_whole(values: Array, slot: int, rows: Array, kinds: Array) -> bool:
    """Store the values, unless one is not finite or the slot is yet to be reserved."""
    if slot >= len(rows):
        return False
    doubt, row = 0.0, rows[slot]
    for column in range(len(values)):
        doubt += 0.0 * values[column]
    if np.isnan(doubt):
        return False
    for column in range(len(values)):
        row[column] = values[column]
    kinds[slot] = WHOLE
    return True


def _untouched(rows: int, width: int) -> Array:
    try:
        return pages.untouched(rows, width)
    except (MemoryError, OSError):
        raise InputError(
            f"{rows} states of {width} values need {rows * width * 8e-6:,.0f} MB, which is more "
            "than this process may have; lower memory_mb"
        ) from None
