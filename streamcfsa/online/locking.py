"""The states searching, locked and lost, and what leads from one to another."""

import math

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.evidence import span_of
from streamcfsa.online.hindsight import is_forgotten, later_start, same_period, shadowed_by_chaos
from streamcfsa.online.history import History
from streamcfsa.online.model import Model, Timing
from streamcfsa.online.refit import Refit, fit_aperiodic, fit_periodic, mismatch_at, window_length
from streamcfsa.online.schedule import Schedule
from streamcfsa.online.search import EVIDENCE_TO_RETURN, Found, Search, watched_columns
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.online.stillness import steady_since
from streamcfsa.online.watch import NEGLIGIBLE, Watch

# A lost cycle is given up after this many of its spans.
LOST_SPANS = 8
# Stillness this long is a steady state; four times as long after each time that it did not last.
STILL_SAMPLES, MOST_STILL_SAMPLES = 64, 4096
# A cycle has faded when a refit has this little evidence, or this share of its best confidence.
EVIDENCE_TO_STAY, FADED = 2.0, 0.4
# A cycle with less confidence than this may have passed for one by chance, and is tested again.
FAINT = 0.5
# A window that is mostly missing is refitted only if it holds this many spans.
THIN_SPANS = 4
# A refit may put the period this far outside the user's bounds.
BOUNDS_SLACK = 1e-3


class Cycle(msgspec.Struct):
    """A cycle that holds, or that held until lately."""

    start: int
    timing: Timing
    watch: Watch
    confidence: float
    """The highest that it has had."""

    @property
    def period(self) -> float:
        return self.watch.clock.period


