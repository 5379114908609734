"""The slow half of the method: it decides when there is a cycle, and when to refit it."""

import math
import os
from typing import Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model import arrays
from streamcfsa.model.archive import read_archive, write_archive
from streamcfsa.model.arrays import Array
from streamcfsa.online.evidence import span_of, steady_since
from streamcfsa.online.fit import Fit, Model, Timing
from streamcfsa.online.history import MOST_ROWS, History
from streamcfsa.online.packing import pack, unpack
from streamcfsa.online.refit import fit_aperiodic, fit_periodic, mismatch_at, window_length
from streamcfsa.online.search import EVIDENCE_TO_RETURN, Search, watched_columns
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.online.watch import Watch

FORMAT_VERSION = 1
# The default budget is exceeded rather than hold fewer states than this.
DEFAULT_MEGABYTES, DEFAULT_FEWEST_ROWS = 256.0, 1024
FEWEST_ROWS = 64
# Samples between searches: the fewest just after a change, the most when nothing has happened.
QUICKEST_LOOK, SLOWEST_LOOK = 8, 32
# A locked model is refitted when its window has grown by this share, until that is full.
GROWTH = 0.3
# A model without a cycle is refitted when its window has doubled, or after this many samples.
APERIODIC_SPACING = 512
# Surprises bring refits forward, but not to closer than this share of the window.
CLOSEST_REFITS = 1 / 16
# A lost cycle is given up after this many of its spans.
LOST_SPANS = 8
# Stillness this long is a steady state; twice as long after each time that it did not last.
STILL_SAMPLES, MOST_STILL_SAMPLES = 64, 2048


class Lock(msgspec.Struct):
    """A cycle that holds, or that held until lately."""

    start: int
    timing: Timing
    watch: Watch


class Progress(msgspec.Struct):
    """Everything that a saved estimator needs besides its history."""

    search: Search
    fit: Fit | None = None
    status: Status = Status()
    lock: Lock | None = None
    columns: Array | None = None
    changed: int = 0
    """When the state last changed."""
    regime: int = 0
    """The earliest sample that a fit may use."""
    fitted: int = 0
    refit_at: int = 0
    look_at: int = QUICKEST_LOOK
    still: int = STILL_SAMPLES
    limited: bool = False
    is_complex: bool = False


