"""The search for a period: stretches of several lengths, each scanned as often as it renews."""

import itertools
import math
from typing import NamedTuple

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.evidence import is_only_ramps, match, persistence, weigh
from streamcfsa.online.gaps import average, mean_product
from streamcfsa.online.hindsight import (
    FEWEST_COMPARED,
    PERSISTENT,
    SAME_PERIOD,
    displaces,
    encloses,
    same_period,
    traced_from,
)
from streamcfsa.online.history import History
from streamcfsa.online.lags import LagCurves
from streamcfsa.online.screening import without_spikes
from streamcfsa.online.settings import Settings

# Each is compared with the seven stretches before it. Scanning a stretch twice in its own
# length makes the cost per sample grow only with the logarithm of the longest period.
STRETCHES = (32, 128, 512, 2048, 8192, 32768)
WINDOW_STRETCHES = 8
# While locked, the search only looks for a truer period, once in this many stretches.
REVIEW_STRETCHES = 2
# Enough channels to see the cycle of any field, few enough to cost nothing.
WATCHED_CHANNELS = 16
RANKING_ROWS = 32
# Nats: chance reaches it about once in e¹⁵ looks, or three million.
EVIDENCE_TO_LOCK = 15.0
# A period that held until just now is no lucky pick among thousands.
EVIDENCE_TO_RETURN = 4.0
# Chaos shadows a cycle for a while. Each lock this brief multiplies the evidence needed.
BRIEF_CYCLES, WARINESS, MOST_FALSE_STARTS = 8, 1.6, 3
# The share of a cycle to wait for a sawtooth's second edge.
EDGE_WAIT = 1 / 32
# A cycle this many times longer than a lost one may have enclosed it, but must show twice.
ENCLOSING = 4


class Found(NamedTuple):
    period: float
    start: int


class Scale(msgspec.Struct):
    stretch: int
    scanned: int = 0
    promising: float | None = None
    """A period that matched for less than a cycle so far, to check again at `check_at`."""
    check_at: int = 0
    rival: float | None = None
    """What the last review preferred to the locked period."""


