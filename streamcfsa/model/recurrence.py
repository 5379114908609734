"""The lag at which the last stretch of a sample repeats an earlier one.

Every lag is tried with stretches of several lengths. A match is scored by a pessimistic bound on
its mismatch, so a short stretch must match far better than a long one. It counts only if that
bound is below the mean mismatch of the shorter lags, so smoothness alone earns nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import gammaincinv

from streamcfsa.model.arrays import Array

# A random projection on this many numbers keeps summed distances within a few per cent.
SKETCH_SIZE = 16
# Mismatches come from sums of products, which resolve this share of the variance and no less.
RESOLUTION = 1e-13
# So the search is repeated without any start that is this much larger than what follows.
SCALE_STEPS = (1, 1e-3, 1e-6, 1e-9, 1e-12)
# The accepted chance that noise makes some lag look better than its bound.
FALSE_MATCH = 1e-3
# Capped so that one state that matches exactly still closes an orbit, as in the paper.
MOST_PESSIMISM = 1e10
# Beyond this many states the bound is within 3 % of the mean.
LONG_WINDOW = 100_000
# A lag is as good as the best when its mismatch is within this factor.
AS_GOOD = 1.3
# A short stretch can match this much better than a long one by luck, so the long one is kept.
LUCK = 3.0
# The valley round a lag ends before the next multiple of that lag begins.
VALLEY = 1.4
# Up to this window a direct sum is faster than FFTs; past it, fewer windows need trying.
DIRECT_WINDOW = 256
# Digitised ends that agree exactly are no better than this many squared steps of noise.
TIE = 100.0
# Digitised levels that were printed with few digits miss their grid by this share of a step.
OFF_GRID = 0.1


class Recurrence(NamedTuple):
    bound: float
    """On the mean-square mismatch, in the sketch's units."""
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
    best = min((recurrence.bound for recurrence in found), default=0.0)
    rivals = [recurrence for recurrence in found if recurrence.bound <= LUCK * best]
    return max(rivals, key=lambda each: (each.window, -each.lag), default=None)


def pessimism(windows: Array, lags: int) -> Array:
    """By how much a mean of so many squares can fall short of its expectation, by χ²."""
    knots = np.unique(np.geomspace(1, LONG_WINDOW, 200).round())
    factors = knots / (2 * gammaincinv(knots / 2, FALSE_MATCH / lags))
    return np.asarray(np.interp(windows, knots, np.minimum(factors, MOST_PESSIMISM)))


def _sketch(sample: Array) -> Array:
    real = np.hstack([sample.real, sample.imag]) if np.iscomplexobj(sample) else sample
    if real.shape[1] <= SKETCH_SIZE:
        return real
    projection = np.random.default_rng(0).standard_normal((real.shape[1], SKETCH_SIZE))
    return np.asarray((real - real[-1]) @ projection)


def _search(backwards: Array, sample_length: int) -> Iterator[Recurrence]:
    """The best match for each length of stretch. `backwards` has the newest state first."""
    length = len(backwards)
    centred = np.asfortranarray(backwards - backwards.mean(axis=0))
    energy = np.concatenate([[0], np.cumsum(np.sum(centred**2, axis=1))])
    floor, quantum = RESOLUTION * energy[-1] / length, _quantum(backwards)
    lags = np.arange(1, length)
    # One lag for each window reaches back to the first state; all the others compete in chance.
    among_many, alone = pessimism(lags, sample_length), pessimism(lags, 1)
    for longest in _stretch_lengths(length):
        windows = np.minimum(longest, length - lags)
        whole = lags + windows == sample_length
        products = _lagged_products(centred, longest)[1:]
        total = energy[windows] + energy[lags + windows] - energy[lags] - 2 * products
        total = np.maximum(total, quantum**2 * ~whole)  # digitised values also agree by chance
        mismatch = np.maximum(total / windows, floor)
        bounds = mismatch * np.where(whole, alone[windows - 1], among_many[windows - 1])
        bounds[bounds >= np.cumsum(mismatch) / lags] = np.inf
        bounds = np.maximum(bounds, quantum**2 * np.minimum(alone[windows - 1], TIE) / windows)
        if np.isfinite(best := bounds.min()):
            first = int(np.argmax(bounds <= AS_GOOD * best))
            chosen = first + int(np.argmin(bounds[first : int(VALLEY * (first + 1))]))
            yield Recurrence(float(best), chosen + 1, int(windows[chosen]))


def _lagged_products(states: Array, window: int) -> Array:
    """For each lag, the sum over the first `window` states of their product with a later one."""
    padding = np.zeros(min(window, len(states)) - 1)
    products = np.zeros(len(states))
    for channel in states.T:
        if window <= DIRECT_WINDOW:
            products += np.correlate(np.concatenate([channel, padding]), channel[:window])
        else:
            size = scipy.fft.next_fast_len(len(channel) + len(padding), real=True)
            cross = scipy.fft.rfft(channel, size) * scipy.fft.rfft(channel[:window], size).conj()
            products += scipy.fft.irfft(cross, size)[: len(channel)]
    return products


def _stretch_lengths(length: int) -> list[int]:
    lengths = [1, 2, 3, 4]
    while lengths[-1] < length:
        lengths.append(lengths[-1] * (2 if lengths[-1] < DIRECT_WINDOW else 4))
    return lengths


def _quantum(sample: Array) -> float:
    """The finest step between the levels of digitised channels; 0 unless all are digitised."""
    steps = []
    for channel in sample.T:
        if len(gaps := np.diff(np.unique(channel))):
            with np.errstate(all="ignore"):
                multiples = gaps / gaps.min()
                on_grid = np.quantile(abs(multiples - multiples.round()), 0.75) < OFF_GRID
            steps.append(float(gaps.min()) if on_grid else 0.0)
    return min(steps, default=0.0)