class Estimator:
    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings = settings or Settings()
        fewest = FEWEST_ROWS if settings.memory_mb else DEFAULT_FEWEST_ROWS
        self.history = History(settings.memory_mb or DEFAULT_MEGABYTES, fewest)
        self._at = Progress(Search(settings))
        self._events: list[Event] = []
        self._model: Model | None = None

    @property
    def samples(self) -> int:
        return self.history.samples

    @property
    def fit(self) -> Fit | None:
        return self._at.fit

    @property
    def status(self) -> Status:
        return self._at.status

    def update(self, state: ArrayLike) -> Fit | None:
        """Take one state; return a fit if there is a new model or a change of state."""
        self.history.append(state)
        return self._think() if self.history.samples >= self._at.look_at else None

    def skip(self, count: int) -> Fit | None:
        """Take `count` missing states."""
        self.history.skip(arrays.count(count, "count"))
        due = self.history.channels and self.history.samples >= self._at.look_at
        return self._think() if due else None

    def save(self, path: str | os.PathLike[str], events: tuple[Event, ...] = ()) -> None:
        history = self.history
        rows = (
            history.take(history.oldest, history.samples) if history.channels else np.empty((0, 0))
        )
        saved = Saved(self._at, history.samples, history.is_complex, rows, events)
        write_archive(path, "OnlineCFSA", FORMAT_VERSION, *pack(saved))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return cls.load_with_events(path)[0]

    @classmethod
    def load_with_events(cls, path: str | os.PathLike[str]) -> tuple[Self, tuple[Event, ...]]:
        _, meta, stored = read_archive(path, "OnlineCFSA", FORMAT_VERSION)
        try:
            saved = unpack(Saved, meta, stored)
            if fit := saved.progress.fit:
                fit.check()
            if saved.rows.ndim != 2 or len(saved.rows) > saved.samples:
                raise InputError("damaged model: its history has the wrong shape")
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        estimator = cls(saved.progress.search.settings)
        estimator._at, estimator._model = saved.progress, fit.model if fit else None
        estimator.history.samples = saved.samples
        if channels := saved.rows.shape[1] // (1 + saved.is_complex):
            estimator.history.reshape(channels, saved.is_complex)
            estimator.history.restore(saved.rows)
        return estimator, saved.events

    def _think(self) -> Fit | None:
        at, history = self._at, self.history
        if at.is_complex != history.is_complex:
            at.is_complex, at.columns, at.lock, self._model = True, None, None, None
            at.status, at.refit_at = Status(), 0
        # Extreme values may overflow; a model that is not finite is never published.
        with np.errstate(all="ignore"):
            if at.lock and at.status.state == "locked":
                self._follow(at.lock)
            else:
                self._seek()
        self._mention_limit()
        at.look_at = self._next_look()
        if not self._events and self._model is (at.fit and at.fit.model):
            return None
        version = at.fit.version + 1 if at.fit else 1
        events, self._events = tuple(self._events), []
        shape = history.channels, history.is_complex
        at.fit = Fit(version, history.samples, *shape, at.status, events, self._model)
        return at.fit

    def _follow(self, lock: Lock) -> None:
        at, now, watch = self._at, self.samples, lock.watch
        watch.advance(self.history, lock.timing, lost=False)
        period = 1 / watch.clock.rate
        if watch.broken:
            self._lose(f"the stream left its cycle of {period:.6g} samples", span_of(period))
            return
        if not watch.clock.grid and not watch.doubt:
            at.status = msgspec.structs.replace(at.status, period=period)
        truer = at.search.review(self.history, lock.timing.columns, period)
        if truer and self._lock_on(*truer, announce=True):
            return
        soonest = max(span_of(period), CLOSEST_REFITS * self._window(lock.start, period))
        due = now >= at.refit_at or (watch.surprised and now >= at.fitted + soonest)
        if due and self._lock_on(period, lock.start, announce=False) is False:
            self._lose(f"the cycle of {period:.6g} samples no longer fits", 0)

    def _seek(self) -> None:
        at, now = self._at, self.samples
        if at.columns is None or now >= at.refit_at:
            at.columns = watched_columns(self.history)
        familiar = None
        if at.lock:
            familiar = 1 / at.lock.watch.clock.rate
            at.lock.watch.advance(self.history, at.lock.timing, lost=True)
            if not at.lock.watch.doubt and self._lock_on(familiar, at.lock.start, announce=True):
                return
        # A fault must have passed before the same cycle can be found again.
        settled = not at.lock or now - at.changed >= (familiar or 0)
        found = at.search.find(self.history, at.columns, familiar) if settled else None
        if found and self._lock_on(found.period, max(found.start, at.regime), announce=True):
            return
        if at.status.state == "lost" and now - at.changed >= LOST_SPANS * span_of(familiar or 1):
            at.lock = None
            self._enter(Status(), "the cycle did not come back")
        if not self._judge_stillness(at.columns) and now >= at.refit_at:
            self._fit_aperiodic(at.columns, at.regime)

    def _lock_on(self, period: float, start: int, announce: bool) -> bool | None:
        """Whether the cycle could be fitted and holds; None if there is too little to tell."""
        at, now, tolerance = self._at, self.samples, self.settings.tolerance
        assert at.columns is not None
        at.fitted = now
        refit = fit_periodic(self.history, at.columns, start, period)
        if refit is None or not self._is_finite(refit.model) or refit.model.timing is None:
            if not announce:
                at.refit_at = now + math.ceil(span_of(period))
            return None
        clock = refit.model.clock
        period = clock.grid / round(clock.rate * clock.grid) if clock.grid else 1 / clock.rate
        allowed = (
            self.settings.shortest * (1 - 1e-3) <= period <= self.settings.longest * (1 + 1e-3)
        )
        if tolerance and refit.mismatch > tolerance:
            at.regime = max(at.regime, now - math.ceil(2 * span_of(period)))
            return False
        if (
            not allowed
            or (announce and not refit.current)
            or refit.evidence < EVIDENCE_TO_RETURN / 2
        ):
            return False
        self._model, at.lock = refit.model, Lock(start, refit.model.timing, refit.watch)
        window = self._window(start, period)
        at.refit_at = now + math.ceil(
            window * (1 if now - start > window and refit.model.carry.idle else GROWTH)
        )
        at.still = STILL_SAMPLES
        status = Status("locked", period, start, refit.mismatch, refit.confidence)
        if announce:
            self._enter(status, f"a cycle of {period:.6g} samples began at sample {start}")
        at.status = status
        return True

    def _judge_stillness(self, columns: Array) -> bool:
        """Enter or leave the steady state; return whether that published anything."""
        at, now, history = self._at, self.samples, self.history
        steady = at.status.state == "locked"
        if self.settings.shortest > 1 or now - history.oldest < min(at.still, history.capacity):
            return False
        recent = at.still
        if steady and now >= at.refit_at:
            recent = min(now - at.regime, MOST_STILL_SAMPLES)
        elif not steady and now % STILL_SAMPLES >= self._look_spacing():
            return False
        first = max(history.oldest, now - (recent if steady else 8 * recent))
        values = history.take(first, now, columns)
        if steady and np.isnan(values).all(axis=1).mean() > 0.5:
            return False
        since = steady_since(values, recent, self.settings.tolerance, at_rest=steady)
        if since is None:
            if steady:
                at.still = min(2 * at.still, MOST_STILL_SAMPLES)
                self._lose("the stream left its steady state", 0)
            return steady
        if steady or (at.lock and now - at.changed < span_of(1 / at.lock.watch.clock.rate)):
            return False
        self._fit_aperiodic(columns, first + since)
        if self._model is None:
            return True
        times = np.arange(now - min(recent, history.capacity), now)
        mismatch = mismatch_at(history, self._model, times, np.zeros(len(times)), len(times))
        if mismatch <= (self.settings.tolerance or math.inf):
            at.regime, at.lock = first + since, None
            status = Status("locked", 1.0, at.regime, mismatch, 1.0)
            self._enter(status, f"a steady state began at sample {at.regime}")
        return True

    def _fit_aperiodic(self, columns: Array, start: int) -> None:
        at, now = self._at, self.samples
        familiar = 1 / at.lock.watch.clock.rate if at.lock else None
        model = fit_aperiodic(self.history, columns, start, familiar)
        self._model = model if model and self._is_finite(model) else None
        at.refit_at = now + min(max(now - at.changed, QUICKEST_LOOK), APERIODIC_SPACING)

    def _lose(self, why: str, span: float) -> None:
        """The old model serves for half a span more, in case this is only a short fault."""
        self._at.refit_at = self.samples + math.ceil(span / 2)
        if self._at.lock:
            self._at.lock.watch.distrust()
        self._enter(Status("lost"), why)

    def _enter(self, status: Status, text: str) -> None:
        at = self._at
        if status.state != "searching":
            at.changed = self.samples
        at.status = status
        self._events.append(Event(status.state, self.samples - 1, text))

    def _mention_limit(self) -> None:
        at, history = self._at, self.history
        longest = history.capacity // 2
        binds = history.samples >= history.capacity and at.status.state == "searching"
        if at.limited or history.capacity == MOST_ROWS or longest >= self.settings.longest:
            return
        if binds or self.settings.max_period:
            at.limited = True
            text = (
                f"{history.capacity * history.width * 8e-6:.3g} MB holds {history.capacity} states, "
                f"so a period above {longest} samples cannot be found; raise memory_mb for that"
            )
            self._events.append(Event("limited", self.samples - 1, text))

    def _next_look(self) -> int:
        at, now = self._at, self.samples
        soonest = math.inf
        if at.lock:
            soonest = at.lock.watch.checked + at.lock.timing.template.block
        if at.status.state != "locked" or not at.lock:
            soonest = min(soonest, now + self._look_spacing(), at.search.next_check())
        return int(max(min(soonest, at.refit_at), now + 1))

    def _look_spacing(self) -> int:
        return min(max((self.samples - self._at.changed) // 16, QUICKEST_LOOK), SLOWEST_LOOK)

    def _window(self, start: int, period: float) -> int:
        return min(self.samples - start, window_length(self.history, period))

    def _is_finite(self, model: Model) -> bool:
        history = self.history
        try:
            Fit(
                0, history.samples, history.channels, history.is_complex, Status(), (), model
            ).check()
        except InputError:
            return False
        return True


class Saved(msgspec.Struct):
    progress: Progress
    samples: int
    is_complex: bool
    rows: Array
    events: tuple[Event, ...]
