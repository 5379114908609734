"""The poles of a sum of damped exponentials.

ESPRIT (Roy and Kailath, 1989) and the periodogram's peaks propose them, and variable projection
(Golub and Pereyra, 1973) refines them. A pole s stands for exp(s t), with t in samples.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage
from scipy.linalg import lapack

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import (
    CHANCE,
    ROUNDING,
    bridged,
    variance,
    zeroed,
)
from streamcfsa.runtime.jit import kernel

MOST_POLES = 32
HANKEL_LAGS = 96
# Eigenvalues of the Hankel matrix count from this many times their median.
ABOVE_MEDIAN = 2.5
# Over the window, a mode may grow by e to the first power, and decay by e to the second.
MOST_GROWTH, MOST_DECAY = 1.0, 30.0
NEWTON_STEPS = 3
# The noise at a frequency is the median of this many bins of the periodogram.
NOISE_BINS = 65


class Solution(NamedTuple):
    poles: Array
    weights: Array
    """(terms, rank): of a constant, then of each pole's real and imaginary part."""
    residuals: Array
    """Zero where a value is missing."""
    gram: Array
    """Of the terms, then of the oscillating terms times the time."""


def fit_poles(values: Array, known: Array) -> Solution:
    """`values` have equal noise in each column. `known` poles are tried first."""
    found = _refined(values, known) if len(known) else None
    if found is None or not _is_white(found.residuals):
        found = _refined(values, _esprit(bridged(values)))
    for _ in range(NEWTON_STEPS if len(values) > 4 * HANKEL_LAGS else 1):
        kept = found.poles[_needed(found)]
        new = _peaks(found)[: MOST_POLES - len(kept)]
        # A peak beside a pole only shows that the pole is not yet in its place.
        new = new[abs(new[:, None] - kept).min(axis=1, initial=np.inf) * len(values) > 2 * np.pi]
        if len(kept) == len(found.poles) and not len(new):
            break
        found = _refined(values, np.append(kept, new))
    return _settled(values, found)


def significance(found: Solution) -> Array:
    """(poles, rank): each amplitude's square over the noise's share in it, less 2."""
    energies = found.gram.diagonal()[1 : len(found.weights), None] * found.weights[1:] ** 2
    energies = energies.reshape(len(found.poles), 2, found.weights.shape[1]).sum(axis=1)
    return np.asarray(np.maximum(energies / _noise_at_poles(found) - 2, 0))


def _needed(found: Solution) -> Array:
    """The poles that are left by backward elimination."""
    count, rank = found.weights.shape
    spread, weights = np.linalg.inv(_damped(found.gram[:count, :count])), found.weights.copy()
    noise, kept = _noise_at_poles(found), np.arange(len(found.poles))
    apart = abs(found.poles[:, None] - found.poles) * len(found.residuals) + np.diag(kept + np.inf)
    while len(kept):
        pairs = 1 + 2 * kept[:, None] + np.arange(2)
        blocks = np.linalg.inv(spread[pairs[:, :, None], pairs[:, None]])
        losses = (np.sum(weights[pairs] * (blocks @ weights[pairs]), axis=1) / noise[kept]).sum(1)
        # Two poles within half a bin are one line, whose frequency is a little out.
        losses[apart[np.ix_(kept, kept)].min(axis=1) < np.pi] *= ROUNDING
        if losses[worst := int(losses.argmin())] > 2 * rank + CHANCE * (CHANCE + math.sqrt(rank)):
            break
        pull = spread[:, pairs[worst]] @ blocks[worst]
        weights -= pull @ weights[pairs[worst]]
        spread, kept = spread - pull @ spread[pairs[worst]], np.delete(kept, worst)
    return kept


def _noise_at_poles(found: Solution) -> Array:
    noise = _noise(_periodogram(found.residuals))
    places = np.rint(found.poles.imag / np.pi * (len(noise) - 1)).astype(np.intp)
    return np.asarray(noise[places] + len(found.residuals) * ROUNDING**2)


