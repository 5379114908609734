"""The states searching, locked and lost, and what leads from one to another."""

import math

import msgspec
import numpy as np

from streamcfsa.online.channels.past import Past
from streamcfsa.online.experts.parts.clock import Clock
from streamcfsa.online.fitting.cycle import rivals
from streamcfsa.online.fitting.cycle.hold import WINDOW_SAMPLES, Hold, clocks_of
from streamcfsa.online.fitting.cycle.loss_detector import DOUBT_LIMIT
from streamcfsa.online.fitting.period.chaos import FOLLOWED_TURNS, PROVING_CYCLES, ChaosWatch
from streamcfsa.online.fitting.period.evidence import foresees, is_forgotten, match, weigh
from streamcfsa.online.fitting.period.harmonics import WEAK
from streamcfsa.online.fitting.period.search import (
    EVIDENCE_TO_LOCK,
    Found,
    Search,
    same_period,
    traced,
    watched,
)
from streamcfsa.online.fitting.period.stillness import steady_since
from streamcfsa.online.samples.missing import average
from streamcfsa.online.samples.slow import coverage
from streamcfsa.online.samples.spans import span_of
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.runtime.shapes import Count

# A lost cycle is given up after this many of its spans, and a first fit takes as many.
SPANS = 8
# Stillness this long is a steady state; four times as long after each time that it did not last.
STILL_SAMPLES = 64
# A cycle has faded at this share of its best confidence; below this confidence it is in doubt.
FADED = 0.4


