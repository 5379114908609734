"""Keeps the lines up to date, fitted to as long a memory as they stay steady for."""

import math

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning.lines import OUTLIER, SAMPLES_PER_LINE, LineFit, fit_lines
from streamcfsa.control.learning.record import LONGEST_MEMORY, Record, Stretch
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

# A memory of this many samples is cut no further. A cut leaves this share.
SHORT_MEMORY, CUT = 192, 0.7
# The errors on samples that came after their fit are tested over this share of the memory.
TESTED_SHARE, MOST_TESTED = 0.2, 1024
# A memory is cut if its first third fits this many times worse than its last, beyond chance.
FADED = 1.5
# Longer memories are tried in turn, with lines this many bins apart, on so many samples held out.
LONGER_MEMORIES, CLOSE, HELD_OUT = (768, 1536, 3072), 0.5, 64


class LineTracker:
    def __init__(self, record: Record) -> None:
        self._record, self._tries = record, 0
        self.lines = Lines.none(record.sensors)
        self.restart(0)

    def restart(self, first: int) -> None:
        self.first = first
        """The oldest sample in the memory."""
        self.misses = np.zeros((0, self._record.sensors))
        """The errors on the newest samples, each from before it was fitted."""

    @property
    def memory(self) -> int:
        return min(self._record.samples - self.first, LONGEST_MEMORY)

    def note(self, errors: Array) -> None:
        """Take the errors of the newest samples, with zeros for those that are missing."""
        self.misses = np.vstack([self.misses, errors])[-MOST_TESTED:]

    def refine(self, arx: Arx) -> LineFit:
        """Only fit the known lines again. A young model's errors would pass for more."""
        self.restart(self.first)
        return self._keep(fit_lines(self.lines, self._stretch(arx), 0))

    def follow(self, arx: Arx, noise: Array | None) -> LineFit:
        """Look for new lines too, and cut the memory while the lines drift within it."""
        shortest = max(SHORT_MEMORY, SAMPLES_PER_LINE * len(self.lines))
        if noise is not None and self.memory > shortest:
            misses = self.misses[-int(TESTED_SHARE * self.memory) :] / np.sqrt(noise)
            basis = self.lines.basis(self._record.samples - len(misses), len(misses))
            if _holds_lines(basis, misses.clip(-OUTLIER, OUTLIER)):
                self._cut(arx)
        fit = self._keep(fit_lines(self.lines, self._stretch(arx)))
        while self.memory > shortest and _has_drifted(fit) and self._cut(arx):
            fit = self._keep(fit_lines(self.lines, self._stretch(arx), 0))
        return fit

    def lengthen(self, arx: Arx, available: int) -> None:
        """Two close lines pass for one that drifts, until a long memory is tried afresh."""
        self._tries += 1
        count = min(LONGER_MEMORIES[self._tries % len(LONGER_MEMORIES)], available - HELD_OUT)
        if count < 2 * self.memory:
            return
        whole = self._record.disturbance(self._record.samples - count, arx)
        fresh = fit_lines(Lines.none(self._record.sensors), whole.before(HELD_OUT), 5, CLOSE)
        own = fit_lines(self.lines, whole.last(self.memory + HELD_OUT).before(HELD_OUT), 0)
        test = whole.last(HELD_OUT)
        if _miss(fresh, test) <= _miss(own, test) and not _has_drifted(fresh):
            self.restart(whole.first)
            self.lines = fresh.lines

    def _cut(self, arx: Arx) -> bool:
        """Only if a shorter memory would have foreseen the newest samples better."""
        whole, held = self._stretch(arx), min(HELD_OUT, self.memory // 8)
        seen, test, kept = whole.before(held), whole.last(held), int(CUT * self.memory)
        long, short = (fit_lines(self.lines, part, 0) for part in (seen, seen.last(kept - held)))
        helps = _miss(short, test) < _miss(long, test)
        self.restart(self._record.samples - (kept if helps else self.memory))
        return helps

    def _stretch(self, arx: Arx) -> Stretch:
        return self._record.disturbance(self._record.samples - self.memory, arx)

    def _keep(self, fit: LineFit) -> LineFit:
        self.lines = fit.lines
        return fit


def _miss(fit: LineFit, test: Stretch) -> float:
    errors = test.values - fit.lines.values(test.first, len(test.values))
    return float(np.sum(errors.T**2 * test.weights))


def _has_drifted(fit: LineFit) -> bool:
    scaled, span = fit.errors / np.sqrt(fit.noise), len(fit.errors) // 3
    squares = np.minimum(scaled**2, OUTLIER**2)
    chance = 1 + 10 / math.sqrt(span)
    if squares[:span].mean() > FADED * chance * max(squares[-span:].mean(), 0.05):
        return True
    spans = (span // 3**power for power in range(6))
    return any(_holds_lines(fit.basis[:, -span:], scaled[-span:]) for span in spans if span)


def _holds_lines(basis: Array, errors: Array) -> bool:
    """An F test, at four standard deviations, on errors that should be white and of variance 1."""
    (rows, span), freedom = basis.shape, len(basis) * errors.shape[1]
    if span < max(16, 2 * rows):
        return False
    pull = basis @ errors
    explained = np.sum(pull * np.linalg.solve(basis @ basis.T + 1e-3 * span * np.eye(rows), pull))
    left = (np.sum(errors**2) - explained) / (errors.size - freedom)
    return bool(explained > (freedom + 4 * math.sqrt(2 * freedom) + 4) * max(left, 1))
