"""Tells a steady state: a constant, perhaps with slight white noise."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.gaps import average, extent

# Steady means noise below this share of the level, or of the motion that came before.
STEADY_SHARE = 0.05
# White noise's lag-1 correlation stays within this many standard errors.
WHITE_ERRORS = 5.0
# Deviations below this share of the level are rounding error.
ROUNDING = 1e-13


def steady_since(values: Array, recent: int, tolerance: float | None, at_rest: bool) -> int | None:
    """The row from which the stream has been a constant plus slight white noise, if it has."""
    tail = values[-recent:]
    middle, reach = extent(tail)
    scale = np.where(reach > 0, reach, 1.0)
    deviations = (tail - middle) / scale
    deviations -= average(deviations)
    variance = average(deviations**2)
    noise = np.sqrt(variance) * scale
    if tolerance is None or np.linalg.norm(noise) > tolerance:
        size = np.maximum(abs(middle), extent(values)[1])
        memory = average(deviations[1:] * deviations[:-1]) / np.where(variance > 0, variance, 1)
        rounding = noise <= ROUNDING * size
        white = abs(memory) <= WHITE_ERRORS / math.sqrt(recent)
        slight = at_rest or np.median(noise - STEADY_SHARE * size) <= 0
        if not (slight and (rounding | white).all()):
            return None
    away = np.flatnonzero((abs(values - middle) > 2 * reach).any(axis=1))
    return int(away[-1]) + 1 if len(away) else 0