def _esprit(values: Array) -> Array:
    lags = min(HANKEL_LAGS, len(values) // 3)
    gram = np.zeros((lags, lags))
    # A few hundred stretches of the strongest columns are enough for a first guess.
    for column in np.argsort(variance(values))[-16:]:
        hankel = sliding_window_view(values[:, column], lags)[:: len(values) // 512 | 1]
        hankel = hankel - hankel.mean(axis=1, keepdims=True)
        gram += hankel.T @ hankel
    powers, vectors = np.linalg.eigh(gram)
    signal = vectors[:, powers > max(ABOVE_MEDIAN * np.median(powers), ROUNDING * powers[-1])]
    # The constant is known, and gives a root of 1 that is not needed.
    signal = np.column_stack([signal, np.ones(lags)])
    roots = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0]).astype(complex)
    roots = np.delete(roots, abs(roots - 1).argmin())
    poles = np.log(roots[(roots.imag >= 0) & (abs(roots) > 0)])[:MOST_POLES]
    # On the real axis a pole could never learn to turn.
    return np.asarray(poles.real + 1j * np.maximum(poles.imag, 1 / len(values)))


def _periodogram(residuals: Array) -> Array:
    spectrum = fft.rfft(residuals, 2 * fft.next_fast_len(len(residuals), real=True), axis=0)
    power: Array = (spectrum.real**2 + spectrum.imag**2) / len(residuals)
    return power


