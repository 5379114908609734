"""Measures how far samples lead or lag a waveform."""

import math
from typing import Annotated, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import ROUNDING, average, mean_product, zeroed
from streamcfsa.runtime.jit import kernel
from streamcfsa.runtime.shapes import Shape


class PhaseDetector(msgspec.Struct, frozen=True):
    memory: Annotated[Array, Shape("rank")]
    """Each channel's lag-1 residual correlation, removed so that slow errors do not pass as lag."""
    weights: Annotated[Array, Shape("rank")]
    """One over the standard deviation of what then remains."""
    scatter: Annotated[float, msgspec.Meta(gt=0)] = 1.0
    """The variance of a phase measurement, over what white noise would give."""

    @classmethod
    def of(cls, residuals: Array) -> Self:
        power = mean_product(residuals, residuals) + ROUNDING**2
        memory = np.clip(mean_product(residuals[1:], residuals[:-1]) / power, 0, 1)
        noise = average((residuals[1:] - memory * residuals[:-1]) ** 2) + ROUNDING**2
        return cls(memory, noise**-0.5)

    def whitened(self, rows: Array) -> Array:
        """Whitening costs the first row."""
        white: Array = (rows[1:] - self.memory * rows[:-1]) * self.weights
        return white

    def evidence(self, residuals: Array, slopes: Array) -> tuple[Array, Array]:
        """For each row but the first: the information on the phase, and that times its error."""
        misses, slopes = self.whitened(residuals), self.whitened(slopes)
        if math.isnan(misses.sum()):
            misses, slopes = zeroed(misses), zeroed(slopes + 0 * misses)
        return np.einsum("tc,tc->t", slopes, slopes), np.einsum("tc,tc->t", slopes, misses)


@kernel("UniTuple(f8, 4)(f8[:, ::1], f8[:, ::1], f8[:], f8[:])")
def compare(values: Array, both: Array, memory: Array, weights: Array) -> tuple[float, ...]:
    """A block against a waveform, which `both` holds beside its slope.

    Returns the sums of `evidence`, that of the information times its row, and the misfit.
    """
    rank = values.shape[1]
    information = pull = moment = misfit = 0.0
    for row in range(1, len(values)):
        for channel in range(rank):
            before = values[row - 1, channel] - both[row - 1, channel]
            kept, weight = memory[channel], weights[channel]
            if np.isnan(before):
                # After a hole the value counts as it is, with all of its variance.
                before, kept, weight = 0.0, 0.0, weight * math.sqrt(abs(1 - kept * kept))
            miss = (values[row, channel] - both[row, channel]) - kept * before
            if not np.isnan(miss):
                slope = both[row, rank + channel] - kept * both[row - 1, rank + channel]
                miss, slope = miss * weight, slope * weight
                information, pull = information + slope * slope, pull + slope * miss
                moment, misfit = moment + row * slope * slope, misfit + miss * miss
    return information, pull, moment, misfit
