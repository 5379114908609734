"""What is known of the coming samples besides the lines, and the pushes that answer it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcfsa.control.settings import ControlSettings
from streamcfsa.model.arrays import Array

# The reference is tabulated this many samples at a time.
BATCH = 256
# The oracle's future is continued by matching its last so many samples among so many earlier ones.
MATCHED, REMEMBERED = 48, 1024


class Reference:
    def __init__(self, settings: ControlSettings, probes: int) -> None:
        self._settings, self._probes = settings, probes
        self._rates = np.array([*(2 * np.pi / tone.period for tone in settings.reference), 0])
        self._tones, self._first = np.zeros((len(self._rates), 0), complex), -BATCH

    def adopt(self, tones: Array) -> None:
        self._tones, self._first = tones, -BATCH

    def at(self, sample: int) -> Array:
        row = self._row(sample)
        target: Array = self._targets[row]
        return target

    def pushes(self, sample: int, count: int) -> Array:
        """For the inputs after `sample`."""
        row = self._row(sample) + 1
        return self._pushes[row : row + count]

    def _row(self, sample: int) -> int:
        if sample >= self._first + BATCH:
            self._first, times = sample, sample + np.arange(BATCH + self._settings.horizon + 1)
            self._targets = self._settings.target(times, self._probes)
            self._pushes: Array = (np.exp(1j * np.outer(times, self._rates)) @ self._tones).real
        return sample - self._first


def towards(rows: Array, steady: Array, anticipation: Array | None, count: int) -> Array:
    """The next `count` pushes for a target whose `rows` begin at the next sample."""
    pushes: Array = rows[:count] @ steady.T
    if len(rows) == 1:
        return pushes
    pushes = pushes.take(np.arange(count), axis=0, mode="clip")
    if anticipation is not None:
        steps = np.diff(rows[: len(anticipation) + count], axis=0)
        if steps.any():
            pushes += previewed(anticipation[: len(steps)], np.vstack([steps, 0 * rows[0]]), count)
    return pushes


class Continuation:
    """The law looks further ahead than the oracle tells, so the rest is taken from the past."""

    def __init__(self, probes: int) -> None:
        self._past = np.zeros((REMEMBERED, probes))

    def note(self, future: Array) -> None:
        self._past[:-1], self._past[-1] = self._past[1:], np.nan_to_num(future[0])

    def continued(self, future: Array, length: int) -> Array:
        known = np.vstack([self._past[:-1], future])
        earlier = sliding_window_view(known[:-MATCHED], MATCHED, axis=0)
        misses = np.sum((earlier - known[-MATCHED:].T) ** 2, axis=(1, 2))
        cycle = known[int(np.argmin(misses)) + MATCHED :]
        return np.vstack([future, cycle.take(np.arange(length), axis=0, mode="wrap")])


def previewed(preview: Array, coming: Array, count: int) -> Array:
    """The next `count` pushes for a forecast, whose last value is taken to hold."""
    held = coming.take(np.arange(len(preview) + count - 1), axis=0, mode="clip")
    windows = sliding_window_view(held, len(preview), axis=0)
    pushes: Array = np.einsum("tsk,kas->ta", windows, preview)
    return pushes
