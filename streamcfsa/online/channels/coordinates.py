"""The few numbers per sample on which the experts work, and the way back to the channels."""

import math
from functools import cached_property
from typing import Annotated, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, extent, zeroed
from streamcfsa.online.samples.outliers import BOUNDS, FAR_RANGES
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
    reach: float = 0.0
    """Amplitudes with a larger norm are beyond what the modes were fitted to; 0 if unknown."""
    extent: Annotated[Array, Shape("2 width")] | None = None
    """The middle and the half range of each channel's fitted values."""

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
    def _shapes(self) -> Array:
        return np.asarray(self.basis * self.weights)

    @cached_property
    def _largest_sizes(self) -> Array:
        """The largest weighted deviation that the modes and the noise give each channel."""
        leverage = np.linalg.norm(self._shapes, axis=0)
        return np.asarray(self.reach * leverage + CHANCE if self.reach else leverage + np.inf)

    @cached_property
    @np.errstate(all="ignore")
    def _projection(self) -> tuple[Array, Array]:
        analysis = self.basis * self.weights * self.weights
        return np.ascontiguousarray(analysis).T, analysis @ self.offset

    def encode(self, rows: Array) -> Array:
        """Each row's rounding is the same however many come at once, which BLAS's is not."""
        analysis, centre = self._projection
        coordinates = np.empty((len(rows), self.rank))
        most = self.reach * self.reach or math.inf
        if not project(analysis.T, centre, np.ascontiguousarray(rows), most, coordinates):
            with np.errstate(all="ignore"):
                for odd in np.flatnonzero(~(np.vecdot(coordinates, coordinates) <= most)):
                    coordinates[odd] = self._reweighted(rows[odd])
        return coordinates

    def _reweighted(self, row: Array) -> Array:
        """For a row with holes, or with channels that are far beyond anything they have shown.

        A weight holds only for the sizes it was measured at. That of a channel which a wave has
        only now reached would carry the wave, magnified, into all the others.
        """
        sizes, shapes = (row - self.offset) * self.weights, self._shapes
        if np.isnan(sizes).all():
            return np.full(self.rank, np.nan)
        trust = zeroed(np.minimum(self._largest_sizes / abs(sizes), 1))
        if 2 * len(doubted := np.flatnonzero(trust < 1)) < len(row):
            part = shapes[:, doubted]
            gram = np.eye(self.rank) - part * (1 - trust[doubted] ** 2) @ part.T
        else:
            gram = shapes * trust**2 @ shapes.T
        sizes = zeroed(sizes * trust)
        seen = shapes @ (sizes * trust)
        # What the trusted channels hardly show stays at its mean.
        amplitudes: Array = np.linalg.lstsq(gram, seen, rcond=ROUNDING**0.5)[0]
        # The reach grows as far as all channels have. Beyond it the modes must explain the row.
        if not 0 < (reach := self.reach / trust.max()) < np.linalg.norm(amplitudes):
            return amplitudes
        doubt = np.sum((sizes - amplitudes @ shapes * trust) ** 2) / reach**2
        gram += CHANCE**2 * doubt * np.eye(self.rank)
        return np.asarray(np.linalg.lstsq(gram, seen, rcond=ROUNDING**0.5)[0])

    def decode(self, coordinates: Array) -> Array:
        if len(coordinates) > FEW_ROWS:
            rows: Array = coordinates @ self.basis
            rows += self.offset
            return rows
        rows = np.empty((len(coordinates), len(self.offset)))
        expand(np.ascontiguousarray(coordinates), *self._contiguous, rows)
        return rows

    def decode_after(self, before: Array, latest: Array, coordinates: Array, steps: Array) -> Array:
        """With what the modes leave of the `latest` state, as far as that lasts for these steps."""
        middle, reach = (self.offset, np.inf) if self.extent is None else self.extent
        # A far value is a spike unless the one `before` was nearly as far.
        usual = np.fmax(abs(before - middle), reach)
        latest = np.where(abs(latest - middle) > FAR_RANGES * usual, before, latest)
        rows = self.decode(np.concatenate([coordinates, self.encode(latest[None])]))
        left, rows = zeroed(latest - rows[-1]), rows[:-1]
        # What is too large for noise is a shape that the modes have yet to learn.
        memory = np.where(abs(left) > CHANCE * self.leftover, 1.0, self.memory)
        rows += memory ** steps[:, None] * left if self.remembers else memory * left
        # Amplitudes that are each within their bounds may add up to a channel that is far out.
        most = BOUNDS * np.fmax(reach, abs(latest - middle))
        return np.asarray(np.clip(rows, middle - most, middle + most, out=rows))

    def deviation(self, deviations: Array, steps: Array) -> Array:
        """Each channel's standard deviation, given those of the coordinates."""
        growth: Array | float = 1.0
        if self.remembers:
            kept = np.minimum(self.memory**2, 1 - ROUNDING**0.5)
            growth = (1 - kept ** steps[:, None]) / (1 - kept)
        unit = abs(self.basis).max() or 1.0
        modes = unit * np.sqrt(deviations**2 @ (self.basis / unit) ** 2)
        return np.asarray(np.hypot(modes, np.sqrt(growth) * self.leftover))


@kernel("b1(f8[:, ::1], f8[::1], f8[:, ::1], f8, f8[:, ::1])")
def project(analysis: Array, centre: Array, rows: Array, most: float, out: Array) -> bool:
    """Write rows @ analysis.T - centre. Return whether no row has a hole or a square above `most`.

    Each pass takes three rows and three modes, repeating the last, as memory is what limits it.
    """
    last_row, last_mode = len(rows) - 1, len(analysis) - 1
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
    for place in range(len(rows)):
        square = 0.0
        for mode in range(len(analysis)):
            square += out[place, mode] ** 2
        if not square <= most:
            return False
    return True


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