def _noise(power: Array) -> Array:
    """The smooth floor of a periodogram, from the medians of its bands."""
    width = min(NOISE_BINS, len(power))
    bands = np.median(power[: len(power) // width * width].reshape(-1, width, power.shape[1]), 1)
    floor = ndimage.maximum_filter1d(bands, 2, axis=0) / math.log(2)
    return np.asarray(floor.take(np.arange(len(power)) // width, axis=0, mode="clip"))


def _is_white(residuals: Array) -> bool:
    memory = np.sum(residuals[1:] * residuals[:-1]) / (np.sum(residuals**2) + ROUNDING**2)
    return bool(abs(memory) < CHANCE / math.sqrt(len(residuals)))


def _peaks(found: Solution) -> Array:
    """Undamped poles at the lines that the residuals still hold, the strongest first."""
    power = _periodogram(found.residuals)
    size, rank = found.residuals.shape
    ratios = (power / (_noise(power) + size * ROUNDING**2)).sum(axis=1)
    total = power.sum(axis=1)
    lines = (ratios > rank + CHANCE * math.sqrt(rank) + math.log(size)) & (total > 0)
    # The side lobes of a strong line are no lines.
    lines &= (total == ndimage.maximum_filter1d(total, 9)) & (total > total.max() / 100)
    places = np.flatnonzero(lines)
    return np.asarray(1j * np.pi * places[np.argsort(-total[places])] / (len(power) - 1))


def _refined(values: Array, poles: Array) -> Solution:
    """By Gauss–Newton steps, while they gain more than noise would."""
    found = _solved(values, poles)
    # A small problem can afford more of them.
    steps, trust = NEWTON_STEPS * (4 if values.size * len(poles) < 2**11 else 1), 1.0
    for _ in range(steps if len(poles) else 0):
        normal, gradient = _normal_equations(found)
        change, noise = np.linalg.solve(normal, gradient), np.mean(found.residuals**2)
        if change @ gradient < noise * len(change):
            break
        tried = _moved(values, found, change.clip(-2, 2) * trust)
        better = np.mean(tried.residuals**2) < noise
        found, trust = (tried, min(2 * trust, 1)) if better else (found, trust / 4)
    return found


def _settled(values: Array, found: Solution) -> Solution:
    """One last step, in which each damping that may be chance becomes none."""
    if not len(found.poles):
        return found
    normal, gradient = _normal_equations(found)
    spread, noise = np.linalg.inv(normal), np.mean(found.residuals**2)
    change = spread @ gradient
    growths = found.poles.real * len(values) + change[: len(found.poles)]
    pinned = np.flatnonzero(growths**2 < CHANCE**2 / 2 * noise * spread.diagonal()[: len(growths)])
    change -= spread[:, pinned] @ np.linalg.solve(spread[np.ix_(pinned, pinned)], growths[pinned])
    tried = _moved(values, found, change)
    allowed = noise * (1 + CHANCE**2 * len(growths) / values.size)
    return tried if np.mean(tried.residuals**2) <= allowed else found


def _moved(values: Array, found: Solution, change: Array) -> Solution:
    # Beyond a third of a bin, the linear model of a pole's effect is void.
    growths, turns = change.clip(-2, 2).reshape(2, -1) / len(values)
    growths += found.poles.real
    growths[abs(growths) * len(values) < ROUNDING**0.7] = 0
    return _solved(values, growths + 1j * (found.poles.imag + turns))


def _solved(values: Array, poles: Array) -> Solution:
    size, missing = len(values), np.isnan(values)
    decay = poles.real.clip(-MOST_DECAY / size, MOST_GROWTH / size)
    poles = decay + 1j * abs((poles.imag + np.pi) % (2 * np.pi) - np.pi)
    count = 1 + 2 * len(poles)
    terms = np.empty((2 * count - 1, size))
    fill_terms(poles, terms)
    if holed := missing.any():
        terms[:, missing.all(axis=1)] = 0
    gram = terms @ terms.T
    factor, fault = lapack.dpotrf(_damped(gram[:count, :count]), lower=True, clean=False)
    if fault:
        raise np.linalg.LinAlgError("the modes are not independent")
    weights, residuals = np.zeros((count, values.shape[1])), zeroed(values)
    # Further rounds undo the damping's bias, and fill the holes in rows.
    for _ in range(2 + NEWTON_STEPS * bool(holed)):
        weights += lapack.dpotrs(factor, terms[:count] @ residuals, lower=True)[0]
        residuals = values - terms[:count].T @ weights
        if holed:
            residuals[missing] = 0
    gram = np.hstack([gram, terms @ residuals])
    return Solution(poles, weights, residuals, gram)


@kernel("void(c16[::1], f8[:, ::1])")
def fill_terms(poles: Array, out: Array) -> None:
    """Along time: a constant, each pole's real and imaginary part, and those times the time."""
    size, count = out.shape[1], 2 * len(poles)
    out[0] = 1.0
    for index in range(len(poles)):
        real, imaginary, known = out[1 + 2 * index], out[2 + 2 * index], 1
        real[0], imaginary[0] = 1.0, 0.0
        # Each doubling is one product for each sample, and adds but one rounding error.
        while known < size:
            turn, later_real, later_imaginary = (
                np.exp(poles[index] * known),
                real[known:],
                imaginary[known:],
            )
            for time in range(min(known, size - known)):
                later_real[time] = real[time] * turn.real - imaginary[time] * turn.imag
                later_imaginary[time] = real[time] * turn.imag + imaginary[time] * turn.real
            known *= 2
    for row in range(1, count + 1):
        for time in range(size):
            out[count + row, time] = out[row, time] * (time * (1 / size) - 0.5)


def _normal_equations(found: Solution) -> tuple[Array, Array]:
    """For the poles' real parts and then their imaginary parts, in Kaufman's approximation."""
    count, size = len(found.weights), len(found.gram)
    gram, moments = found.gram[:, :size], found.gram[count:, size:]
    cross = gram[:count, count:]
    free = gram[count:, count:] - cross.T @ np.linalg.solve(_damped(gram[:count, :count]), cross)
    pairs = found.weights[1:].reshape(-1, 2, moments.shape[1])
    slopes = np.stack([pairs, pairs[:, ::-1] * [[1], [-1]]]).reshape(2, len(free), -1)
    flat = slopes.reshape(2 * len(free), -1)
    normal = (np.tile(free, (2, 2)) * (flat @ flat.T)).reshape(len(free), 2, len(free), 2)
    gradient = (slopes * moments).sum(axis=2).reshape(-1, 2).sum(axis=1)
    return _damped(normal.sum(axis=(1, 3))), gradient


def _damped(gram: Array) -> Array:
    diagonal = abs(gram.diagonal())
    damping = ROUNDING**0.7 * diagonal + ROUNDING * diagonal.max() + ROUNDING**4
    return np.asarray(gram + np.diag(damping))