class Search(msgspec.Struct):
    settings: Settings
    scales: list[Scale] = msgspec.field(default_factory=lambda: [Scale(s) for s in STRETCHES])
    review_at: int = 0
    false_starts: int = 0

    def find(self, history: History, columns: Array, lost: Found | None) -> Found | None:
        """A period that the newest samples bear out. Longer stretches know better, so go first.

        `lost` is the period that held until lately, and when it stopped.
        """
        now = history.samples
        for scale in reversed(self.scales):
            candidates = []
            if scale.promising and now >= scale.check_at:
                candidates, scale.promising = [scale.promising], None
            scanned = self._scan(scale, history, columns, scale.stretch // 2)
            if scanned:
                candidates += self._candidates(LagCurves(*scanned))
            for period in candidates:
                if found := self._verify(scale, history, columns, period, lost):
                    return found
            # Spikes may be the cycle's own pulses; if they gave no period, they may hide one.
            if scanned and (calm := without_spikes(scanned[0])) is not None:
                for period in self._candidates(LagCurves(calm, scanned[1])):
                    if found := self._verify(scale, history, columns, period, lost, despike=True):
                        return found
        return None

    def review(self, history: History, columns: Array, period: float) -> Found | None:
        """A truer period than the locked one: a fraction of it, or one that matches far better."""
        if history.samples < self.review_at:
            return None
        self.review_at = history.samples + max(STRETCHES[1], math.ceil(period)) // 2
        for scale in reversed(self.scales):
            spacing = scale.stretch * (1 if scale.rival else REVIEW_STRETCHES)
            if scale.stretch < period or not (
                scanned := self._scan(scale, history, columns, spacing)
            ):
                continue
            earlier, scale.rival = scale.rival, self._rival(LagCurves(*scanned), period)
            # A true cycle shows in the next stretch too.
            if earlier and scale.rival and same_period(earlier, scale.rival):
                found = self._verify(scale, history, columns, scale.rival, None)
                if found and displaces(history, columns, found.period, period, scale.stretch):
                    return found
        return None

    def note_loss(self, cycles_held: float) -> None:
        brief = cycles_held < BRIEF_CYCLES
        self.false_starts = min(self.false_starts + 1, MOST_FALSE_STARTS) if brief else 0

    def note_illusion(self) -> None:
        self.false_starts = MOST_FALSE_STARTS

    def next_check(self) -> float:
        return min((s.check_at for s in self.scales if s.promising), default=math.inf)

    def _scan(
        self, scale: Scale, history: History, columns: Array, spacing: int
    ) -> tuple[Array, int] | None:
        """The window and the stretch to compare, if this scale's turn has come."""
        held = history.samples - history.oldest
        stretch = min(scale.stretch, held // 3)
        shorter = 0 if scale is self.scales[0] else scale.stretch // 4
        renewed = history.samples - scale.scanned >= spacing * stretch // scale.stretch
        in_reach = WINDOW_STRETCHES * scale.stretch > self.settings.shortest
        if not (renewed and in_reach and stretch > max(1.5 * shorter, 7)):
            return None
        scale.scanned = history.samples
        window = int(min(WINDOW_STRETCHES * stretch, stretch + self.settings.longest + 2, held))
        return history.take(history.samples - window, history.samples, columns), stretch

    def _candidates(self, curves: LagCurves) -> list[float]:
        best = curves.best(self.settings.shortest, self.settings.longest)
        if best is None or not curves.stands_out(best):
            return []
        return sorted({curves.fundamental(best, self.settings.shortest), best})

    def _rival(self, curves: LagCurves, period: float) -> float | None:
        shortest = self.settings.shortest
        best = curves.best(shortest, self.settings.longest)
        current = curves.best(period * (1 - SAME_PERIOD), period * (1 + SAME_PERIOD))
        if best is None or current is None or not curves.stands_out(best):
            return None
        # The locked period has the benefit of the doubt both ways.
        if curves.as_good(current, best, strictness=0.5):
            rival = curves.fundamental(current, shortest, strictness=2)
        else:
            rival = curves.fundamental(best, shortest)
        return None if same_period(rival, period) else rival

    def _verify(
        self,
        scale: Scale,
        history: History,
        columns: Array,
        period: float,
        lost: Found | None,
        despike: bool = False,
    ) -> Found | None:
        now = history.samples
        begin = traced_from(history, period)
        needed = max(math.ceil(period), FEWEST_COMPARED)
        known = lost is not None and same_period(period, lost.period)
        if lost and not known and period < ENCLOSING * lost.period:
            # The samples before the change would vouch for any multiple of their own period.
            begin = max(begin, lost.start)
        if now - begin < period + FEWEST_COMPARED / 4:
            return None
        # The cheap look comes first, as nearly all candidates of an aperiodic stream fail it.
        for first in (max(begin, now - 2 * WINDOW_STRETCHES * scale.stretch), begin):
            values = history.take(first, now, columns)
            if despike and (calm := without_spikes(values)) is not None:
                values = calm
            recent = min(scale.stretch, (len(values) - math.ceil(period)) // 2 + 1)
            start, compared, _ = match(values, period, recent)
            if start > period or first == begin:
                break
        # What came before a loss cannot show that the cycle is back.
        counted = values[max(start, lost.start - first) if lost and known else start :]
        evidence = weigh(counted, period)[0] if compared and len(counted) > period + 2 else 0.0
        if lost and not known and first + start < lost.start:
            needed *= 2
            # Two faults are some lag apart; it takes a third to make a cycle of them.
            if not encloses(history, columns, period, lost.period, now - math.ceil(period)):
                return None
        bar = EVIDENCE_TO_RETURN if known else EVIDENCE_TO_LOCK * WARINESS**self.false_starts
        if compared < needed:
            if compared >= recent and evidence * needed / compared >= bar:
                scale.promising, scale.check_at = period, now + needed - compared
            return None
        if evidence < bar or (not known and persistence(values[start:], period) < PERSISTENT):
            return None
        if not known and is_only_ramps(values[start:], period):
            scale.promising, scale.check_at = period, now + math.ceil(EDGE_WAIT * period)
            return None
        # The stretch may have been too short to tell the period from its multiples and fractions.
        values = values[start:][-WINDOW_STRETCHES * needed :]
        if not known and len(values) > 4 * period + 4:
            rival = self._rival(LagCurves(values, len(values) // 2 - 1), period) or period
            if rival <= period or encloses(history, columns, rival, period, now):
                period = rival
        curves = LagCurves(values, len(values) - math.ceil(period) - 1)
        return Found(curves.fundamental(period, self.settings.shortest), first + start)


def watched_columns(history: History) -> Array:
    """From each of several bands of channels, the one that noise disturbs least."""
    if history.width <= WATCHED_CHANNELS:
        return np.arange(history.width)
    rows = history.take(max(history.oldest, history.samples - RANKING_ROWS), history.samples)
    rows -= average(rows)
    power = mean_product(rows, rows)
    memory = abs(mean_product(rows[1:], rows[:-1])) / np.where(power > 0, power, np.inf)
    memory[power == 0] = -1
    edges = np.linspace(0, history.width, WATCHED_CHANNELS + 1).astype(np.intp)
    return np.array([a + memory[a:b].argmax() for a, b in itertools.pairwise(edges)])
