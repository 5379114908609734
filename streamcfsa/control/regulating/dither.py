"""The random input that keeps the plant identifiable."""

import numpy as np

from streamcfsa.control.law import LONGEST_MASK
from streamcfsa.model.arrays import Array

# Signs are drawn in batches. They sum to zero in each block, so that an integrator cannot drift.
BATCH, BLOCK = 256, 16


class Dither:
    """`slew` is each actuator's largest change in a sample, in the same units as the level."""

    def __init__(self, slew: Array, seed: int, foreseen: int) -> None:
        self._random, self._slew, self._foreseen = np.random.default_rng(seed), slew, foreseen
        self._signs, self._at = np.zeros((LONGEST_MASK, len(slew))), LONGEST_MASK - 1
        self._level, self._masked = 0.0, np.zeros(0)
        self._shaped: Array | None = None

    def advance(self, level: float, masked: Array) -> None:
        """Move on by one sample, to two-level dither plus the same through the taps `masked`."""
        self._at += 1
        if level != self._level or masked is not self._masked:
            self._level, self._masked, self._shaped = level, masked, None
        while len(self._signs) - self._at <= self._foreseen:
            self._signs = np.vstack([self._signs[self._at - LONGEST_MASK :], self._draw(level)])
            self._at, self._shaped = LONGEST_MASK, None

    def onward(self, count: int) -> Array:
        """This sample's dither, and what follows if the level stays; at most `foreseen` + 1."""
        if self._shaped is None:
            self._shaped = self._level * self._signs
            for column in range(len(self._slew) if self._masked.any() else 0):
                signs = self._signs[:, column]
                self._shaped[:, column] += np.convolve(signs, self._masked)[: len(signs)]
        return self._shaped[self._at : self._at + count]

    def _draw(self, level: float) -> Array:
        blocks = np.resize([1.0, -1.0], (len(self._slew), BATCH // BLOCK, BLOCK))
        balanced = self._random.permuted(blocks, axis=2).reshape(-1, BATCH).T
        if not (slow := self._slew < level).any():
            return np.ascontiguousarray(balanced)
        # A slow actuator keeps its sign for about as long as it takes to get there.
        flips = np.where(self._random.random(balanced.shape) < self._slew / level / 2, -1.0, 1.0)
        held = np.copysign(1, self._signs[-1]) * flips.cumprod(axis=0)
        return np.ascontiguousarray(np.where(slow, held, balanced))