class Locking(msgspec.Struct):
    """All that the estimator remembers besides its history."""

    settings: Settings
    search: Search
    schedule: Schedule = msgspec.field(default_factory=Schedule)
    status: Status = Status()
    model: Model | None = None
    events: list[Event] = []
    cycle: Cycle | None = None
    columns: Array = msgspec.field(default_factory=lambda: np.empty(0, np.intp))
    earliest: int = 0
    """The first sample that a lock may claim."""
    retry_at: int = 0
    """After a failed try at a lock, which is as costly as a refit."""
    still: int = STILL_SAMPLES

    def look(self, history: History) -> int:
        """Catch up with the history, and return when to look next."""
        now = history.samples
        if self.cycle and self.status.state == "locked":
            self._follow(history, self.cycle)
        else:
            self._seek(history)
        soonest = self.schedule.refit_at if self.schedule.refit_at > now else math.inf
        if self.cycle:
            soonest = min(soonest, self.cycle.watch.checked + self.cycle.timing.template.block)
        if not self.cycle or self.status.state != "locked":
            check_at = max(self.search.next_check(), self.retry_at)
            soonest = min(soonest, now + self.schedule.look_spacing(now), check_at)
        return int(max(soonest, now + 1))

    def _follow(self, history: History, cycle: Cycle) -> None:
        now, watch = history.samples, cycle.watch
        watch.advance(history, cycle.timing, lost=False)
        period = cycle.period
        if watch.broken:
            # The old model serves for half a span more, in case this is only a short fault.
            grace = span_of(period) / 2
            self._lose(now, f"the stream left its cycle of {period:.6g} samples", grace)
            return
        if not (watch.clock.grid or watch.doubt):
            self.status = msgspec.structs.replace(self.status, period=watch.period)
        truer = self.search.review(history, self.columns, period)
        if not (truer and self._try_lock(history, *truer)) and self.schedule.periodic_due(
            now, watch
        ):
            self._refit(history, cycle)

    def _refit(self, history: History, cycle: Cycle) -> None:
        now, period = history.samples, cycle.period
        if illusion := self._illusion(history, cycle):
            self._lose(now, f"the cycle of {period:.6g} samples is {illusion}", 0)
            # It is not worth waiting for, and must earn any new lock in full.
            self.cycle = None
            self.search.note_illusion()
            return
        length = window_length(history, period)
        if now - cycle.start < length:
            cycle.start = later_start(history, self.columns, cycle.start, period)
        window = np.arange(max(cycle.start, now - length), now)
        present = history.present(window)
        # After a long gap the old model knows more than what is left of the window.
        thin = present.mean() < 0.5 and present.sum() < THIN_SPANS * span_of(period)
        clock = cycle.watch.steady_clock
        refit = None if thin else fit_periodic(history, self.columns, cycle.start, period, clock)
        if refit is None:
            self.schedule.after_periodic(history, cycle.start, period, None)
        elif self._holds(refit, now) and (refit.current or cycle.watch.recent < NEGLIGIBLE):
            self._adopt(history, refit, cycle.start)
        else:
            self._lose(now, f"the cycle of {period:.6g} samples no longer fits", 0)

    def _illusion(self, history: History, cycle: Cycle) -> str | None:
        """What has passed for a cycle, now that there is more of it to judge by."""
        if shadowed_by_chaos(history, self.columns, cycle.period):
            return "a chaotic orbit"
        faint = self.status.confidence < FAINT
        if faint and is_forgotten(history, self.columns, cycle.start, cycle.period):
            return "a resonance in noise"
        return None

    def _seek(self, history: History) -> None:
        now, schedule = history.samples, self.schedule
        if due := schedule.aperiodic_due(history, self.columns):
            schedule.refit_at, self.columns = now, watched_columns(history)
        if self._resume(history) or self._find(history):
            return
        span = span_of(self.cycle.period if self.cycle else 1)
        if self.status.state == "lost" and now - schedule.changed >= LOST_SPANS * span:
            self.cycle = None
            self._enter(now, Status(), "no cycle has come back")
        if self.settings.shortest <= 1:
            self._judge_stillness(history, due)
        if now >= schedule.refit_at:
            start = self.earliest if self.status.state == "locked" else 0
            familiar = self.cycle.period if self.cycle else None
            self.model = fit_aperiodic(history, self.columns, start, familiar)
            schedule.after_aperiodic(history, self.columns)

    def _resume(self, history: History) -> bool:
        """Lock again if the stream is back on the lost cycle, in step with its clock."""
        if (cycle := self.cycle) is None:
            return False
        cycle.watch.advance(history, cycle.timing, lost=True)
        return not cycle.watch.doubt and self._try_lock(history, cycle.period, cycle.start, True)

    def _find(self, history: History) -> bool:
        now, changed, lost = history.samples, self.schedule.changed, None
        if self.cycle:
            lost = Found(self.cycle.period, changed - math.ceil(span_of(self.cycle.period)))
        # A fault must have passed before its own cycle can be found again.
        if now < max(self.retry_at, changed + lost.period if lost else 0):
            return False
        found = self.search.find(history, self.columns, lost)
        return bool(
            found and self._try_lock(history, found.period, max(found.start, self.earliest))
        )

    def _try_lock(self, history: History, period: float, start: int, resumed: bool = False) -> bool:
        now = history.samples
        if now < self.retry_at:
            return False
        chaotic = shadowed_by_chaos(history, self.columns, period)
        refit = None if chaotic else fit_periodic(history, self.columns, start, period)
        fresh = refit and (refit.current or resumed) and refit.evidence >= EVIDENCE_TO_RETURN
        if not (refit and fresh and self._holds(refit, now)):
            self.retry_at = now + math.ceil(span_of(period) / 2)
            return False
        self.schedule.disturbed = now - math.ceil(2 * span_of(period)) if self.cycle else None
        self._adopt(history, refit, start)
        self.schedule.changed, self.still = now, STILL_SAMPLES
        text = f"a cycle of {self.status.period:.6g} samples began at sample {start}"
        self._enter(now, self.status, text)
        return True

    def _holds(self, refit: Refit, now: int) -> bool:
        settings, period = self.settings, refit.model.clock.period
        if refit.mismatch > (settings.tolerance or math.inf):
            self.earliest = max(self.earliest, now - math.ceil(2 * span_of(period)))
            return False
        shortest, longest = settings.shortest, settings.longest
        allowed = shortest * (1 - BOUNDS_SLACK) <= period <= longest * (1 + BOUNDS_SLACK)
        faded = refit.confidence < FADED * self._best_confidence(refit)
        return allowed and refit.evidence >= EVIDENCE_TO_STAY and not faded

    def _best_confidence(self, refit: Refit) -> float:
        same = self.cycle and same_period(refit.model.clock.period, self.cycle.period)
        return max(refit.confidence, self.cycle.confidence if self.cycle and same else 0)

    def _adopt(self, history: History, refit: Refit, start: int) -> None:
        self.cycle = Cycle(start, refit.timing, refit.watch, self._best_confidence(refit))
        self.model = refit.model
        self.status = Status("locked", refit.watch.period, start, refit.mismatch, refit.confidence)
        self.schedule.after_periodic(history, start, self.cycle.period, refit)

    def _judge_stillness(self, history: History, thoroughly: bool) -> None:
        """A steady state is a lock of period 1, under which the search goes on."""
        now, steady = history.samples, self.status.state == "locked"
        recent = min(STILL_SAMPLES if steady else self.still, history.capacity)
        if steady and thoroughly:
            recent = min(now - self.earliest, MOST_STILL_SAMPLES, history.capacity)
        wait = max(recent, span_of(self.cycle.period) if self.cycle else 0)
        turn = now - self.schedule.changed >= wait and now % recent < self.schedule.look_spacing(
            now
        )
        if not (steady or turn):
            return
        first = max(history.oldest, now - (recent if steady else 8 * recent))
        values = history.take(first, now, self.columns)
        if np.isnan(values[-recent:]).all(axis=1).mean() > 0.5:
            return
        since = steady_since(values, recent, self.settings.tolerance, at_rest=steady)
        if steady and since is None:
            self.still = min(4 * self.still, MOST_STILL_SAMPLES)
            self._lose(now, "the stream left its steady state", 0)
        elif not steady and since is not None:
            self._settle(history, first + since, np.arange(now - recent, now))

    def _settle(self, history: History, start: int, still_times: Array) -> None:
        now, model = history.samples, fit_aperiodic(history, self.columns, start, None)
        if model is None:
            return
        mismatch = mismatch_at(history, model, still_times, np.zeros(len(still_times)))
        if mismatch <= (self.settings.tolerance or math.inf):
            self.model, self.cycle, self.earliest = model, None, start
            self.schedule = Schedule(changed=now, refit_at=now + len(still_times))
            status = Status("locked", 1.0, start, mismatch, 1.0)
            self._enter(now, status, f"a steady state began at sample {start}")

    def _lose(self, now: int, why: str, grace: float) -> None:
        if self.cycle:
            self.search.note_loss((now - self.schedule.changed) / span_of(self.cycle.period))
            self.cycle.watch.distrust()
            if self.search.false_starts and self.model and self.model.carry.is_noiseless:
                # No noise broke this brief lock: chaos shadowed a cycle, not worth waiting for.
                self.cycle = None
        else:
            # A longer cycle may hold the stillness that has just ended.
            self.earliest = 0
        self.schedule = Schedule(changed=now, refit_at=now + math.ceil(grace))
        self._enter(now, Status("lost"), why)

    def _enter(self, now: int, status: Status, text: str) -> None:
        self.status = status
        self.events.append(Event(status.state, now - 1, text))
