"""Tells a steady state: a constant, perhaps with slight white noise."""

import math

import numpy as np

from streamcfsa.online.channels.past import Past
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, average, extent

# Steady means noise below this share of the level, or of the motion that came before.
STEADY_SHARE = 0.05
# It ends when this share of the variance lasts from sample to sample; less is the noise's colour.
MOVING = 0.5


def steady_since(
    past: Past, start: int, recent: int, tolerance: float | None, at_rest: bool
) -> int | None:
    """The sample from which the stream has been a constant plus slight white noise, if it has."""
    trail = past.since(start)
    tail = trail.rows[-recent:]
    middle, reach = extent(tail)
    deviations = tail - average(tail)
    variance = average(deviations**2)
    memory = average(deviations[1:] * deviations[:-1]) / np.where(variance > 0, variance, 1)
    size = np.maximum(abs(middle - past.origin), extent(trail.rows)[1])
    rounding = np.sqrt(variance) <= ROUNDING * size
    white = abs(memory) <= max(CHANCE / math.sqrt(recent), MOVING * at_rest)
    slight = at_rest or np.median(np.sqrt(variance) - STEADY_SHARE * size) <= 0
    level = np.tile(average(tail), (len(tail), 1))
    tolerated = tolerance and past.distance(trail.times[-recent:], level) <= tolerance
    if not (tolerated or (slight and (rounding | white).all())):
        return None
    away = np.flatnonzero((abs(trail.rows - middle) > 2 * reach + ROUNDING * size).any(axis=1))
    return trail.start + (int(away[-1]) + 1 if len(away) else 0)
