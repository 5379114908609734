"""A cycle's values at evenly spaced phases, its nodes, and six-point interpolation between them."""

import numpy as np
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import ROUNDING
from streamcfsa.runtime.jit import kernel

POINTS = 6
# A phase this near a node, in nodes, is on it, so that an exact cycle reads back exactly.
ON_NODE = ROUNDING**0.6

Weights = tuple[float, float, float, float, float, float]


def read(table: Array, phases: Array) -> Array:
    """The (nodes, rank) table at these phases, which are counted in cycles."""
    values = np.zeros((*phases.shape, table.shape[1]))
    add_read(np.ascontiguousarray(table), phases.ravel(), 0.0, values.reshape(-1, table.shape[1]))
    return values


def slope_of(table: Array, period: float, left_out: float = 0.0) -> Array:
    """Per cycle, of the harmonics that samples can show, less the top share of the power."""
    spectrum = fft.rfft(table, axis=0)
    orders = np.arange(len(spectrum))[:, None]
    kept = orders < period / 2
    if left_out:
        above = np.cumsum((abs(spectrum) ** 2 * (orders > 0))[::-1], axis=0)[::-1]
        kept = kept & (above >= left_out * above[0])
    return np.asarray(fft.irfft(spectrum * (2j * np.pi * orders * kept), len(table), 0))


@kernel("Tuple((i8, UniTuple(f8, 6)))(f8, i8)")
def _stencil(phase: float, size: int) -> tuple[int, Weights]:
    """The first of the six nodes around a phase, and Lagrange's weight for each."""
    turn = phase - np.floor(phase)
    # Not even a phase that is no number may lead outside the table.
    position = turn * size if turn >= 0 else 0.0
    below = int(position + ON_NODE)
    first, x = max(below - 2 + size * (below < 2), 0), position - below
    if x < ON_NODE:
        return first, (0.0, 0.0, 1.0, 0.0, 0.0, 0.0)
    low, middle, high = (x + 2) * (x + 1), x * (x - 1), (x - 2) * (x - 3)
    return first, (
        (x + 1) * middle * high * (-1 / 120),
        (x + 2) * middle * high * (1 / 24),
        (x - 1) * low * high * (-1 / 12),
        x * low * high * (1 / 12),
        (x - 3) * low * middle * (-1 / 24),
        (x - 2) * low * middle * (1 / 120),
    )


@kernel("UniTuple(u8, 6)(i8, i8)")
def _nodes(first: int, size: int) -> tuple[np.uint64, ...]:
    u = np.uint64
    if first + POINTS <= size:
        return u(first), u(first + 1), u(first + 2), u(first + 3), u(first + 4), u(first + 5)
    return (
        u(first), u((first + 1) % size), u((first + 2) % size), u((first + 3) % size),
        u((first + 4) % size), u((first + 5) % size),
    )  # fmt: skip


@kernel("void(f8[:, ::1], f8[::1], f8, f8[:, :])")
def add_read(table: Array, phases: Array, shift: float, out: Array) -> None:
    """Add the table at each shifted phase to that row of `out`."""
    for row in range(len(out)):
        first, w = _stencil(phases[row] + shift, len(table))
        n = _nodes(first, len(table))
        for c in range(table.shape[1]):
            below = w[0] * table[n[0], c] + w[1] * table[n[1], c] + w[2] * table[n[2], c]
            above = w[3] * table[n[3], c] + w[4] * table[n[4], c] + w[5] * table[n[5], c]
            out[row, c] += below + above


@kernel("void(f8[::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def add_moments(phases: Array, trust: Array, values: Array, out: Array) -> None:
    """The transpose of `read`: share each trusted row out among its nodes, passing NaN over."""
    for row in range(len(phases)):
        first, weights = _stencil(phases[row], len(out))
        nodes = _nodes(first, len(out))
        for channel in range(out.shape[1]):
            value = trust[row] * values[row, channel]
            if not np.isnan(value):
                for point in range(POINTS):
                    out[nodes[point], channel] += weights[point] * value


@kernel("void(f8[::1], f8[::1], f8[:, ::1])")
def add_gram(phases: Array, trust: Array, out: Array) -> None:
    """The Gram matrix of `read`: (nodes, 6), each node's product with itself and the next five."""
    for row in range(len(phases)):
        first, weights = _stencil(phases[row], len(out))
        nodes = _nodes(first, len(out))
        for point in range(POINTS):
            for apart in range(POINTS - point):
                out[nodes[point], apart] += trust[row] * weights[point] * weights[point + apart]
