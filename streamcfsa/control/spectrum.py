"""The part of the disturbance that can be foreseen far ahead: a line spectrum."""

from typing import Self

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

# Growth and chirp are trends, and are followed no further than this from the origin.
LONGEST_TREND = 8192
# Nor does a line grow by more than this exponent.
MOST_GROWTH = 3.0
# The cost of a fit grows with the square of their number.
MOST_LINES = 48


class Lines(msgspec.Struct, frozen=True, eq=False):
    """offset + Re Σ amplitudes[k] exp(growths[k] τ + i (rates[k] τ + chirps[k] τ²)).

    τ counts samples from `origin`. `amplitudes` is (lines, probes).
    """

    origin: int
    rates: Array
    chirps: Array
    growths: Array
    amplitudes: Array
    offset: Array

    @classmethod
    def none(cls, probes: int, origin: int = 0) -> Self:
        empty = np.zeros(0)
        return cls(origin, empty, empty, empty, np.zeros((0, probes), complex), np.zeros(probes))

    def __len__(self) -> int:
        return len(self.rates)

    def check(self, probes: int) -> None:
        """Raise InputError unless these are usable lines for so many probes."""
        count = self.rates.size
        expected = (
            *((part, (count,), float, 10) for part in (self.rates, self.chirps, self.growths)),
            (self.amplitudes, (count, probes), complex, 1e160),
            (self.offset, (probes,), float, 1e160),
        )
        for part, shape, kind, bound in expected:
            if part.shape != shape or part.dtype != kind or not (abs(part) < bound).all():
                raise InputError("the lines do not fit together, or are not finite")
        if count > MOST_LINES or not 0 <= self.origin <= 10**15:
            raise InputError("the lines are too many, or their origin is no sample")

    def basis(self, first: int, count: int) -> Array:
        """(2 lines + 1, count): each line's cosine, then each one's negated sine, then ones."""
        times = np.arange(count, dtype=float) + (first - self.origin)
        trend = times.clip(-LONGEST_TREND, LONGEST_TREND)
        turns = np.outer(self.rates / (2 * np.pi), times)
        if self.chirps.any():
            turns += np.outer(self.chirps / (2 * np.pi), trend * (2 * times - trend))
        # Single precision is good to −130 dB within one turn, and several times faster.
        angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(-2 * np.pi)
        basis = np.ones((2 * len(self) + 1, count))
        basis[: len(self)], basis[len(self) : -1] = np.cos(angles), np.sin(angles)
        for line in np.flatnonzero(self.growths):
            basis[line : -1 : len(self)] *= np.exp(
                (self.growths[line] * trend).clip(-30, MOST_GROWTH)
            )
        return basis

    def weights(self) -> Array:
        """(2 lines + 1, probes), to go with `basis`."""
        return np.vstack([self.amplitudes.real, self.amplitudes.imag, self.offset])

    def values(self, first: int, count: int) -> Array:
        values: Array = self.basis(first, count).T @ self.weights()
        return values

    def weighted(self, weights: Array) -> "Lines":
        amplitudes = weights[: len(self)] + 1j * weights[len(self) : -1]
        return msgspec.structs.replace(self, amplitudes=amplitudes, offset=weights[-1])

    def about(self, origin: int) -> "Lines":
        """The same lines with another origin. Their amplitudes have to be fitted again."""
        rates = self.rates + 2 * self.chirps * (origin - self.origin)
        return msgspec.structs.replace(self, origin=origin, rates=rates)

    def only(self, kept: Array) -> "Lines":
        parts = (self.rates, self.chirps, self.growths, self.amplitudes)
        rates, chirps, growths, amplitudes = (part[kept] for part in parts)
        return Lines(self.origin, rates, chirps, growths, amplitudes, self.offset)

    def joined_by(self, rates: Array) -> "Lines":
        more = (0, len(rates))
        return Lines(
            self.origin,
            np.append(self.rates, rates),
            np.pad(self.chirps, more),
            np.pad(self.growths, more),
            np.pad(self.amplitudes, (more, (0, 0))),
            self.offset,
        )
