"""Channels that are sampled more slowly than their stream, and so seldom have two values in a row.

Such samples cannot tell a wave from its aliases, so the smoothest curve through them is assumed.
"""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.trail import Trail

# A slow channel has holes of up to so many samples, and a successor for less than this share.
SHORT_HOLE, SELDOM = 9, 0.25
# A hole is filled by the polynomial through this many values around it.
POINTS = 4


def thickened(values: Array) -> Array:
    """With the short holes of slow channels filled; the same array if there are none."""
    if not (missing := np.isnan(values)).any():
        return values
    counts = np.count_nonzero(~missing, axis=0)
    pairs = np.count_nonzero(~(missing[1:] | missing[:-1]), axis=0)
    if not len(slow := np.flatnonzero((pairs < SELDOM * counts) & (counts >= POINTS))):
        return values
    filled, others = values.copy(), ~np.eye(POINTS, dtype=bool)
    for channel in slow:
        known = np.flatnonzero(~missing[:, channel])
        holes = known[0] + np.flatnonzero(missing[known[0] : known[-1], channel])
        after = np.searchsorted(known, holes)
        first = (after - POINTS // 2).clip(0, len(known) - POINTS)
        near = known[first[:, None] + np.arange(POINTS)]
        ratios = (holes[:, None] - near)[:, None] / np.where(
            others, near[..., None] - near[:, None], 1
        )
        curve = np.vecdot(ratios.prod(axis=2, where=others), values[near, channel])
        filled[holes, channel] = np.where(
            np.diff(near).max(axis=1) <= SHORT_HOLE + 1, curve, np.nan
        )
    return filled


def thick(trail: Trail) -> Trail:
    return Trail(thickened(trail.rows), trail.stop)


def coverage(present: Array) -> float:
    """The share of these samples that are present, or in a short hole."""
    near = np.convolve(np.append(present, 0), np.ones(SHORT_HOLE + 1))[: len(present)]
    return np.count_nonzero(near) / max(len(present), 1)
