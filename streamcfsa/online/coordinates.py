"""The few numbers per sample on which the model works, and the way back to the channels."""

from functools import cached_property
from typing import Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.gaps import extent

FEW_ROWS = 6


class Scaled(msgspec.Struct, frozen=True, tag=True):
    """For a narrow stream: each channel over its own range."""

    offset: Array
    scale: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        middle, reach = extent(values)
        # A constant channel gets a scale that is safe to divide by.
        return cls(middle, np.where(reach > 0, reach, np.maximum(abs(middle), 1e-100)))

    def encode(self, rows: Array) -> Array:
        coordinates: Array = (rows - self.offset) / self.scale
        return coordinates

    def decode(self, coordinates: Array) -> Array:
        rows: Array = coordinates * self.scale + self.offset
        return rows


class Sketch(msgspec.Struct, frozen=True):
    """A few channels as they are, then signed sums that between them hold every channel."""

    columns: Array
    weights: Array
    sums: int

    def of(self, rows: Array) -> Array:
        size = len(self.weights) // self.sums
        even = size * self.sums
        bands = rows[:, :even].reshape(len(rows), self.sums, size)
        sums = np.vecdot(bands, self.weights[:even].reshape(self.sums, size))
        sums[:, : len(self.weights) - even] += rows[:, even:] * self.weights[even:]
        return np.concatenate([rows.take(self.columns, axis=1), sums], axis=1)


class Reduced(msgspec.Struct, frozen=True, tag=True, dict=True):
    """For a wide stream: the amplitudes of a few spatial modes, read from a sketch."""

    sketch: Sketch
    centre: Array
    rotation: Array
    limits: Array
    """A reading beyond these is out of the sketch's depth: it was made for other states."""
    noise: Array
    """The variance of each amplitude's reading, which the channels do not share."""
    offset: Array
    basis: Array
    leftover: Array
    """The standard deviation of what the modes leave in each channel..."""
    memory: Array
    """...and the share of it that lasts from one sample to the next."""

    @cached_property
    def remembers(self) -> bool:
        return bool(self.memory.any())

    def encode(self, rows: Array) -> Array:
        # Row by row, so that rounding does not depend on how many rows come at once.
        coordinates: Array = ((self.sketch.of(rows) - self.centre)[:, None] @ self.rotation)[:, 0]
        return np.asarray(np.minimum(np.maximum(coordinates, -self.limits), self.limits))

    def decode(self, coordinates: Array) -> Array:
        # For a few rows, one product each is quicker than BLAS's packing for a matrix product.
        few = len(coordinates) < FEW_ROWS
        rows: Array = (coordinates[:, None] @ self.basis)[:, 0] if few else coordinates @ self.basis
        rows += self.offset
        return rows

    def lasting(self, steps: Array) -> Array | None:
        """The share of what the modes miss that remains some steps on, or None if none does."""
        return self.memory ** steps[:, None] if self.remembers else None

    def deviation(self, variances: Array, steps: Array) -> Array:
        modes = np.maximum(variances - self.noise, 0) @ self.basis**2
        growth: Array | float = 1.0
        if self.remembers:
            kept = np.minimum(self.memory**2, 1 - 1e-9)
            growth = (1 - kept ** steps[:, None]) / (1 - kept)
        deviations: Array = np.sqrt(modes + growth * self.leftover**2)
        return deviations
