"""The proper orthogonal decomposition of a wide stream, in two passes over its window.

The first pass sketches each state, and the sketch's singular vectors above the noise give the
modes' amplitudes. The second pass regresses every channel on those amplitudes. See Halko,
Martinsson and Tropp, "Finding structure with randomness", SIAM Review 53 (2011).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.coordinates import Reduced
from streamcfsa.online.channels.smoothing import smoothed
from streamcfsa.online.samples.history import History
from streamcfsa.online.samples.missing import (
    CHANCE,
    ROUNDING,
    average,
    mean_product,
    median,
    zeroed,
)
from streamcfsa.online.samples.outliers import despiked, spikes

# The sketch has this many sums, and four times as many if the modes fill it.
SUMS = 128
# Singular values count from this many times the largest that noise gives.
ABOVE_NOISE = 1.15
# Each channel's noise is measured on this many rows.
SAMPLED_ROWS = 24
# No channel is weighted as if its noise were below this share of its spread.
QUIETEST = 0.01
# Holes are filled from the modes, and the fit is redone until they settle, at most this often.
MOST_FILLS = 16
# What is filled in may be out by this many times its last change.
UNSETTLED = 2.0
# The weights are taken to hold up to this many times the largest amplitudes that were fitted.
HEADROOM = 1.5


class Sketch(NamedTuple):
    """Signed sums of the channels, but for the cleanest, which are taken as they are."""

    signs: Array
    sums: int
    columns: Array
    weights: Array

    def of(self, rows: Array) -> Array:
        size = len(self.signs) // self.sums
        even = size * self.sums
        bands = rows[:, :even].reshape(len(rows), size, self.sums)
        sums = np.einsum("tcs,cs->ts", bands, self.signs[:even].reshape(size, self.sums))
        sums[:, : len(self.signs) - even] += rows[:, even:] * self.signs[even:]
        sums /= np.sqrt(size + (np.arange(self.sums) < len(self.signs) - even))
        return np.hstack([sums, rows[:, self.columns] * self.weights])


def reduce(history: History, times: Array, lag: int | None) -> Reduced:
    """`times` are the present samples to fit. What comes back after `lag` is no noise."""
    random = np.random.default_rng(0)
    level, spread, noise = _channel_statistics(history, times, lag)
    weights, clarity = _weights(noise, spread), np.nan_to_num(spread / noise) ** 2
    cleanest = np.argsort(clarity)[-SAMPLED_ROWS // 2 :]
    cleanest = cleanest[clarity[cleanest] > CHANCE * np.median(clarity)]
    signs = random.choice([-1.0, 1.0], history.width) * weights
    signs[cleanest] = 0
    for sums in (SUMS, 4 * SUMS):
        sketch = Sketch(signs, min(sums, history.width), cleanest, weights[cleanest])
        design, readout, trusted = _regression(history, times, sketch, level, lag)
        if len(readout) < sums / 2 or sums >= history.width:
            break
    leftover, memory = _leftovers(history, times[trusted], design[trusted], readout, spread)
    weights = _weights(leftover, spread)
    error = math.sqrt(np.mean((leftover * weights) ** 2))
    # Over all the channels, a mode of the sketch may turn out to be noise.
    scaled = readout[1:] * weights
    turned = np.linalg.eigh(scaled @ scaled.T)[1].T[::-1] @ scaled
    edge = error * (math.sqrt(len(times)) + math.sqrt(history.width))
    modes = turned[: max(np.count_nonzero(np.linalg.norm(turned, axis=1) > edge), 1)]
    offset = readout[0].copy()
    usual = weights == median(weights)
    leftover[usual] = _rms(leftover[usual, None])
    if not memory.any() and usual.mean() > 0.99:
        # The amplitudes are orthonormal, so each mode's standard error is the noise itself.
        modes = smoothed(modes, error)
        offset = smoothed(offset[None], error / np.median(weights) / math.sqrt(len(times)))[0]
    basis = np.divide(_localised(modes), weights, out=np.zeros(modes.shape), where=weights > 0)
    amplitudes = design[trusted, 1:] @ (scaled @ (basis * weights).T)
    reach = HEADROOM * float(np.linalg.norm(amplitudes, axis=1).max()) + CHANCE * math.sqrt(
        len(basis)
    )
    return Reduced(
        offset, basis, weights, leftover, memory, reach, _extent(history, times[trusted])
    )


def _extent(history: History, times: Array) -> Array:
    low, high = np.full((2, history.width), np.nan)
    for _, rows, holed in history.chunks(times):
        np.fmin(low, np.fmin.reduce(rows) if holed else rows.min(axis=0), out=low)
        np.fmax(high, np.fmax.reduce(rows) if holed else rows.max(axis=0), out=high)
    return zeroed(np.array([low / 2 + high / 2, high / 2 - low / 2]))


def _localised(modes: Array) -> Array:
    """An orthonormal basis whose vectors each gather around one channel.

    A singular vector may hold one harmonic alone, but a channel shows the whole cycle. See Damle,
    Lin and Ying, Journal of Chemical Theory and Computation 11 (2015).
    """
    modes = linalg.qr(modes.T, mode="economic", check_finite=False)[0].T
    pivots = linalg.qr(modes, mode="r", pivoting=True, check_finite=False)[1][: len(modes)]
    left, _, right = np.linalg.svd(modes[:, pivots])
    return np.asarray((left @ right).T @ modes)


def _regression(
    history: History, times: Array, sketch: Sketch, level: Array, lag: int | None
) -> tuple[Array, Array, Array]:
    """States ≈ design @ readout, with a constant first; and which states were fit to use."""
    design, readout = np.ones((len(times), 1)), level[None]

    def filled(part: slice, rows: Array, holed: bool) -> Array:
        return np.where(np.isnan(rows), design[part] @ readout, rows) if holed else rows

    before = None
    for _ in range(MOST_FILLS):
        parts = [(sketch.of(filled(*chunk)), chunk[2]) for chunk in history.chunks(times)]
        sketched = np.concatenate([part for part, _ in parts])
        trusted = ~np.asarray(spikes(sketched).any(axis=1))
        trusted |= trusted.mean() < 0.5
        moved = None if before is None else (sketched - before)[trusted]
        amplitudes, is_settled = _amplitudes(sketched[trusted], moved, times[trusted], lag)
        terms = np.zeros((len(times), 1 + amplitudes.shape[1]))
        terms[trusted, 0], terms[trusted, 1:] = 1 / trusted.sum(), amplitudes
        total = np.zeros((terms.shape[1], history.width))
        for chunk in history.chunks(times):
            total += terms[chunk[0]].T @ filled(*chunk)
        terms[:, 0] = 1
        design, readout, before = terms, total, sketched
        if is_settled or not any(holed for _, holed in parts):
            break
    return design, readout, trusted


def _amplitudes(
    sketch: Array, moved: Array | None, times: Array, lag: int | None
) -> tuple[Array, bool]:
    """The left singular vectors that stand above the noise, and at least one.

    The last filling of the holes `moved` the sketch, which may be as far out still. Also says
    whether that is now lost in the noise.
    """
    # The channels' weights are rough, so each column is scaled by its own noise.
    spread = sketch.std(axis=0)
    squares = np.diff(sketch, 4, axis=0) ** 2
    # A fault's edges are no noise. They would leave it uneven, and part of it would pass for modes.
    most = CHANCE**2 * average(np.minimum(squares, CHANCE**2 * average(squares)))
    rough = np.sqrt(average(np.where(squares > most, np.nan, squares), empty=np.inf) / 70)
    unit = np.hypot(np.minimum(rough, spread), QUIETEST * spread)
    sketch = sketch / (unit := np.maximum(unit, QUIETEST * unit.max() or 1))
    rounding = ROUNDING * np.linalg.norm(sketch)
    sketch = sketch - sketch.mean(axis=0)
    powers, directions = np.linalg.eigh(sketch.T @ sketch)
    short, long = sorted((len(sketch) - 1, sketch.shape[1]))
    sizes = np.sqrt(np.maximum(powers[::-1][:short], 0))
    directions = directions[:, ::-1]
    if sizes[-1] < ROUNDING**0.5 * sizes[0]:
        # The Gram matrix has lost what lies this far below the largest mode.
        _, sizes, rows = np.linalg.svd(np.linalg.qr(sketch, mode="r"), full_matrices=False)
        sizes, directions = sizes[:short], rows.T
    # The median singular value of noise, by Marchenko and Pastur's law.
    noise = sizes[short // 2] / math.sqrt(long - short / 3)
    if lag and (paired := np.isin(times - lag, times)).any():
        misses = sketch[paired] - sketch[np.searchsorted(times, times[paired] - lag)]
        noise = min(noise, math.sqrt(np.mean(misses**2) / 2))
    edge = max(ABOVE_NOISE * noise * (math.sqrt(short) + math.sqrt(long)), rounding)
    doubt = 0.0 if moved is None else UNSETTLED * float(np.linalg.norm(moved / unit, 2))
    scores = sketch @ directions[:, : max(np.count_nonzero(sizes > max(edge, doubt)), 1)]
    # Made orthogonal to a constant anew, since rounding would let a large offset leak in.
    basis = np.linalg.qr(np.column_stack([np.ones(len(scores)), scores]))[0][:, 1:]
    return basis, moved is not None and doubt < edge


def _channel_statistics(history: History, times: Array, lag: int | None) -> list[Array]:
    """Each channel's level, its standard deviation (NaN if it is dead), and at most its noise's."""
    later = times[np.linspace(1, len(times) - 1, min(SAMPLED_ROWS, len(times) - 1), dtype=int)]
    rows = despiked(history.pick(later))
    level, noise = average(rows, empty=np.nan), np.full(history.width, np.inf)
    for back in {1, lag or 1}:
        misses = history.pick(
            times[np.maximum(np.searchsorted(times, later - back, "right") - 1, 0)]
        )
        misses -= rows
        noise = np.minimum(noise, _rms(misses))
    rows -= level
    spread = _rms(rows) + 0 * level
    spread[spread <= ROUNDING * abs(level)] = 0
    return [zeroed(level), spread, np.fmin(noise, CHANCE * spread)]


def _weights(noise: Array, spread: Array) -> Array:
    """One over each channel's noise. Alike channels share one estimate, which is far steadier."""
    noise = np.hypot(noise, QUIETEST * zeroed(spread)) * (spread > 0)
    # The far tail of a pulse would get a weight whose square overflows.
    noise = np.maximum(noise, ROUNDING**4 * np.fmax.reduce(noise)) * (noise > 0)
    moving = noise[noise > 0] if noise.any() else np.ones(1)
    usual, chance = np.median(moving), CHANCE / math.sqrt(2 * SAMPLED_ROWS)
    alike = abs(np.log(noise / usual)) < 2 * chance
    alike &= np.median(abs(np.log(moving / usual))) < chance / 2
    weights: Array = ~np.isnan(spread) / np.where(alike | (noise == 0), usual, noise)
    return weights


