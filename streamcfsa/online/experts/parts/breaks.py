"""The few glitches or splices that would outweigh thousands of sound samples in a linear fit."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.parts.burg import burg
from streamcfsa.online.samples.missing import CHANCE

# They are looked for in the errors of a recursion of up to this order.
ORDER = 16
# More than this many are the stream's own habit, which a fit should learn.
MOST_BREAKS = 3
# One matters from this share of all the squared error.
HARMFUL = 0.03


def unbroken(series: Array, products: Array) -> list[slice]:
    """The runs of a centred series between its breaks. `products` are its lagged ones."""
    whole = [slice(0, len(series))]
    if len(series) < 4 * ORDER * (MOST_BREAKS + 1):
        return whole
    squares = np.convolve(series, np.append(1, -burg(series, products[: ORDER + 1], 2)), "valid")
    squares *= squares
    if squares.max() <= max(HARMFUL / CHANCE, CHANCE**3 / len(squares)) * squares.sum():
        return whole
    lead, bursts = len(series) - len(squares), []
    for _ in range(MOST_BREAKS + 1):
        peak = int(squares.argmax())
        burst = slice(max(peak - ORDER, 0), peak + 2 * ORDER)
        bursts.append((float(squares[burst].sum()), burst))
        squares[burst] = 0
    least = max(CHANCE * bursts[-1][0], HARMFUL * float(squares.sum()))
    cuts = sorted((cut.start + lead, cut.stop + lead) for size, cut in bursts if size > least)
    starts, stops = [0, *(stop for _, stop in cuts)], [*(start for start, _ in cuts), len(series)]
    return [slice(*run) for run in zip(starts, stops, strict=True) if run[0] < run[1]]
