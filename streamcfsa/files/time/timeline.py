"""Putting time-stamped rows on an even grid: as they are, with gaps, or resampled."""

import math
from collections.abc import Callable

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options
from streamcfsa.files.time import arrivals, levels, resampling, smoothness
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.resampling import LONG_STEP
from streamcfsa.files.time.steps import (
    EXACT,
    JITTER,
    RATE_CHANGE,
    are_rounded,
    centred_start,
    fitted_step,
    natural_step,
    plainest_step,
    quantum,
    slots_with_gaps,
)
from streamcfsa.model.arrays import Array

# Rounding repeats or skips stamps again and again; fewer than this are faults or lost rows.
FEWEST_ROUNDED = 3
# A grid this many times longer than the file comes from a wrong stamp.
MOST_SLOTS_PER_ROW = 100
# Bursts that take up less than this share of the time would leave a grid mostly missing.
SPARSE = 0.2
# Restarts repeat at most this share of the rows; more is another run.
RESTARTED_SHARE = 0.45


class Timeline:
    """The rows' times in the clock's unit, from 0 and never falling."""

    def __init__(
        self,
        values: Array,
        clock: Clock,
        options: Options,
        notes: list[str],
        place: Callable[[int], str],
    ) -> None:
        self.values, self._notes, self._options = values, notes, options
        self._times, self._place, self._unit = clock.stamps, place, clock.unit or 1.0
        if not (stamped := np.isfinite(self._times)).all():
            if lost := int(np.isfinite(values[~stamped]).any(axis=1).sum()):
                self._notes.append(f"left out {lost} rows with no time")
            self._keep(np.flatnonzero(stamped))
        if len(self._times) < 2 or self._times.min() == self._times.max():
            raise InputError("its time never advances; give --time none, and --channels")
        if (np.diff(self._times) <= 0).all():
            self._keep(np.arange(len(self._times))[::-1])
            self._notes.append("newest row first")
        self.start = float(self._times[0])
        self._times = self._times - self.start
        if len(falls := np.flatnonzero(np.diff(self._times) < 0) + 1):
            if found := arrivals.overlapping(self._times, self.values, falls):
                self._take_device_clock(found)
            else:
                self._drop_restarted(falls, clock.calendar)
        if not math.isfinite(self._times[-1]):
            raise InputError("its times are too large to subtract; correct them")

    def regular(self, dt: float | None) -> tuple[Array, float]:
        """The values on an even grid, and its step: `dt` if that is given."""
        self._drop_copies()
        resample = self._options.resample
        if resample == "hold" or (resample is None and levels.are_edges(self.values)):
            rows = np.arange(len(self._times), dtype=float)
            step = fitted_step(rows, self._times)
            if dt or np.ptp(self._times - step * rows) > 2 * EXACT * step:
                return self._hold(dt)
        slots = self._slots()
        if slots is None and resample is None and levels.are_levels(self.values):
            return self._hold(dt)
        if slots is None:
            return self._resample(dt)
        step = plainest_step(slots, self._times, self._unit)
        if dt and abs(dt / step - 1) * slots[-1] > JITTER:
            self._times = slots * step
            return self._resample(dt, is_even=True)
        self.start = centred_start(self.start, self._times, slots, step)
        return self._in_slots(slots), dt or step

    def counted(self, step: float) -> Array:
        """The same for stamps that count, as months and row numbers do, and so never jitter."""
        slots = self._times / step
        if (slots == slots.round()).all() and np.diff(slots).all():
            return self._in_slots(slots)
        return self.regular(step)[0]

    def held_at(self, times: Array) -> Array:
        """The latest row at each time. The last lasts as long as any other did."""
        since = times - self.start
        rows = np.searchsorted(self._times, since, "right") - 1
        is_known = (rows >= 0) & (since <= self._times[-1] + np.diff(self._times).max())
        return np.where(is_known[:, None], self.values[rows], np.nan)

    def _in_slots(self, slots: Array) -> Array:
        if slots[-1] + 1 == len(slots):
            return self.values
        filled = self._grid(slots[-1] + 1)
        filled[slots.astype(int)] = self.values
        self._notes.append(f"absent rows taken as missing samples: {len(filled) - len(slots)}")
        return filled

    def _keep(self, rows: Array) -> None:
        place: Callable[[int], str] = self._place
        self.values, self._times = self.values[rows], self._times[rows]
        self._place = lambda row: place(int(rows[row]))

    def _drop_restarted(self, falls: Array, are_dates: bool) -> None:
        """A solver that restarts goes back some steps, and runs on from there."""
        times, last = self._times, len(self._times) - 1
        is_kept = np.append(times[:-1] < np.minimum.accumulate(times[::-1])[::-1][1:], True)
        # One wrong stamp also makes time fall, but the rows on both its sides disown it.
        is_restart = (times[falls] > times[1]) & (times[falls] <= times[np.maximum(falls - 2, 0)])
        is_restart &= (falls < last) & (times[np.minimum(falls + 1, last)] <= times[falls - 1])
        if are_dates:  # real time is never run again, but a logger's rows may be fetched twice
            kept, dropped = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
            later = kept[np.searchsorted(times[kept], times[dropped]).clip(max=len(kept) - 1)]
            is_restart &= np.array_equal(self.values[dropped], self.values[later], equal_nan=True)
        if not is_restart.all() or 1 - is_kept.mean() > RESTARTED_SHARE:
            raise InputError(
                f"{self._place(falls[np.argmin(is_restart)])}: time goes backwards; "
                + "give --zone if the clocks changed there, " * are_dates
                + "sort the rows or keep one run, or give --time none to take the rows as they come"
            )
        self._keep_later(is_kept, int(falls[0]))

    def _keep_later(self, is_kept: Array, restart: int) -> None:
        self._notes.append(
            f"a restart at {self._place(restart)} repeats steps: "
            f"kept the later rows, and left out {np.sum(~is_kept)}"
        )
        self._keep(np.flatnonzero(is_kept))

    def _drop_copies(self) -> None:
        repeats = np.flatnonzero(np.diff(self._times) == 0)
        if 0 < len(repeats) < len(self._times) / 10:
            twice = self.values[repeats], self.values[repeats + 1]
            if np.array_equal(*twice, equal_nan=True):
                self._notes.append(f"left out {len(repeats)} repeated rows")
                self._keep(np.delete(np.arange(len(self._times)), repeats))

    def _slots(self) -> Array | None:
        """Each row's place on an even grid, if there is one."""
        times, steps = self._times, np.diff(self._times)
        rows = np.arange(len(times), dtype=float)
        step = fitted_step(rows, times)
        strays = times - step * rows
        if (wander := np.ptp(strays)) <= 2 * EXACT * step:
            return rows
        repeats, long = np.flatnonzero(steps == 0), np.flatnonzero(steps > (1 + 2 * JITTER) * step)
        tick = quantum(times, self.start)
        is_rounded = are_rounded(strays, tick)
        if is_rounded and len(repeats) >= FEWEST_ROUNDED:
            self._notes.append("rounded time stamps, taken as even")
            return rows
        may_be_late = self._options.resample is None
        if may_be_late and (bursts := arrivals.find_bursts(times, self._unit)) is not None:
            if smoothness.rests_between(self.values, bursts):
                return None
            if packets := arrivals.in_packets(times, self.values, bursts):
                return self._take_device_clock(packets)
            is_sparse = steps[bursts[1:] - 1].sum() > (1 - SPARSE) * times[-1]
            if is_sparse and smoothness.stands_still(self.values, bursts):
                self._average(bursts)
                return self._slots()
        if len(repeats):
            if len(repeats) < FEWEST_ROUNDED and not len(long) and len(times) > RATE_CHANGE:
                self._keep_later(np.append(steps > 0, True), int(repeats[0]) + 1)
                return self._slots()
            if np.median(steps) < 1.5 * tick:
                raise InputError(
                    f"{self._place(repeats[0] + 1)}: its time repeats, and the stamps fit no even "
                    "rate; export time with more digits, or give --time none, --channels and --dt"
                )
        elif wander <= 2 * JITTER * step or (is_rounded and not 0 < len(long) < FEWEST_ROUNDED):
            sureness = 0 if len(long) else smoothness.SURE
            if not smoothness.favours_stamps(self.values, times, rows, sureness):
                self._notes.append("rounded or jittered time stamps, taken as even")
                return rows
        slots = slots_with_gaps(steps)
        if slots is None and may_be_late and (late := arrivals.one_by_one(times, self.values)):
            return self._take_device_clock(late)
        return slots

    def _average(self, firsts: Array) -> None:
        """Make one row of each burst."""
        known, sizes = ~np.isnan(self.values), np.diff(firsts, append=len(self._times))
        sums = np.add.reduceat(np.where(known, self.values, 0), firsts)
        counts, times = np.add.reduceat(known, firsts), np.add.reduceat(self._times, firsts) / sizes
        self._keep(firsts)
        self.values = sums / np.where(counts, counts, np.nan)
        self.start, self._times = self.start + float(times[0]), times - times[0]
        self._notes.append(
            f"bursts of {np.median(sizes):g} rows, in which the signal hardly moves, each taken as "
            "one sample (--resample linear keeps them)"
        )

    def _take_device_clock(self, found: arrivals.Arrivals) -> Array:
        step = plainest_step(found.slots, found.times, self._unit)
        self.start += float(np.median(found.times - step * found.slots))
        # Stamps that fall cannot be believed, whatever the flags.
        falls = (np.diff(self._times) < 0).any()
        other_way = "" if falls else " (--resample linear believes the stamps)"
        self._times = step * found.slots
        packets = f", in packets of {found.size:g} rows" * (found.size > 1)
        hertz = 1 / step / self._unit
        self._notes.append(
            f"stamped on arrival{packets}: recovered an even clock of {hertz:.6g} Hz{other_way}"
        )
        return found.slots

    def _hold(self, dt: float | None) -> tuple[Array, float]:
        times, steps = self._times, np.diff(self._times)
        is_logic = levels.are_levels(self.values)
        dt = dt or (levels.step_for_edges(times) if is_logic else natural_step(times, self._unit))
        even = self._grid(np.floor(times[-1] / dt + 1e-6) + 1, asked=True)
        rows = np.searchsorted(times, dt * (np.arange(len(even)) + 1e-6), "right") - 1
        np.take(self.values, rows, axis=0, out=even, mode="clip")
        self._notes.append(
            f"each of {len(times)} rows held until the next (--dt and --resample change that)"
        )
        if brief := np.sum((steps > 0) & (steps < (1 - EXACT) * dt)):
            self._notes.append(f"{brief} rows last less than a step, and may be lost")
        return even, dt

    def _resample(self, dt: float | None, is_even: bool = False) -> tuple[Array, float]:
        times, values = self._times, self.values
        is_free = self._options.resample is None
        curved = np.zeros(values.shape[1], bool)
        if is_free and not is_even:
            curved = resampling.curved_channels(times, values)
        if dt is None:
            dt = natural_step(times, self._unit)
            if curved.any():  # such a signal has no rows to spare
                steps = np.diff(times)
                longest = (1 + JITTER) * steps[steps < LONG_STEP * dt].mean()
                dt = levels.round_down(longest) if dt > longest else dt
        even = self._grid(np.floor(times[-1] / dt + 1e-6) + 1, asked=True)
        resampling.resample(times, values, dt, even, curved)
        how = "through a fit at the true times" if curved.any() else "linearly"
        self._notes.append(
            f"{'its' if is_even else 'uneven'} steps resampled {how} from {len(times)} rows "
            "(--dt sets the grid)"
        )
        if is_free and (states := resampling.hold_states(times, values, dt, even)):
            self._notes.append(f"channels of a few whole values held between rows: {states}")
        return even, dt

    def _grid(self, length: float, asked: bool = False) -> Array:
        if length > MOST_SLOTS_PER_ROW * len(self.values) and not asked:
            row = int(np.argmax(np.diff(self._times))) + 1
            raise InputError(
                f"{self._place(row)}: time jumps so far that nearly all samples would be missing; "
                "correct it, or split the file there"
            )
        self._options.check_size(length * self.values[0].nbytes, "its array on an even grid")
        return np.full((int(length), self.values.shape[1]), np.nan, self.values.dtype)
