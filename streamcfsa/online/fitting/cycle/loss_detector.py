"""Judges, block by block, whether the stream still follows the locked cycles."""

import math
from typing import Annotated, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.cycles import Cycles
from streamcfsa.online.fitting.period.search import SAME_PERIOD
from streamcfsa.online.samples.missing import ROUNDING, average, between, mean_product, variance
from streamcfsa.online.samples.outliers import despiked
from streamcfsa.online.samples.slow import thickened
from streamcfsa.online.samples.spans import span_of
from streamcfsa.online.samples.trail import Trail
from streamcfsa.runtime.jit import kernel
from streamcfsa.runtime.shapes import Count, Shape

# Mismatch is the residual's variance over the cycle's. Below this it never breaks a lock.
NEGLIGIBLE = 0.01
# Each bad cycle adds −ln(usual mismatch) to the doubt, so a clean stream is released within a
# fraction of a cycle, and a noisy one only after several.
DOUBT_LIMIT = 1.5
# A few channels cannot break the lock: it takes this share of the weight.
QUORUM = 0.2
# A mismatch of this many times the usual, over a few dozen blocks, calls for a refit.
SURPRISE = 2.0
# The lengths at which the cycle before is compared, in periods.
SLIPS = 1 + np.append(0, np.linspace(-1, 1, 16)) * SAME_PERIOD * 0.75


class LossDetector(msgspec.Struct):
    checked: Count
    weights: Annotated[Array, Shape("rank")]
    scales: Annotated[Array, Shape("rank")]
    usual: Annotated[float, msgspec.Meta(gt=0)]
    limit: float
    """A block that misses by more than this is in doubt."""
    recent: float
    doubt: float = 0.0

    @classmethod
    def of(cls, trail: Trail, expected: Array, trusted: Array, period: float) -> Self:
        misses = np.where(trusted, trail.rows - expected, np.nan)
        signal, noise = variance(expected) + ROUNDING**2, mean_product(misses, misses)
        weights = (signal / (signal + noise)) ** 2 / (noise / signal + NEGLIGIBLE)
        weights *= signal > ROUNDING * signal.max()
        weights /= weights.sum()
        # Of the last two spans the quieter counts, since a change may have just begun.
        span, squares = math.ceil(span_of(period)), despiked(trail.rows - expected) ** 2
        newest = np.minimum(average(squares[-span:]), average(squares[-2 * span : -span]))
        # A waveform has taken in part of the noise of the few cycles that it was fitted to.
        turns = max(len(expected) / period, 2)
        usual = (
            max(weights @ (noise / signal), weights @ (newest / signal)) * (turns + 1) / (turns - 1)
        )
        usual = float(usual) + ROUNDING**1.5
        # Beats come and go, so the worst span so far is no sign of a change.
        spans = (misses[len(misses) % span :] ** 2).reshape(-1, span, len(signal))
        worst = float((average(spans, axis=1) @ (weights / signal)).max(initial=0))
        limit = max(math.sqrt(usual), 2 * usual, NEGLIGIBLE, min(2 * worst, 1 - QUORUM))
        return cls(trail.stop, weights, 1 / signal, usual, limit, usual)

    @property
    def broken(self) -> bool:
        return self.doubt >= DOUBT_LIMIT

    @property
    def surprised(self) -> bool:
        return self.recent > SURPRISE * self.usual

    def check(self, values: Array, trail: Trail, cycles: Cycles, lost: bool) -> None:
        """Judge the next block's values. Once the lock is lost, only the waveform itself counts."""
        times, period = np.arange(self.checked, self.checked + cycles.block), cycles.parts[0].period
        self.checked += len(times)
        expected = cycles.at(times)
        if math.isnan(mismatch := float(self._mismatches((values - expected)[None])[0])):
            return
        self.recent = self._averaged(mismatch)
        clarity, cycles_seen = max(-math.log(self.usual), 2 * QUORUM), len(times) / span_of(period)
        if mismatch > self.limit and not lost:
            # A cycle that grows, decays or rides on a trend still matches the one before.
            before = times - period * SLIPS[:, None]
            earlier = between(thickened(trail.rows), before - trail.start)
            for other in cycles.parts[1:]:
                earlier += other.at(times) - other.at(before)
            # The slip may come within the block.
            misses = np.minimum(abs(values - earlier), abs(values - earlier[0]))
            mismatch, *slipped = np.nan_to_num(self._mismatches(misses)).tolist()
            if mismatch > self.limit >= min(slipped):
                steady = not cycles.parts[0].clock.wander.any()
                # A steady clock may slip once, but one that goes on slipping has another period.
                self.doubt += steady * cycles_seen * DOUBT_LIMIT / 3
                return
        if mismatch > self.limit:
            # One block is never enough.
            self.doubt = min(
                self.doubt + min(clarity * cycles_seen, 0.6 * DOUBT_LIMIT), DOUBT_LIMIT
            )
        elif self.doubt:
            # A flat part of the cycle proves little.
            swing = expected - sum(part.table.mean(axis=0) for part in cycles.parts)
            energy = min(float(np.mean(swing**2, axis=0) * self.scales @ self.weights), 2.0)
            self.doubt = max(self.doubt - min(clarity, 2 * DOUBT_LIMIT) * cycles_seen * energy, 0)

    def skim(self, values: Array, cycles: Cycles) -> None:
        """As `check` for the blocks of these next values, while they give no cause to act."""
        block = cycles.block
        times = np.arange(self.checked, self.checked + len(values) // block * block)
        misses = (values[: len(times)] - cycles.at(times)).reshape(-1, block, values.shape[1])
        limit, alarming = self.limit, SURPRISE * self.usual
        for mismatch in self._mismatches(misses).tolist():
            if not (mismatch <= limit and (recent := self._averaged(mismatch)) <= alarming):
                return
            self.recent, self.checked = recent, self.checked + block

    def _averaged(self, mismatch: float) -> float:
        return self.recent + (min(mismatch, self.usual / NEGLIGIBLE) - self.recent) / 24

    def _mismatches(self, misses: Array) -> Array:
        pooled, misses = np.empty(len(misses)), np.ascontiguousarray(misses)
        pool_misses(misses, self.scales, self.weights, self.limit / QUORUM, pooled)
        return pooled


@kernel("void(f8[:, :, ::1], f8[:], f8[:], f8, f8[::1])")
def pool_misses(misses: Array, scales: Array, weights: Array, most: float, out: Array) -> None:
    """Each block's mean square without its worst sample: an outlier, or a slipped edge."""
    for block in range(len(misses)):
        pooled = counted = 0.0
        for channel in range(misses.shape[2]):
            total, worst, count = 0.0, 0.0, -1
            for row in range(misses.shape[1]):
                square = misses[block, row, channel] ** 2
                if not np.isnan(square):
                    total, worst, count = total + min(square, worst), max(square, worst), count + 1
            if count > 0:
                pooled += weights[channel] * min(total / count * scales[channel], most)
                counted += weights[channel]
        out[block] = pooled / counted
