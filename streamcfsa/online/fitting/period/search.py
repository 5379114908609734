"""The search for a period: stretches of several lengths, each scanned as often as it renews."""

import math
from collections.abc import Callable
from typing import NamedTuple

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.fitting.period.evidence import is_forgotten, is_only_ramps, match, weigh
from streamcfsa.online.fitting.period.harmonics import spectrum_at, split
from streamcfsa.online.fitting.period.lags import best_lag
from streamcfsa.online.samples.missing import average, mean_product
from streamcfsa.online.samples.outliers import despiked
from streamcfsa.online.samples.slow import thickened
from streamcfsa.online.samples.spans import SHORTEST_SPAN
from streamcfsa.online.samples.trail import Trail
from streamcfsa.online.settings import Settings
from streamcfsa.runtime.shapes import Count

# Each is compared with the seven stretches before it. Scanning a stretch twice in its own
# length makes the cost per sample grow only with the logarithm of the longest period.
STRETCHES = (32, 128, 512, 2048, 8192, 32768)
# Enough channels to see the cycle of any field, few enough to cost nothing.
WATCHED_CHANNELS = 12
# Nats. Chance reaches the first once in three million looks; the second is for a period that held
# until just now, and so is no lucky pick among thousands.
EVIDENCE_TO_LOCK, EVIDENCE_TO_RETURN = 15.0, 4.0
# Periods within this ratio are the same one, given drift and jitter.
SAME_PERIOD = 0.08
# A candidate is followed back this many cycles, or short spans; the transient is no earlier.
TRACED_CYCLES = 64

Source = Callable[[int], Trail]
"""Gives the samples from a time on, or as many of them as there are."""


class Found(NamedTuple):
    lag: float
    """After which the stream repeats."""
    periods: list[float]
    """The separate cycles that make it do so."""
    start: int


class Scale(msgspec.Struct):
    scanned: Count = 0
    promising: Count = 0
    """A lag that matched for less than a cycle so far, to check again at `check_at`."""
    check_at: Count = 0


class Search(msgspec.Struct):
    settings: Settings
    scales: list[Scale] = msgspec.field(default_factory=lambda: [Scale() for _ in STRETCHES])

    @property
    def next_check(self) -> float:
        return min((s.check_at for s in self.scales if s.promising), default=math.inf)

    def find(self, source: Source, oldest: int, now: int, wary: bool) -> Found | None:
        """Longer stretches know better, so go first. If `wary`, a cycle must repeat twice."""
        for full, scale in reversed(list(zip(STRETCHES, self.scales, strict=False))):
            lags: dict[float, bool] = {}
            if scale.promising and now >= scale.check_at:
                lags, scale.promising = {float(scale.promising): False}, 0
            stretch = min(full, (now - oldest) // 3)
            longer = stretch > (full / 3 if full > STRETCHES[0] else SHORTEST_SPAN / 2 - 1)
            if longer and now - scale.scanned >= stretch // 2 and 8 * full > self.settings.shortest:
                scale.scanned = now
                length = int(min(8 * stretch, stretch + self.settings.longest + 2))
                values = watched(source(now - length).rows)
                # Spikes may be the cycle's own pulses, or may hide it.
                calm = despiked(values)
                for rows in (values,) if calm is values else (values, calm):
                    lag = best_lag(rows, stretch, self.settings.shortest, self.settings.longest)
                    lags |= {lag: rows is not values} if lag else {}
            for lag, despike in lags.items():
                view = (lambda start: _despiked(source(start))) if despike else source
                if found := self._verified(scale, stretch, view, now, lag, wary):
                    return found
        return None

    def returned(self, trail: Trail, period: float) -> Found | None:
        """A period that held until the start of this trail, if it holds again."""
        values, needed = watched(trail.rows), _needed(period)
        if len(values) < period + needed:
            return None
        lag = best_lag(values, needed, period * (1 - SAME_PERIOD), period * (1 + SAME_PERIOD))
        start, compared, _ = match(values, lag, needed) if lag else (0, 0, False)
        if lag and compared >= needed and weigh(values[start:], lag) >= EVIDENCE_TO_RETURN:
            return Found(lag, [lag], trail.start + start)
        return None

    def _verified(
        self, scale: Scale, stretch: int, source: Source, now: int, lag: float, wary: bool
    ) -> Found | None:
        needed = _needed(lag) * (1 + wary)
        # The cheap look comes first, as nearly all candidates of an aperiodic stream fail it.
        for length in (min(16 * stretch, traced(lag)), traced(lag)):
            trail = source(now - length)
            if len(trail.rows) < lag + SHORTEST_SPAN / 2:
                return None
            values = watched(trail.rows)
            recent = min(stretch, (len(values) - math.ceil(lag)) // 2 + 1)
            start, compared, _ = match(values, lag, recent)
            if start > lag or len(values) < length:
                break
        values = values[start:]
        if not compared or len(values) <= lag + 2:
            return None
        evidence, wait = weigh(values, lag), needed - compared
        if evidence * max(needed / compared, 2 * (compared >= needed)) < EVIDENCE_TO_LOCK:
            return None
        if wait <= 0 and is_only_ramps(values, lag):
            # A sawtooth's second edge is due any moment.
            wait = math.ceil(lag / 32)
        if wait > 0:
            if compared >= recent and not scale.promising:
                scale.promising, scale.check_at = round(lag), now + wait
            return None
        whole, periods = split(*spectrum_at(values, lag), lag, self.settings.shortest)
        if len(periods) == 1 and periods[0] < lag:
            evidence, lag = max(evidence, weigh(values, periods[0])), periods[0]
        if evidence < EVIDENCE_TO_LOCK or is_forgotten(values, lag):
            return None
        return Found(whole, periods, trail.start + start)


def watched(values: Array) -> Array:
    """The channels that noise disturbs least, one from each of several bands."""
    values = thickened(values)
    if values.shape[1] <= WATCHED_CHANNELS:
        return values
    rows = values[-4 * STRETCHES[0] :]
    rows = rows - average(rows)
    power = mean_product(rows, rows)
    memory = abs(mean_product(rows[1:], rows[:-1])) / np.where(power > 0, power, np.inf)
    bands = np.arange(len(memory)) * WATCHED_CHANNELS // len(memory)
    ranked = np.lexsort((-memory, bands))
    return values[:, ranked[np.searchsorted(bands, np.arange(WATCHED_CHANNELS))]]


def traced(period: float) -> int:
    return round(TRACED_CYCLES * max(period, TRACED_CYCLES))


def same_period(one: float, other: float, within: float = SAME_PERIOD) -> bool:
    return abs(one / other - 1) <= within


def _despiked(trail: Trail) -> Trail:
    return Trail(despiked(trail.rows), trail.stop)


def _needed(lag: float) -> int:
    return max(math.ceil(lag), SHORTEST_SPAN * 3 // 2)
