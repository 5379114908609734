"""A rough phase for each segment of a window, however far the cycle wanders."""

import numpy as np
from scipy import fft, sparse

from streamcfsa.model.arrays import Array
from streamcfsa.online.gaps import average, bridged

# Phases are tried in this many steps, on a cycle blurred by this many of them.
BINS, BLUR = 128, 1.5
# From one segment to the next the phase slips by about this many bins, and at most this many.
USUAL_SLIP, LARGEST_SLIP = 3.0, 12
# A segment's misfit counts as this many independent values.
INDEPENDENT = 6.0
PASSES = 2


def warp(values: Array, period: float, edges: Array) -> Array:
    """Each segment's lead, in cycles, over a clock of this period that ends at phase 0.

    Every segment is laid on the cycle at every shift, and the cheapest path of shifts is found
    by dynamic programming. The cycle is first the newest one, then the mean of all.
    """
    size, count = len(values), len(edges) - 1
    present = np.asarray(~np.isnan(values).all(axis=1))
    values = _without_level(values, round(period)) * present[:, None]
    bins = np.rint((np.arange(size) - size) / period * BINS).astype(np.intp) % BINS
    segments = np.searchsorted(edges[1:-1], np.arange(size), side="right")
    members = sparse.csc_array(
        (present.astype(float), segments * BINS + bins, np.arange(size + 1)),
        shape=(count * BINS, size),
    )
    sums = fft.rfft((members @ values).reshape(count, BINS, -1), axis=1)
    counts = fft.rfft((members @ np.ones(size)).reshape(count, BINS), axis=1)
    squares = np.add.reduceat(values**2, edges[:-1])
    orders = np.arange(BINS // 2 + 1)
    blur = np.exp(-2 * (np.pi * orders * max(BLUR / BINS, 0.4 / period)) ** 2)
    newest = segments[np.flatnonzero(present)[-round(1.1 * period) :]]
    turns = np.isin(np.arange(count), newest)[:, None] * np.ones(len(orders), complex)
    weights = 1 / (squares.sum(axis=0) + 1e-300)
    for _ in range(PASSES):
        cycle = fft.irfft(np.einsum("sh,shc->hc", turns, sums) * blur[:, None], BINS, axis=0)
        cover = fft.irfft((turns * counts).sum(axis=0) * blur, BINS)
        cycle /= np.maximum(cover, 0.05 * cover.max())[:, None]
        products = np.einsum("shc,hc->sh", sums.conj(), fft.rfft(cycle, axis=0) * weights)
        energy = counts.conj() * fft.rfft(cycle**2 @ weights)
        costs = (squares @ weights)[:, None] + fft.irfft(energy - 2 * products, BINS, axis=1)
        best = costs.min(axis=1).clip(0)
        shifts = _cheapest_path(costs * (INDEPENDENT / (best + best.mean() + 1e-300))[:, None])
        turns = np.exp(-2j * np.pi * shifts[:, None] * orders / BINS)
    leads: Array = (shifts - shifts[-1]) / BINS
    return leads


def _cheapest_path(costs: Array) -> Array:
    """Viterbi's algorithm on a circle of shifts; the path comes back unwrapped."""
    slips = np.arange(-LARGEST_SLIP, LARGEST_SLIP + 1)
    sources = (np.arange(BINS)[:, None] - slips) % BINS
    penalties = (slips / USUAL_SLIP) ** 2 / 2 + abs(slips) / USUAL_SLIP / 2
    totals = [costs[0]]
    for cost in costs[1:]:
        totals.append((totals[-1][sources.T] + penalties[:, None]).min(axis=0) + cost)
    path = [int(totals.pop().argmin())]
    for total in reversed(totals):
        path.append(path[-1] - slips[(total[sources[path[-1] % BINS]] + penalties).argmin()])
    return np.array(path[::-1])


def _without_level(values: Array, length: int) -> Array:
    """Less the mean over the cycle around each sample."""
    values = bridged(values - average(values))
    totals = np.vstack([np.zeros_like(values[0]), np.cumsum(values, axis=0)])
    starts = np.clip(np.arange(len(values)) - length // 2, 0, len(values) - length)
    levelled: Array = values - (totals[starts + length] - totals[starts]) / length
    return levelled