def _rms(rows: Array) -> Array:
    """Of each column; `rows` are scaled in place, so that their squares cannot overflow."""
    unit = float(np.fmax.reduce(abs(rows[[0, -1]]), None, initial=0)) or 1.0
    rows /= unit
    return unit * np.sqrt(mean_product(rows, rows))


def _leftovers(
    history: History, times: Array, design: Array, readout: Array, spread: Array
) -> tuple[Array, Array]:
    """Each channel's one-step error, and its memory, from consecutive rows."""
    size, terms = design.shape
    left = history.pick(times[-SAMPLED_ROWS:])
    left -= design[-SAMPLED_ROWS:] @ readout
    unit = float(np.fmax.reduce(abs(left[-1]), initial=0)) or 1.0
    left = zeroed(left) / unit
    # The sketch's amplitudes are rough, and their errors would pass for a quiet channel's noise.
    weights = _weights(np.sqrt(mean_product(left, left)), spread / unit)
    modes = readout[1:] / unit
    analysis = (modes * weights**2).T
    left -= left @ analysis @ np.linalg.pinv(modes @ analysis, hermitian=True) @ modes
    power = mean_product(left, left) + ROUNDING**2
    steps = np.diff(left, axis=0)
    steps = mean_product(steps, steps)
    memory = np.clip(1 - steps / (2 * power), 0, 1)
    error = CHANCE / math.sqrt(len(left))
    shared = float(np.median(memory))
    memory = np.where(abs(memory - shared) < error, shared * (shared > error / 3), memory)
    memory[1 - memory < CHANCE / len(left)] = 1
    # What is lost in rounding is not worth carrying.
    memory[unit * np.sqrt(power) <= 1e3 * ROUNDING * abs(readout).max(axis=0)] = 0
    optimism = (size + terms) / max(size - terms, 1)
    return unit * np.sqrt(optimism * (memory * steps + (1 - memory) ** 2 * power)), memory
