"""The few numbers per sample on which the experts work, and the way back to the channels."""

from functools import cached_property
from typing import Annotated, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import ROUNDING, extent
from streamcfsa.runtime.jit import kernel
from streamcfsa.runtime.shapes import Shape

PerColumn = Annotated[Array, Shape("width")]

# Up to this many rows are decoded quicker than BLAS packs its matrices, so many columns at a time.
FEW_ROWS, TILE = 8, 256


class Scaled(msgspec.Struct, frozen=True, tag=True):
    """For a narrow stream: each channel over its own range."""

    offset: PerColumn
    scale: PerColumn

    @classmethod
    def of(cls, values: Array) -> Self:
        middle, reach = extent(values)
        # A constant channel gets a scale that is safe to divide by.
        return cls(middle, np.where(reach > 0, reach, np.where(middle, abs(middle), 1.0)))

    @property
    def rank(self) -> int:
        return len(self.scale)

    @property
    def basis(self) -> Array:
        return np.diag(self.scale)

    def encode(self, rows: Array) -> Array:
        coordinates: Array = (rows - self.offset) / self.scale
        return coordinates

    def decode(self, coordinates: Array) -> Array:
        rows: Array = coordinates * self.scale + self.offset
        return rows


class Reduced(msgspec.Struct, frozen=True, tag=True, dict=True):
    """For a wide stream: the amplitudes of a few spatial modes, by weighted least squares."""

    offset: PerColumn
    basis: Annotated[Array, Shape("rank width")]
    """Orthonormal once each column is multiplied by its weight."""
    weights: PerColumn
    leftover: PerColumn
    """The standard deviation of what the modes leave in each channel..."""
    memory: PerColumn
    """...and the share of it that lasts from one sample to the next."""

    @property
    def rank(self) -> int:
        return len(self.basis)

    @cached_property
    def remembers(self) -> bool:
        return bool(self.memory.any())

    @cached_property
    def _contiguous(self) -> tuple[Array, Array]:
        return np.ascontiguousarray(self.basis), np.ascontiguousarray(self.offset)

    @cached_property
    @np.errstate(all="ignore")
    def _projection(self) -> tuple[Array, Array]:
        analysis = self.basis * self.weights * self.weights
        return np.ascontiguousarray(analysis).T, analysis @ self.offset

    def encode(self, rows: Array) -> Array:
        """Each row's rounding is the same however many come at once, which BLAS's is not."""
        analysis, centre = self._projection
        coordinates = np.empty((len(rows), self.rank))
        if project(analysis.T, centre, np.ascontiguousarray(rows), coordinates):
            return coordinates
        return self._around_holes(rows, coordinates)

    @np.errstate(all="ignore")
    def _around_holes(self, rows: Array, coordinates: Array) -> Array:
        analysis, _ = self._projection
        for row in np.flatnonzero(np.isnan(coordinates[:, 0])):
            if not (holes := np.isnan(rows[row])).all():
                gram = np.eye(self.rank) - self.basis[:, holes] @ analysis[holes]
                seen = np.where(holes, 0, rows[row] - self.offset) @ analysis
                # What the present channels hardly show stays at its mean.
                coordinates[row] = np.linalg.lstsq(gram, seen, rcond=ROUNDING**0.5)[0]
        return coordinates

    def decode(self, coordinates: Array) -> Array:
        if len(coordinates) > FEW_ROWS:
            rows: Array = coordinates @ self.basis
            rows += self.offset
            return rows
        rows = np.empty((len(coordinates), len(self.offset)))
        expand(np.ascontiguousarray(coordinates), *self._contiguous, rows)
        return rows

    def decode_after(self, latest: Array, coordinates: Array, steps: Array) -> Array:
        """With what the modes leave of the `latest` state, as far as that lasts for these steps."""
        rows = self.decode(np.concatenate([coordinates, self.encode(latest[None])]))
        rows[:-1] += self.memory ** steps[:, None] * (latest - rows[-1])
        return rows[:-1]

    def deviation(self, deviations: Array, steps: Array) -> Array:
        """Each channel's standard deviation, given those of the coordinates."""
        growth: Array | float = 1.0
        if self.remembers:
            kept = np.minimum(self.memory**2, 1 - ROUNDING**0.5)
            growth = (1 - kept ** steps[:, None]) / (1 - kept)
        unit = abs(self.basis).max() or 1.0
        modes = unit * np.sqrt(deviations**2 @ (self.basis / unit) ** 2)
        return np.asarray(np.hypot(modes, np.sqrt(growth) * self.leftover))


@kernel("b1(f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def project(analysis: Array, centre: Array, rows: Array, out: Array) -> bool:
    """Write rows @ analysis.T - centre. Return whether no row has a hole.

    Each pass takes three rows and three modes, repeating the last, as memory is what limits it.
    """
    last_row, last_mode, is_whole = len(rows) - 1, len(analysis) - 1, True
    for place in range(0, len(rows), 3):
        places = place, min(place + 1, last_row), min(place + 2, last_row)
        x, y, z = rows[places[0]], rows[places[1]], rows[places[2]]
        for mode in range(0, len(analysis), 3):
            modes = mode, min(mode + 1, last_mode), min(mode + 2, last_mode)
            a, b, c = analysis[modes[0]], analysis[modes[1]], analysis[modes[2]]
            xa = xb = xc = ya = yb = yc = za = zb = zc = 0.0
            for at in range(len(x)):
                xa, xb, xc = xa + x[at] * a[at], xb + x[at] * b[at], xc + x[at] * c[at]
                ya, yb, yc = ya + y[at] * a[at], yb + y[at] * b[at], yc + y[at] * c[at]
                za, zb, zc = za + z[at] * a[at], zb + z[at] * b[at], zc + z[at] * c[at]
            for which, total in enumerate((xa, xb, xc, ya, yb, yc, za, zb, zc)):
                out[places[which // 3], modes[which % 3]] = total - centre[modes[which % 3]]
                is_whole &= not np.isnan(total)
    return is_whole


@kernel("void(f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def expand(coordinates: Array, basis: Array, offset: Array, out: Array) -> None:
    """Write coordinates @ basis + offset, reading the basis from memory once."""
    for first in range(0, len(offset), TILE):
        level = offset[first : first + TILE]
        for place in range(len(coordinates)):
            row = out[place, first : first + TILE]
            for column in range(len(row)):
                row[column] = level[column]
            for mode in range(len(basis)):
                shape, size = basis[mode, first : first + TILE], coordinates[place, mode]
                for column in range(len(row)):
                    row[column] += size * shape[column]


Coordinates = Scaled | Reduced
