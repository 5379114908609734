"""The lag at which the last stretch of a sample repeats an earlier one.

Every lag is tried with stretches of several lengths. A match is scored by a pessimistic bound on
its mismatch, so a short stretch must match far better than a long one, over the mean mismatch of
the shorter lags, so that smoothness alone earns nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from streamcfsa.model.arrays import Array

# A random projection on this many numbers keeps summed distances within a few per cent.
SKETCH_SIZE = 16
# Mismatches come from FFTs, which resolve this share of the variance and no less.
RESOLUTION = 1e-13
# So the search is repeated without any start that is this much larger than what follows.
SCALE_STEPS = (1, 1e-3, 1e-6, 1e-9, 1e-12)
# The accepted chance that noise makes some lag look better than its bound.
FALSE_MATCH = 0.01
# Capped so that one state that matches exactly still closes an orbit, as in the paper.
MOST_PESSIMISM = 1e10
# Beyond this many states the bound is within 3 % of the mean.
LONG_WINDOW = 100_000
# A lag is as good as the best when its mismatch is within this factor.
AS_GOOD = 1.3
# The valley round a lag ends before the next multiple of that lag begins.
VALLEY = 1.4


class Recurrence(NamedTuple):
    score: float
    """Below 1 where the match is better than chance."""
    lag: int
    window: int
    """How many of the last states were compared."""


def find_recurrence(sample: Array) -> Recurrence | None:
    backwards = _sketch(sample)[::-1]
    reach = np.maximum.accumulate(np.abs(backwards - backwards[0]).max(axis=1))
    lengths = {int(np.searchsorted(reach, reach[-1] * step, "right")) for step in SCALE_STEPS}
    found = [
        recurrence
        for length in lengths
        if length > 2 and reach[length - 1] > 0
        for recurrence in _search(backwards[:length], len(sample))
    ]
    return min((recurrence for recurrence in found if recurrence.score < 1), default=None)


def pessimism(windows: ArrayLike, lags: int) -> Array:
    """By how much a mean of so many squares can fall short of its expectation, by χ²."""
    knots = np.unique(np.geomspace(1, LONG_WINDOW, 200).round())
    factors = knots / (2 * gammaincinv(knots / 2, FALSE_MATCH / lags))
    return np.interp(np.asarray(windows, float), knots, np.minimum(factors, MOST_PESSIMISM))


def _sketch(sample: Array) -> Array:
    real = np.hstack([sample.real, sample.imag]) if np.iscomplexobj(sample) else sample
    if real.shape[1] <= SKETCH_SIZE:
        return real
    projection = np.random.default_rng(0).standard_normal((real.shape[1], SKETCH_SIZE))
    return np.asarray((real - real[-1]) @ projection)


def _search(backwards: Array, sample_length: int) -> Iterator[Recurrence]:
    """The best match for each length of stretch. `backwards` has the newest state first."""
    length = len(backwards)
    centred = backwards - backwards.mean(axis=0)
    energy = np.concatenate([[0], np.cumsum(np.sum(centred**2, axis=1))])
    size = scipy.fft.next_fast_len(2 * length, real=True)
    spectrum = scipy.fft.rfft(centred.T, size)
    floor, quantum = RESOLUTION * energy[-1] / length, _quantum(backwards)
    for longest in _stretch_lengths(length):
        cross = spectrum * scipy.fft.rfft(centred[:longest].T, size).conj()
        lags = np.arange(1, length)
        windows = np.minimum(longest, length - lags)
        products = scipy.fft.irfft(cross.sum(axis=0), size)[lags]
        total = energy[windows] + energy[lags + windows] - energy[lags] - 2 * products
        # Digitised values agree by chance, except all the way back to the start.
        total = np.maximum(total, quantum**2 * (lags + windows < sample_length))
        mismatch = np.maximum(total / windows, floor)
        relative = mismatch * lags / np.cumsum(mismatch)
        yield _shortest_good_lag(relative, windows, sample_length)


def _shortest_good_lag(relative: Array, windows: Array, sample_length: int) -> Recurrence:
    scores = relative * pessimism(windows, sample_length)
    best = int(np.argmin(scores))
    first = int(np.argmax(scores <= min(AS_GOOD * scores[best], max(scores[best], 1))))
    chosen = first + int(np.argmin(scores[first : int(VALLEY * (first + 1))]))
    return Recurrence(float(scores[best]), chosen + 1, int(windows[chosen]))


def _stretch_lengths(length: int) -> list[int]:
    lengths = [1, 2, 3, 4, 8, 16]
    while lengths[-1] < length:
        lengths.append(4 * lengths[-1])
    return lengths


def _quantum(sample: Array) -> float:
    """The step between the levels of digitised channels; 0 where no channel has even levels."""
    steps = [0.0]
    for channel in sample.T:
        gaps = np.diff(np.unique(channel))
        if len(gaps) and np.median(gaps) < 1.5 * gaps.min():
            steps.append(float(gaps.min()))
    return min(steps[1:] or steps)