class Lock(msgspec.Struct):
    settings: Settings
    search: Search
    status: Status = Status()
    events: list[Event] = []
    hold: Hold | None = None
    """The cycles that hold, or that held until lately."""
    start: Count = 0
    """When they began."""
    best: float = 0.0
    """The highest confidence that they have had."""
    changed: Count = 0
    """When the lock was last gained or lost."""
    earliest: Count = 0
    """The first sample that a lock may claim."""
    retry_at: Count = 0
    """After a failed try at other cycles, which is as costly as a refit."""
    lost: tuple[float, Count] | None = None
    """The period that was last lost, and about when."""
    review_at: Count = 0
    """When to search the residuals again."""
    chaos: ChaosWatch = msgspec.field(default_factory=ChaosWatch)
    still: Count = STILL_SAMPLES

    @property
    def is_cyclic(self) -> bool:
        return self.hold is not None and self.status.state == "locked"

    def follow(self, past: Past) -> None:
        if (hold := self.hold) is None:
            return
        before = hold.detector.checked
        hold.follow(past, lost=not self.is_cyclic)
        if not self.is_cyclic:
            return
        period, span = hold.period, hold.span()
        turned = hold.detector.checked // span > before // span
        is_proving = turned and past.now - self.changed < PROVING_CYCLES * period
        if hold.detector.broken:
            self._lose(past.now, f"the stream left its cycle of {period:.6g} samples")
        elif is_proving and (illusion := self._chaos_in(past, hold)):
            self._expose(past.now, hold, illusion)
        elif not (hold.cycles.is_rigid or hold.detector.doubt or hold.has_strayed):
            periods = (period, *self.status.periods[1:])
            self.status = msgspec.structs.replace(self.status, period=periods[0], periods=periods)

    def seek(self, past: Past) -> None:
        """Without a cycle: look for the lost one, for another, and for a steady state."""
        now, hold = past.now, self.hold
        if hold and not hold.detector.doubt:
            if not self._chaos_in(past, hold):
                self._begin(now, hold, self.start)
                return
            self.hold = None
        if now >= self.retry_at and (found := self._find(past)):
            start = max(found.start, self.earliest)
            if self.try_lock(past, clocks_of(found.periods, now), start, now - _window(found)):
                return
            waited = min(max(now - self.changed, 2 * (self.chaos.until - now)), traced(found.lag))
            self.retry_at = now + max(math.ceil(span_of(found.lag)), waited // SPANS)
        span = span_of(self.lost[0] if self.lost else 1)
        if self.status.state == "lost" and now - self.changed >= SPANS * span:
            self.hold = None
            self._enter(now, Status(), "no cycle has come back")
        if self.settings.shortest <= 1:
            self._judge_stillness(past)

    def refit(self, past: Past, warm: bool) -> bool:
        """Fit the held cycles to the newest window. False if the old fit had to stay."""
        if (old := self.hold) is None:
            return False
        now, (first, last) = past.now, old.fitted
        if illusion := self._chaos_in(past, old) or self._resonance_in(past, old):
            self._expose(now, old, illusion)
            return False
        window = old.window(past.coordinates.rank)
        if now - self.start < window and len(old.clocks) == 1:
            self._revise_start(past, old)
        # Phases are continued backward by no more than the stretch over which they are known.
        start = max(self.start, now - window, 2 * first - last)
        present = past.history.present(np.arange(max(start, past.history.oldest), now))
        # After a long gap the old fit knows more than what is left of the window.
        if coverage(present) < 0.5 and present.sum() < SPANS / 2 * old.span():
            return False
        hold = Hold.fit(past, start, old.clocks, old.cycles.parts if warm else ())
        periods = [part.period for part in old.cycles.parts]
        before = self.best if len(periods) > 1 else old.confidence
        if hold is None or hold.confidence < 2 * FADED * before:
            # Clocks that have slipped spoil a warm start, so try the newest turns without them.
            newest = window // 4 if len(periods) > 1 else SPANS // 2 * old.span()
            again = Hold.fit(past, max(start, now - newest), clocks_of(periods, now))
            if again and again.confidence > (hold.confidence if hold else 0):
                hold = again
            elif again and again.is_white and again.confidence < FADED * self.best:
                # Only noise is left, though the older turns would still vouch for the cycle.
                hold = None
            elif hold and not any(same_period(hold.period, period) for period in periods):
                # A stumble has passed for a new speed. The turns after it will tell.
                return False
        if len(periods) > 1 and (hold is None or hold.confidence < FADED * self.best):
            # The strongest cycle alone may still hold.
            fresh = clocks_of(periods[:1], now)
            hold = Hold.fit(past, max(start, now - SPANS // 2 * old.span()), fresh)
        if hold and (clocks := rivals.simpler(hold, self.settings.shortest, now)):
            since = start if len(clocks) > 1 else max(start, now - SPANS * old.span())
            hold = Hold.fit(past, since, clocks) or hold
        if hold is None or not self._is_allowed(hold, now) or hold.confidence < FADED * self.best:
            self.give_up(now)
            return False
        self._take(now, hold, self.start)
        return True

    def review(self, past: Past, lines: list[float], since: int) -> None:
        """Try other cycles: the `lines` found `since` then, a longer one, or one left over."""
        now, hold = past.now, self.hold if self.is_cyclic else None
        # Cycles that have fallen well below their best are worth a try at any time.
        if now < self.retry_at and not (hold and hold.confidence < 2 * FADED * self.best):
            return
        held = [1 / clock.rate for clock in hold.clocks] if hold else []
        tries = []
        if rivals.are_news(lines, held):
            tries.append((clocks_of(lines, now), since))
        if hold and (found := self._longer_repeat(past, hold)):
            tries.append((clocks_of(found.periods, now), max(found.start, now - _window(found))))
        if hold and hold.cycles.residual.order and now >= self.review_at:
            # A cycle in doubt has proved itself only for as long as it has been locked.
            proven = self.start if hold.confidence > 2 * FADED else self.changed
            self.review_at = now + min(now - proven, traced(hold.period))
            oldest = max(
                past.history.oldest, self.start if hold.cycles.is_rigid else hold.fitted[0]
            )
            found = self.search.find(
                lambda start: hold.left(past.since(max(start, oldest))), oldest, now, wary=True
            )
            for clocks in rivals.extended(hold, found, now) if found else ():
                longest = max(1 / clock.rate for clock in clocks)
                tries.append((clocks, max(oldest, min(hold.fitted[0], now - round(4 * longest)))))
        for clocks, start in tries:
            if self.try_lock(
                past, clocks, min(self.start, start) if hold else start, start, start == since
            ):
                return
        if tries:
            self.retry_at = now + (now - self.changed if hold else 0)

    def try_lock(
        self, past: Past, clocks: list[Clock], start: int, window_start: int, proven: bool = False
    ) -> bool:
        """Lock on these cycles, which began at `start`, if they fit better than any held ones."""
        now, period = past.now, 1 / clocks[0].rate
        if self.chaos.shows(past.since, now, period):
            return False
        hold = Hold.fit(past, max(start, window_start), clocks)
        if hold is None or not self._is_allowed(hold, now):
            return False
        # While a cycle is lost, a fault may show some faint other one.
        if self.status.state == "lost" and hold.confidence < FADED * self.best:
            return False
        if self._is_suspect(past, hold, start):
            return False
        if self.hold and self.is_cyclic and not rivals.is_better(hold, self.hold, proven):
            return False
        self._take(now, hold, start)
        return True

    def give_up(self, now: int) -> None:
        """Drop the held cycles, which have faded or belong to other coordinates."""
        if self.hold and self.is_cyclic:
            self._lose(now, f"the cycle of {self.hold.period:.6g} samples no longer fits")
        self.hold = None

    def _find(self, past: Past) -> Found | None:
        now, search = past.now, self.search
        period, since = self.lost or (0.0, 0)
        waiting = self.status.state == "lost" and period
        if waiting and now - self.changed < period:
            # A fault must pass before anything in it counts as a cycle.
            return None
        found = search.find(past.since, past.history.oldest, now, wary=False)
        if found and found.start < since:
            # The samples before a loss would vouch for their own period, and for any multiple.
            trail = past.since(max(since - math.ceil(found.lag + period), now - traced(found.lag)))
            values, after = watched(trail.rows), max(since - trail.start, 0)
            if now - found.start >= 3 * found.lag and foresees(values, after, found.lag, period):
                return found
            later = values[after:]
            borne_out = len(later) > 2 * found.lag and weigh(later, found.lag) >= EVIDENCE_TO_LOCK
            found = found._replace(start=since) if borne_out else None
        if waiting and (returned := search.returned(past.since(since), period)):
            held = [1 / clock.rate for clock in self.hold.clocks] if self.hold else []
            return returned._replace(periods=[returned.lag, *held[1:]])
        return found

    def _longer_repeat(self, past: Past, hold: Hold) -> Found | None:
        """A cycle in doubt may be part of a longer one, which its slipping clock would blur."""
        if _is_beyond_doubt(hold) or hold.cycles.is_rigid:
            return None
        oldest = max(past.history.oldest, past.now - traced(hold.period))
        found = Search(self.settings).find(past.since, oldest, past.now, wary=True)
        return found if found and rivals.is_longer(found.periods, hold) else None

    def _chaos_in(self, past: Past, hold: Hold) -> str | None:
        if hold.cycles.residual.order and self.chaos.shows(past.since, past.now, hold.period):
            return "a chaotic orbit"
        return "drifting off, as chaos would" if self._is_suspect(past, hold, self.start) else None

    def _resonance_in(self, past: Past, hold: Hold) -> str | None:
        if hold.is_white or _is_beyond_doubt(hold) or len(hold.clocks) > 1:
            return None
        rows = past.since(max(past.now - traced(hold.period), self.start)).rows
        return "a resonance in noise" if is_forgotten(watched(rows), hold.period) else None

    def _expose(self, now: int, hold: Hold, illusion: str) -> None:
        self._lose(now, f"the cycle of {hold.period:.6g} samples is {illusion}")
        # The stream has not changed, so the same samples may yet prove the cycle.
        self.hold = self.lost = None

    def _is_suspect(self, past: Past, hold: Hold, start: int) -> bool:
        """Chaos keeps near some cycle for a while, but leaves neither white noise nor nothing."""
        if hold.is_exact or not hold.cycles.residual.order:
            return False
        return self.chaos.suspects(past.since, start, past.now, hold.period, hold.confidence)

    def _revise_start(self, past: Past, hold: Hold) -> None:
        """Find where the cycle truly began, if the lock turns out to be made on a transient."""
        trail, recent = past.since(self.start), hold.span()
        if len(trail.rows) > 2 * recent + 1:
            found = match(watched(trail.rows), hold.period, recent)
            if found.sudden and found.compared >= recent:
                self.start = trail.start + found.start

    def _is_allowed(self, hold: Hold, now: int) -> bool:
        settings = self.settings
        if hold.mismatch > (settings.tolerance or math.inf):
            self.earliest = max(self.earliest, now - 2 * hold.span())
            return False
        # A fit may put a period just outside the user's bounds.
        shortest, longest = max(settings.shortest, 2) * 0.999, settings.longest * 1.001
        return all(shortest <= clock.period <= longest for clock in hold.clocks)

    def _take(self, now: int, hold: Hold, start: int) -> None:
        """It is a new lock unless its strongest cycle was already held."""
        known = any(same_period(hold.period, period) for period in self.status.periods)
        (self._adopt if known and self.is_cyclic else self._begin)(now, hold, start)

    def _adopt(self, now: int, hold: Hold, start: int) -> None:
        if self.hold and hold.cycles.residual.order and same_period(hold.period, self.hold.period):
            # A loose cycle may keep close for a few turns, but has shown how far it can stray.
            new, old = hold.detector, self.hold.detector
            new.usual, new.limit = max(new.usual, old.usual / 2), max(new.limit, old.limit / 1.5)
        self.hold, self.start, self.best = hold, start, max(self.best, hold.confidence)
        periods = hold.periods
        self.status = Status("locked", periods[0], start, hold.mismatch, hold.confidence, periods)

    def _begin(self, now: int, hold: Hold, start: int) -> None:
        self.best, self.changed, self.still = 0.0, now, max(STILL_SAMPLES, hold.span())
        self._adopt(now, hold, start)
        self._enter(
            now, self.status, f"a cycle of {hold.period:.6g} samples began at sample {start}"
        )

    def _judge_stillness(self, past: Past) -> None:
        """A steady state is a lock of period 1, under which the search goes on."""
        now, steady = past.now, self.status.state == "locked"
        recent = self.still + (now - self.changed) * steady
        recent = min(recent, past.history.capacity, WINDOW_SAMPLES)
        if not steady and now - self.changed < recent:
            return
        if coverage(past.history.present(np.arange(now - recent, now))) < 0.5:
            return
        tolerance = self.settings.tolerance
        since = steady_since(
            past, now - recent * (1 if steady else SPANS), recent, tolerance, steady
        )
        if steady and since is None:
            self.still = min(4 * self.still, WINDOW_SAMPLES)
            # A longer cycle may hold the stillness that has just ended.
            self.earliest = 0
            self._lose(now, "the stream left its steady state")
        elif not steady and since is not None:
            tail = past.since(now - recent)
            mismatch = past.distance(tail.times, np.tile(average(tail.rows), (len(tail.rows), 1)))
            if mismatch <= (tolerance or math.inf):
                self.hold, self.changed, self.start, self.earliest = None, now, since, since
                status = Status("locked", 1.0, since, mismatch, 1.0, (1.0,))
                self._enter(now, status, f"a steady state began at sample {since}")

    def _lose(self, now: int, why: str) -> None:
        if hold := self.hold:
            is_tight = hold.is_white or hold.confidence > 1 - WEAK
            if now - self.start > (FOLLOWED_TURNS if is_tight else PROVING_CYCLES) * hold.period:
                self.chaos.ordered = now
            hold.detector.doubt, self.lost = DOUBT_LIMIT, (hold.period, max(now - hold.span(), 0))
        self.changed = self.retry_at = now
        self._enter(now, Status("lost"), why)

    def _enter(self, now: int, status: Status, text: str) -> None:
        self.status = status
        self.events.append(Event(status.state, now - 1, text))


def _is_beyond_doubt(hold: Hold) -> bool:
    return hold.confidence >= 2 * FADED


def _window(found: Found) -> int:
    """The most samples that a first fit takes."""
    return math.ceil(SPANS * span_of(max(*found.periods, found.lag / 2)))
