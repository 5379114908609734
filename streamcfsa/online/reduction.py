"""Finds the modes of a wide stream in two passes over its window.

The first pass sketches each state. The sketch is denoised in time (negligible harmonics go) and
across its columns (negligible singular values go), which leaves the modes' amplitudes. The
second pass regresses every channel on those amplitudes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from streamcfsa.model.arrays import Array
from streamcfsa.online.coordinates import Reduced, Scaled, Sketch
from streamcfsa.online.cycle import read
from streamcfsa.online.gaps import average, mean_product
from streamcfsa.online.history import History
from streamcfsa.online.smoothing import smoothed

# The sketch grows fourfold whenever the cycle's modes fill this share of it.
FEWEST_SUMS, MOST_SUMS, FULL = 40, 640, 0.75
# Singular values count from this many times the largest that noise gives.
ABOVE_NOISE = 1.15
# Each channel's noise is measured on this many pairs of rows, and its error on this many rows.
SAMPLED_PAIRS, SAMPLED_ROWS = 16, 48
# No channel is weighted as if its noise were below this share of its variance.
QUIETEST = 1e-4
# Amplitudes are read up to this many times the largest that was fitted.
DEPTH = 4.0
ROUNDING = 1e-14
# Holes are filled from the model and the fit is redone, while that changes it by this much.
MOST_FILLS, SETTLED = 8, 1e-3
# A channel's memory is 0 or 1 unless it is this many standard errors from them.
MEMORY_ERRORS = 5.0

# Takes the sketch; gives its cycle, the values that each column fitted, and which rows to trust.
CycleFitter = Callable[[Array], tuple[Array, float, Array]]


class Reduction(NamedTuple):
    coordinates: Reduced
    values: Array
    cycle: Array
    trusted: Array


def reduce(
    history: History, times: Array, columns: Array, phases: Array, lag: int, fitter: CycleFitter
) -> Reduction:
    """`times` are the present samples to fit; channels that match at `lag` count most."""
    weights, level = _channel_weights(history, times, lag)
    sums = FEWEST_SUMS
    while True:
        sketch = Sketch(columns, weights, min(sums, history.width))
        reduction, modes = _reduce(history, times, phases, sketch, level, fitter)
        if modes < FULL * sums or sums >= min(MOST_SUMS, history.width):
            return reduction
        sums *= 4


def _reduce(
    history: History, times: Array, phases: Array, sketch: Sketch, level: Array, fitter: CycleFitter
) -> tuple[Reduction, int]:
    design, readout = np.ones((len(times), 1)), level[None]

    def filled(part: slice, rows: Array, holed: bool) -> Array:
        return np.where(np.isnan(rows), design[part] @ readout, rows) if holed else rows

    before = None
    for _ in range(MOST_FILLS):
        parts, holes = [], False
        for part, rows, holed in history.chunks(times):
            parts.append(sketch.of(filled(part, rows, holed)))
            holes |= holed
        raw = np.concatenate(parts)
        frame = Scaled.of(raw)
        scaled = frame.encode(raw)
        table, fitted, trusted = fitter(scaled)
        mean = read(table, phases)[trusted].mean(axis=0)
        scaled, table = scaled - mean, table - mean
        cycle = read(table, phases)
        rotation, amplitudes, modes = _modes(scaled, cycle, fitted, trusted)
        terms = np.column_stack([np.ones(len(times)), amplitudes])
        inverse = (
            np.linalg.pinv(terms[trusted].T @ terms[trusted], hermitian=True) @ terms.T * trusted
        )
        total = np.zeros((history.width, len(inverse)), order="F")
        for part, rows, holed in history.chunks(times):
            total = dgemm(
                1, filled(part, rows, holed).T, inverse[:, part].T, 1, total, overwrite_c=True
            )
        readout = total.T
        design = terms
        if not holes or (before is not None and _settled(raw, before, frame, scaled - cycle)):
            break
        before = raw
    values = scaled @ rotation
    noise = average((values - amplitudes)[trusted] ** 2)
    leftover, memory = _leftovers(history, times, trusted, design, readout)
    if not memory.any():
        readout = smoothed(readout, np.linalg.norm(inverse, axis=1), leftover)
    reduced = Reduced(
        sketch=sketch,
        centre=frame.decode(mean),
        rotation=rotation / frame.scale[:, None],
        limits=DEPTH * abs(values[trusted]).max(axis=0),
        noise=noise,
        offset=readout[0],
        basis=readout[1:],
        leftover=leftover,
        memory=memory,
    )
    return Reduction(reduced, values, table @ rotation, trusted), modes


def _settled(raw: Array, before: Array, frame: Scaled, residuals: Array) -> bool:
    change = np.mean(((raw - before) / frame.scale) ** 2)
    return bool(change <= SETTLED * np.mean(residuals**2) + ROUNDING**2)


def _modes(values: Array, cycle: Array, fitted: float, trusted: Array) -> tuple[Array, Array, int]:
    """The rotation to the modes, their denoised amplitudes, and how many follow the cycle."""
    residuals = (values - cycle) * trusted[:, None]
    size, width = int(trusted.sum()), values.shape[1]
    unit = np.sqrt(np.sum(residuals**2, axis=0) / size) + ROUNDING
    residuals /= unit
    free, noise = _free_modes(residuals[trusted])
    denoised = cycle / unit + residuals @ free @ free.T
    centred = denoised[trusted] - denoised[trusted].mean(axis=0)
    edge = ABOVE_NOISE * noise * (math.sqrt(fitted) + math.sqrt(width))
    edge = max(edge, ROUNDING * math.sqrt(size) * float(np.linalg.norm(1 / unit)))
    powers, directions = np.linalg.eigh(centred.T @ centred)
    if powers[-1] > 1e12 * edge**2:
        # The Gram matrix has lost what lies below 1e-8 of the largest mode.
        _, singular, rows = np.linalg.svd(np.linalg.qr(centred, mode="r"), full_matrices=False)
        powers, directions = singular[::-1] ** 2, rows[::-1].T
    kept = powers > edge**2
    kept[-1] = True
    rotation = directions[:, kept] * np.sqrt(size / np.maximum(powers[kept], edge**2))
    return rotation / unit[:, None], denoised @ rotation, int(kept.sum()) - free.shape[1]


def _free_modes(residuals: Array) -> tuple[Array, float]:
    """The directions in which the residuals move together, and the noise in the others."""
    size, width = residuals.shape
    rank = min(size - 1, width)
    powers, directions = np.linalg.eigh(residuals.T @ residuals)
    bulk = residuals @ directions[:, width - (rank + 1) // 2]
    noise = math.sqrt(bulk @ bulk / max(size, width))
    # Independent slow channels look coherent by chance, unless their memory is taken out.
    memory = max(bulk[1:] @ bulk[:-1] / (bulk @ bulk + 1e-300), 0)
    if memory > MEMORY_ERRORS / math.sqrt(size):
        white = residuals[1:] - math.sqrt(memory) * residuals[:-1]
        powers, directions = np.linalg.eigh(white.T @ white)
    middle = max(powers[width - (rank + 1) // 2], 1e-15 * powers[-1])
    ratio = min(size, width) / max(size, width)
    edge = ABOVE_NOISE**2 * middle * (1 + math.sqrt(ratio)) ** 2 / (1 - ratio / 3)
    return directions[:, powers > edge], noise


def _channel_weights(history: History, times: Array, lag: int) -> tuple[Array, Array]:
    """Random signs over each channel's mismatch at the lag, and each channel's level."""
    random = np.random.default_rng(0)
    paired = times[np.isin(times - lag, times)]
    later = random.choice(paired if len(paired) else times, SAMPLED_PAIRS)
    rows = history.pick(later)
    level = average(rows)
    misses = history.pick(later - lag)
    misses -= rows
    rows -= level
    scale = np.sqrt(mean_product(misses, misses) + QUIETEST * mean_product(rows, rows))
    # A channel that was still in the sampled rows may move in others.
    scale = np.maximum(scale, 1e-9 * abs(level))
    scale[scale == 0] = np.median(scale[scale > 0]) if scale.any() else 1.0
    return random.choice([-1.0, 1.0], len(scale)) / scale, level


def _leftovers(
    history: History, times: Array, trusted: Array, design: Array, readout: Array
) -> tuple[Array, Array]:
    """Each channel's one-step error, and its memory, from consecutive rows."""
    rows = np.flatnonzero(trusted)[-SAMPLED_ROWS:]
    left = history.pick(times[rows])
    left = dgemm(-1, readout.T, design[rows].T, 1, left.T, overwrite_c=True).T
    ends = mean_product(left[[0, -1]], left[[0, -1]])
    power = mean_product(left, left) + 1e-300
    inner = (len(rows) * power - ends) / (len(rows) - 1)
    steps = np.maximum(2 * (inner - mean_product(left[1:], left[:-1])), 0)
    memory = np.clip(1 - steps / (2 * power), 0, 1)
    # Alike channels share one estimate, which is far steadier than their own.
    error = MEMORY_ERRORS / math.sqrt(len(rows))
    shared = float(np.median(memory))
    shared *= shared > error / 2
    memory = np.where(abs(memory - shared) < error, shared, memory)
    memory[1 - memory < MEMORY_ERRORS / len(rows)] = 1
    # What is lost in rounding is not worth carrying.
    memory[power <= (1e3 * ROUNDING) ** 2 * np.einsum("mc,mc->c", readout, readout)] = 0
    size = int(trusted.sum())
    optimism = (size + design.shape[1]) / max(size - design.shape[1], 1)
    return np.sqrt(optimism * (memory * steps + (1 - memory) ** 2 * power)), memory
