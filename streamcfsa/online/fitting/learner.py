"""When to look at the stream, and what to do then. Time is in samples, so results repeat."""

import math
from typing import Self

import msgspec
import numpy as np

from streamcfsa.online.channels.coordinates import Coordinates
from streamcfsa.online.channels.past import FITTED_ROWS, Past
from streamcfsa.online.experts.modes import WINDOW
from streamcfsa.online.fit import Intervals, Model
from streamcfsa.online.fitting import findings
from streamcfsa.online.fitting.cycle.hold import Hold, clocks_of
from streamcfsa.online.fitting.cycle.lock import SPANS, Lock
from streamcfsa.online.fitting.panel import CYCLES, IDLE_SHARE, LAST, MODES, Panel, usable
from streamcfsa.online.fitting.period.search import Search, same_period
from streamcfsa.online.fitting.ration import ROUND, Ration
from streamcfsa.online.samples.history import History
from streamcfsa.online.samples.limits import limits_of
from streamcfsa.online.samples.missing import CHANCE, average
from streamcfsa.online.samples.slow import coverage
from streamcfsa.online.samples.spans import LONGEST_PAST, SHORTEST_SPAN
from streamcfsa.online.samples.trail import Trail
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Status
from streamcfsa.runtime.shapes import Count

# Samples between searches: the fewest just after a change, the most when nothing has happened.
QUICKEST_LOOK, SLOWEST_LOOK = 8, 96


