"""The autoregression of what a waveform leaves."""

from typing import Annotated, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Tracker
from streamcfsa.online.experts.parts.recursion import Recursion, RecursionTracker
from streamcfsa.online.experts.parts.regressions import by_burg
from streamcfsa.online.samples.missing import CHANCE, average, variance, zeroed
from streamcfsa.online.samples.recent import Recent
from streamcfsa.runtime.shapes import Shape

RESIDUAL_ORDER = 128
# Residuals wander if the means of this many parts hold this share of their variance.
PARTS, WANDERING = 8, 0.15
# The waveform is read for this many origins at once, and as far ahead of each.
STRIDE = 32


class Residual(msgspec.Struct, frozen=True):
    recursion: Recursion
    bounds: Annotated[Array, Shape("rank")]
    """A residual beyond these is a fault, and is not carried on in full."""

    @classmethod
    def fit(cls, residuals: Array) -> Self:
        bounds = CHANCE * abs(zeroed(residuals)).max(axis=0)
        # A level that wanders is kept, and not forgotten.
        parts = residuals[len(residuals) % PARTS :].reshape(PARTS, -1, residuals.shape[1])
        chance = CHANCE / max(parts.shape[1], 1)
        walks = variance(average(parts, 1, np.nan)) > (WANDERING + chance) * variance(residuals)
        return cls(by_burg(residuals, RESIDUAL_ORDER, walks), bounds)

    @property
    def order(self) -> int:
        return self.recursion.order


class WaveformTracker(Tracker):
    """Of an expert that is a waveform, and the autoregression of what that leaves."""

    def __init__(self, residual: Residual) -> None:
        self._residual = RecursionTracker(residual.recursion, residual.bounds)
        self._around = np.arange(1 - residual.order, 2 * STRIDE + 1)
        self._waveform = np.empty((len(residual.bounds), len(self._around)))
        self._known: tuple[int, int] | None = None

    def spare(self, channels: Array) -> None:
        self._residual.spare(channels)

    def predict_into(self, out: Array, recent: Recent, steps: Array) -> None:
        origin = recent.stop
        into = origin % STRIDE
        if self._known != (known := (origin - into, self.revision(origin))):
            self._known = known
            self.waveform_into(self._waveform, origin, origin - into - 1, self._around)
        if steps.item(-1) > STRIDE:
            self.waveform_into(out, origin, origin - 1, steps)
        self._residual.continue_into(out, recent, steps, self._waveform, into)

    def revision(self, origin: int) -> int:
        """Origins with one revision know the same waveform."""
        return 0

    def waveform_into(self, out: Array, origin: int, base: int, offsets: Array) -> None:
        """Write the (rank, offsets) values at samples `base + offsets`, as known at `origin`."""
        raise NotImplementedError
