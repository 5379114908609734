"""The states searching, locked and lost: when each begins, and when the model is refitted."""

import math

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.coordinates import Scaled
from streamcfsa.online.evidence import span_of
from streamcfsa.online.history import History
from streamcfsa.online.model import Model, Timing
from streamcfsa.online.refit import (
    Refit,
    fit_aperiodic,
    fit_periodic,
    is_wide,
    mismatch_at,
    window_length,
)
from streamcfsa.online.search import (
    EVIDENCE_TO_RETURN,
    Found,
    Search,
    later_start,
    same_period,
    watched_columns,
)
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.online.stillness import steady_since
from streamcfsa.online.watch import NEGLIGIBLE, Watch

# Samples between searches: the fewest just after a change, the most when nothing has happened.
QUICKEST_LOOK, SLOWEST_LOOK = 8, 32
# A locked model is refitted when its window has grown by this share, until that is full...
GROWTH = 0.3
# ...and then after this many windows: (narrow, wide) for white residuals, and for others.
SETTLED_SPACING, RESTLESS_SPACING = (2.0, 3.0), (0.3, 1.5)
# Surprises bring refits forward, but not to closer than this share of the window.
CLOSEST_REFITS = 1 / 16
# A model without a cycle is refitted after (narrow, wide) times its age, or this many samples...
APERIODIC_GROWTH, APERIODIC_SPACING = (1, 3), 512
# ...or after as few as these, once the stream is this many of its half ranges out.
CLOSEST_APERIODIC, OUTGROWN = (32, 128), 1.5
# A lost cycle is given up after this many of its spans.
LOST_SPANS = 8
# Stillness this long is a steady state; four times as long after each time that it did not last.
STILL_SAMPLES, MOST_STILL_SAMPLES = 64, 4096
# A cycle has faded when a refit has this little evidence, or this share of its best confidence.
EVIDENCE_TO_STAY, FADED = 2.0, 0.4
# Chaos repeats loosely, though its next step is foreseen to this share of the residual variance.
LOOSE, NOISELESS = 0.85, 0.005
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
    """All that the estimator remembers besides its history. Times are sample counts."""

    settings: Settings
    search: Search
    status: Status = Status()
    model: Model | None = None
    events: list[Event] = []
    cycle: Cycle | None = None
    columns: Array = msgspec.field(default_factory=lambda: np.empty(0, np.intp))
    seen: Scaled | None = None
    """The watched columns' range at the last fit without a cycle."""
    changed: int = 0
    """When the lock was last gained or lost."""
    disturbed: int | None = None
    """When the stream last changed; refits are frequent after that."""
    earliest: int = 0
    """The first sample that a fit may use."""
    fitted: int = 0
    refit_at: int = 0
    retry_at: int = 0
    still: int = STILL_SAMPLES

    def look(self, history: History) -> int:
        """Catch up with the history, and return when to look next."""
        now = history.samples
        if self.cycle and self.status.state == "locked":
            self._follow(history, self.cycle)
        else:
            self._seek(history)
        soonest = self.refit_at if self.refit_at > now else math.inf
        if self.cycle:
            soonest = min(soonest, self.cycle.watch.checked + self.cycle.timing.template.block)
        if not self.cycle or self.status.state != "locked":
            soonest = min(soonest, now + self._look_spacing(now), self.search.next_check())
        return int(max(soonest, now + 1))

    def _follow(self, history: History, cycle: Cycle) -> None:
        now, watch = history.samples, cycle.watch
        watch.advance(history, cycle.timing, lost=False)
        period, span = cycle.period, span_of(cycle.period)
        if watch.broken:
            # The old model serves for half a span more, in case this is only a short fault.
            self._lose(now, f"the stream left its cycle of {period:.6g} samples", span / 2)
            return
        if not (watch.clock.grid or watch.doubt):
            self.status = msgspec.structs.replace(self.status, period=watch.period)
        truer = self.search.review(history, cycle.timing.columns, period)
        if truer and self._try_lock(history, *truer):
            return
        if watch.doubt and self.refit_at <= now < self.refit_at + span:
            # A fit made just as the stream changes would take the change for noise.
            return
        if now < self.refit_at:
            if not watch.surprised or now < self.fitted + self._closest(history, cycle):
                return
            self.disturbed = now
        if now - cycle.start < window_length(history, period):
            cycle.start = later_start(history, cycle.timing.columns, cycle.start, period)
        refit = fit_periodic(history, cycle.timing.columns, cycle.start, period, watch.steady_clock)
        if refit is None:
            self.fitted, self.refit_at = now, now + self._closest(history, cycle)
        elif self._holds(refit, now) and (refit.current or watch.recent < NEGLIGIBLE):
            self._adopt(history, refit, cycle.start)
        else:
            self._lose(now, f"the cycle of {period:.6g} samples no longer fits", 0)

    def _seek(self, history: History) -> None:
        now, cycle = history.samples, self.cycle
        if self._outgrown(history):
            self.refit_at = now
        if now >= self.refit_at:
            self.columns = watched_columns(history)
        if cycle:
            cycle.watch.advance(history, cycle.timing, lost=True)
            if not cycle.watch.doubt and self._try_lock(history, cycle.period, cycle.start, True):
                return
        familiar = cycle.period if cycle else None
        # A fault must have passed before its own cycle can be found again.
        if now >= max(self.retry_at, self.changed + (familiar or 0)):
            lost = (
                Found(familiar, self.changed - math.ceil(span_of(familiar))) if familiar else None
            )
            found = self.search.find(history, self.columns, lost)
            if found and self._try_lock(history, found.period, max(found.start, self.earliest)):
                return
        waited = (now - self.changed) / span_of(familiar or 1)
        if self.status.state == "lost" and waited >= LOST_SPANS:
            self.cycle = None
            self._enter(now, Status(), "no cycle has come back")
        if self.settings.shortest <= 1:
            self._judge_stillness(history)
        if now >= self.refit_at:
            self._fit_aperiodic(history)

    def _try_lock(self, history: History, period: float, start: int, resumed: bool = False) -> bool:
        now = history.samples
        if now < self.retry_at:
            return False
        refit = fit_periodic(history, self.columns, start, period)
        fresh = refit and (refit.current or resumed) and refit.evidence >= EVIDENCE_TO_RETURN
        if not (refit and fresh and self._holds(refit, now)):
            self.retry_at = now + math.ceil(span_of(period) / 2)
            return False
        self.disturbed = now - math.ceil(2 * span_of(period)) if self.cycle else None
        self._adopt(history, refit, start)
        self.changed, self.still = now, STILL_SAMPLES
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
        carry = refit.model.carry
        noise = np.median(carry.variances[0] / (carry.power + 1e-300))
        chaotic = refit.confidence < LOOSE and noise < NOISELESS
        return allowed and refit.evidence >= EVIDENCE_TO_STAY and not (faded or chaotic)

    def _best_confidence(self, refit: Refit) -> float:
        same = self.cycle and same_period(refit.model.clock.period, self.cycle.period)
        return max(refit.confidence, self.cycle.confidence if self.cycle and same else 0)

    def _adopt(self, history: History, refit: Refit, start: int) -> None:
        now, period = history.samples, refit.model.clock.period
        self.cycle = Cycle(start, refit.timing, refit.watch, self._best_confidence(refit))
        self.model, self.seen = refit.model, None
        self.status = Status("locked", refit.watch.period, start, refit.mismatch, refit.confidence)
        window = window_length(history, period)
        if (now - start) * (1 + GROWTH / 2) < window or refit.settled < window / 2:
            spacing = max(GROWTH * refit.settled, self._closest(history, self.cycle))
        else:
            spacings = SETTLED_SPACING if refit.model.carry.idle else RESTLESS_SPACING
            spacing = window * spacings[is_wide(history)]
        if not refit.current:
            spacing = self._closest(history, self.cycle)
        if self.disturbed is not None:
            spacing = min(
                spacing, max(now - self.disturbed, 2 * self._closest(history, self.cycle))
            )
        self.fitted, self.refit_at = now, now + math.ceil(spacing)

    def _closest(self, history: History, cycle: Cycle) -> int:
        window = min(history.samples - cycle.start, window_length(history, cycle.period))
        return math.ceil(max(span_of(cycle.period), CLOSEST_REFITS * window))

    def _judge_stillness(self, history: History) -> None:
        """A steady state is a lock of period 1, under which the search goes on."""
        now, steady = history.samples, self.status.state == "locked"
        recent = min(STILL_SAMPLES if steady else self.still, history.capacity)
        if steady and now >= self.refit_at:
            recent = min(now - self.earliest, MOST_STILL_SAMPLES, history.capacity)
        waited = now - self.changed >= max(recent, span_of(self.cycle.period) if self.cycle else 0)
        if not steady and not (waited and now % recent < self._look_spacing(now)):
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
            self.model, self.cycle, self.earliest, self.changed = model, None, start, now
            self.refit_at = now + len(still_times)
            status = Status("locked", 1.0, start, mismatch, 1.0)
            self._enter(now, status, f"a steady state began at sample {start}")

    def _fit_aperiodic(self, history: History) -> None:
        now, familiar = history.samples, self.cycle.period if self.cycle else None
        start = self.earliest if self.status.state == "locked" else 0
        self.model = fit_aperiodic(history, self.columns, start, familiar)
        age = max(now - self.changed, QUICKEST_LOOK) * APERIODIC_GROWTH[is_wide(history)]
        self.fitted, self.refit_at = now, now + min(age, APERIODIC_SPACING)
        lately = history.take(max(now - APERIODIC_SPACING, history.oldest), now, self.columns)
        self.seen = Scaled.of(lately)

    def _outgrown(self, history: History) -> bool:
        """Whether a stream without a cycle has left the range on which its model was fitted."""
        now, closest = history.samples, CLOSEST_APERIODIC[is_wide(history)]
        if self.seen is None or self.status.state == "locked" or now < self.fitted + closest:
            return False
        newest = self.seen.encode(history.take(now - QUICKEST_LOOK, now, self.columns))
        return bool(np.count_nonzero(abs(newest) > OUTGROWN) > newest.shape[1])

    def _lose(self, now: int, why: str, grace: float) -> None:
        held, self.changed, self.refit_at = now - self.changed, now, now + math.ceil(grace)
        if self.cycle:
            self.search.note_loss(held / span_of(self.cycle.period))
            self.cycle.watch.distrust()
        else:
            # A longer cycle may hold the stillness that has just ended.
            self.earliest = 0
        self._enter(now, Status("lost"), why)

    def _enter(self, now: int, status: Status, text: str) -> None:
        self.status = status
        self.events.append(Event(status.state, now - 1, text))

    def _look_spacing(self, now: int) -> int:
        return min(max((now - self.changed) // 16, QUICKEST_LOOK), SLOWEST_LOOK)