class Learner(msgspec.Struct):
    """All that the estimator remembers besides its history."""

    lock: Lock
    panel: Panel
    coordinates: Coordinates
    cache: Trail | None
    framed: Count
    """When the coordinates were fitted."""
    round_at: Count = 0
    watch_at: Count = 0
    """When next to ask whether the fits are stale."""
    seek_at: Count = 0
    """When next to search, if there is no cycle."""
    ration: Ration = msgspec.field(default_factory=Ration)
    alarm: float = 0.0
    """A mismatch of the cycles above this calls for a round."""
    found: Status = Status()
    """The modes and the shares, as of the last round."""

    @classmethod
    def begin(cls, settings: Settings, history: History) -> Self | None:
        if (past := Past.fitted(history, 0, None)) is None:
            return None
        now = history.samples
        panel = Panel.empty(past.coordinates.rank, history.next_present(0), now - 1)
        return cls(Lock(settings, Search(settings)), panel, past.coordinates, None, now)

    @property
    def status(self) -> Status:
        found = self.found
        return msgspec.structs.replace(self.lock.status, modes=found.modes, experts=found.experts)

    @property
    def period(self) -> float:
        return (
            self.lock.hold.cycles.parts[0].period
            if self.lock.hold
            else (self.lock.lost or (1.0,))[0]
        )

    def look(self, history: History) -> Model | None:
        """Catch up with the history; return a model if there is a new one."""
        past, lock, panel = Past(history, self.coordinates, self.cache), self.lock, self.panel
        lock.follow(past)
        before = lock.hold
        if before and panel.experts[CYCLES]:
            panel.experts[CYCLES] = before.cycles
        model = None
        if history.next_present(panel.scored) < past.now:
            if alarmed := bool(lock.events) or self._is_alarmed(past):
                self.seek_at = 0
            if not lock.is_cyclic and past.now >= self._next_search():
                lock.seek(past)
                self.seek_at = past.now + self._look_spacing(past.now) * panel.pace // ROUND
            if alarmed or lock.events or past.now >= self.round_at:
                past, model = self._round(past, before)
        self.coordinates, self.cache = past.coordinates, past.cache
        return model

    def assume(self, history: History, status: Status) -> Model:
        """Take over the status that an earlier release found for these samples."""
        past, lock, now = Past(history, self.coordinates, self.cache), self.lock, history.samples
        period, start, before = status.period, status.transient or 0, lock.hold
        if period and period > 1 and not (lock.is_cyclic and same_period(self.period, period)):
            lock.hold = Hold.fit(
                past, max(start, now - round(SPANS * period)), clocks_of([period], now)
            )
        elif period == 1 or (not period and lock.is_cyclic):
            lock.hold = None
        lock.status, lock.start = (
            msgspec.structs.replace(status, periods=(period,) * bool(period)),
            start,
        )
        kept = lock.status
        past, model = self._round(past, before)
        lock.status, lock.events = kept, []
        self.coordinates, self.cache = past.coordinates, past.cache
        return model

    def next_look(self, now: int) -> int:
        lock, soonest = self.lock, float(self.round_at if self.round_at > now else math.inf)
        if lock.hold:
            soonest = min(soonest, lock.hold.detector.checked + lock.hold.cycles.block)
        if not lock.is_cyclic:
            search_at = self._next_search()
            soonest = min(
                soonest, now + self._look_spacing(now), search_at if search_at > now else math.inf
            )
        return int(max(soonest, now + 1))

    def _look_spacing(self, now: int) -> int:
        age = now - max(self.lock.changed, self.panel.changed)
        return min(max(age // SHORTEST_SPAN, QUICKEST_LOOK), SLOWEST_LOOK)

    def _next_search(self) -> float:
        """Rationed, since a lock that comes and goes costs a fit and two rounds each time."""
        due = min(self.seek_at, max(self.lock.search.next_check, self.lock.retry_at))
        return max(due, self.ration.urgent_at(self.panel.scored))

    def _is_alarmed(self, past: Past) -> bool:
        """Whether the stream has changed too much to wait for the next round."""
        hold, panel = self.lock.hold, self.panel
        # Cycles that forecast alone have nothing to cover for them while a round waits.
        if past.now < self.ration.urgent_at(panel.scored) and not panel.dormant:
            return False
        if hold and self.lock.is_cyclic:
            if self._is_surprised(past.now) or hold.detector.recent > self.alarm:
                return True
            if hold.cycles.is_rigid and panel.shares[CYCLES] > 1 - IDLE_SHARE:
                return False
        if past.now < self.watch_at:
            return False
        # A lock has its own watch on every block.
        longest = panel.pace // 4 if self.lock.is_cyclic else SLOWEST_LOOK
        waited = past.now - panel.scored
        self.watch_at = past.now + min(max(2 * QUICKEST_LOOK, waited // 4), longest)
        return panel.is_stale(past)

    def _is_surprised(self, now: int) -> bool:
        if (hold := self.lock.hold) is None:
            return False
        matters = hold.detector.surprised and self.panel.merits[CYCLES] > 1 / 3
        if hold.detector.doubt or not (matters or hold.has_strayed):
            return False
        first, last = hold.fitted
        rested = now - last >= max(hold.span(), min(last - first, FITTED_ROWS) // 8)
        return rested and now - self.panel.scored >= hold.span() // 2

    def _round(self, past: Past, before: Hold | None) -> tuple[Past, Model]:
        """Score, refit and weigh the experts. `before` is what held until this look."""
        now, lock, panel = past.now, self.lock, self.panel
        trail, surprised = usable(past), self._is_surprised(now)
        self.ration.charge(now)
        hold = lock.hold if lock.is_cyclic and lock.changed < now else None
        watch = hold.detector if hold else None
        calm = bool(watch and not (watch.doubt or watch.surprised) and panel.shares[CYCLES] > 1 / 3)
        inputs = past.history.inputs_from(trail.start)
        panel.score(trail, inputs, self.period, past.is_wide, calm)
        panel.pace = self.ration.pace(now, held=now - max(lock.changed, panel.changed))
        # A fit made just as the stream changes would take the change for noise.
        resumed = lock.changed + hold.span() if hold and hold.fitted[1] < lock.changed else 0
        changing = hold and (hold.detector.doubt or now - max(panel.changed, resumed) < hold.span())
        due = panel.is_due(CYCLES, now, self.period, max(lock.start, panel.changed)) or surprised
        refitted = bool(hold and due and not changing) and lock.refit(past, warm=True)
        clean = self._is_clean(now, before)
        # The experts' record is also void once a cycle has given way to a steady state.
        if clean or (lock.lost and lock.changed == now and lock.status.period == 1):
            panel.restart(lock.start, now)
        if reframed := None if changing else self._reframed(past, trail, clean):
            past, trail = reframed, usable(reframed)
            if not (lock.is_cyclic and lock.refit(past, warm=False)):
                lock.give_up(now)
        held = lock.hold if lock.is_cyclic and not changing else None
        panel.dormant = bool(held and self._leaves_only_noise(held) and not held.detector.surprised)
        # The harmonics of several cycles may collide, and leave a bias that looks white.
        panel.dormant &= len(lock.status.periods) == 1 or panel.shares[CYCLES] == 1
        panel.refit(trail, inputs, self.period, past.is_wide)
        if refitted or panel.fitted[MODES] == now:
            lines = findings.line_periods(panel, lock.settings)
            lock.review(past, lines, max(panel.changed, now - WINDOW))
        panel.seat(lock.hold.cycles if lock.hold else None, lock.hold.fitted[1] if lock.hold else 0)
        presumed = CYCLES if lock.is_cyclic else LAST
        # Errors may follow the phase of a cycle that is too loose to lock on.
        period = self.period if lock.hold else findings.strongest_period(panel)
        verdict, intervals = panel.judge(now, presumed, past.is_wide, period)
        modes = findings.modes_in_use(panel, past.coordinates, now)
        self.found = Status(modes=modes, experts=findings.shares(panel))
        detector = lock.hold.detector if lock.hold else None
        self.alarm = CHANCE * max(detector.recent, detector.usual) if detector else 0.0
        age = now - max(panel.changed, lock.start * lock.is_cyclic)
        self.watch_at = now + QUICKEST_LOOK
        self.round_at = max(
            now + panel.spacing(LAST, age, self.period), self.ration.routine_at(now)
        )
        young = len(trail.rows) < 2 * ROUND and not (lock.hold or lock.status.period)
        model = panel.model(past, trail, verdict, intervals or self._assumed(trail), young)
        return past, msgspec.structs.replace(model, limits=limits_of(past.history, self.period))

    def _leaves_only_noise(self, hold: Hold) -> bool:
        """Over a few turns, anything may look white."""
        return hold.is_white and not self.panel.outdoes(hold.noise)

    def _is_clean(self, now: int, before: Hold | None) -> bool:
        """Whether the cycles have just become so good that the experts' record is void."""
        if not (self.lock.is_cyclic and (hold := self.lock.hold) and self._leaves_only_noise(hold)):
            return False
        if self.lock.changed == now or before is None:
            return self.lock.changed == now
        regridded = hold.clocks[0].grid != before.clocks[0].grid and hold.is_exact
        return regridded or hold.gain_over(before.noise) > CHANCE

    def _reframed(self, past: Past, trail: Trail, clean: bool) -> Past | None:
        """New coordinates, if the old ones are outgrown or have seen too little of the regime."""
        now, panel, lock = past.now, self.panel, self.lock
        seen = max(self.framed - panel.changed, QUICKEST_LOOK)
        if coverage(past.history.present(np.arange(now - min(seen, FITTED_ROWS), now))) < 0.5:
            return None
        spacing = seen * (1 if lock.is_cyclic else 4)
        spacing = spacing if seen < 0.6 * FITTED_ROWS else min(8 * seen, 2 * LONGEST_PAST)
        stale = (clean or now - self.framed >= spacing) and lock.status.state != "lost"
        rested = not past.is_wide or now - self.framed >= min(seen, FITTED_ROWS) // 2
        if not ((stale and past.is_wide) or (rested and past.is_outgrown(trail.last(FITTED_ROWS)))):
            return None
        start = min(panel.changed, now - SHORTEST_SPAN) if lock.status.state == "locked" else 0
        if (new := Past.fitted(past.history, start, lock.status.period)) is None:
            return None
        old, frame = past.coordinates, new.coordinates
        offset = frame.encode(old.offset[None])[0]
        panel.reframe(offset, frame.encode(old.basis + frame.offset))
        self.framed = now
        return new

    def _assumed(self, trail: Trail) -> Intervals:
        """Before there are errors to go by: the cycle's own noise, or the steps of a walk."""
        if self.lock.hold and self.lock.is_cyclic:
            return Intervals.assumed(1.5 * self.lock.hold.noise, 0.0)
        steps = np.diff(trail.since(self.panel.changed - 2).last(SLOWEST_LOOK).rows, axis=0)
        return Intervals.assumed(average(steps**2, empty=1.0), float(not self.lock.status.period))
