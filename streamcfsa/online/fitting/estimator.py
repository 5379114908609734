"""The slow half of the method: it keeps the history, and publishes each new fit."""

import os
from collections.abc import Callable, Iterator
from typing import Annotated, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model import arrays
from streamcfsa.model.archive import read_archive, write_archive
from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.coordinates import Scaled
from streamcfsa.online.channels.past import FITTED_ROWS
from streamcfsa.online.fit import Fit, Model, lengths
from streamcfsa.online.fitting.learner import QUICKEST_LOOK, Learner
from streamcfsa.online.samples.history import FEWEST_ROWS, MOST_ROWS, History
from streamcfsa.online.samples.spans import LONGEST_PAST
from streamcfsa.online.samples.states import checked_block
from streamcfsa.online.saved import format1
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.runtime.packing import pack, unpack
from streamcfsa.runtime.shapes import Count, Shape, check

FORMAT_VERSION = 2
# The default budget is exceeded rather than hold fewer states than this.
DEFAULT_MEGABYTES, DEFAULT_FEWEST_ROWS = 200.0, 1024
KEPT_EVENTS = 256


class Progress(msgspec.Struct):
    settings: Settings
    learner: Learner | None = None
    fit: Fit | None = None
    status: Status = Status()
    events: tuple[Event, ...] = ()
    look_at: Count = QUICKEST_LOOK
    limit_mentioned: bool = False


class Saved(msgspec.Struct):
    progress: Progress
    samples: Count
    capacity: Count
    is_complex: bool
    rows: Annotated[Array, Shape("time width", gaps=True)]


class Estimator:
    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings = settings or Settings()
        fewest = FEWEST_ROWS if settings.memory_mb else DEFAULT_FEWEST_ROWS
        self.history = History(settings.memory_mb or DEFAULT_MEGABYTES, fewest)
        self._progress = Progress(settings)

    @property
    def samples(self) -> int:
        return self.history.samples

    @property
    def fit(self) -> Fit | None:
        return self._progress.fit

    @property
    def status(self) -> Status:
        return self._progress.status

    @property
    def events(self) -> tuple[Event, ...]:
        return self._progress.events

    def update(self, state: ArrayLike) -> Fit | None:
        """Take one state; return a fit if there is a new model."""
        self.history.append(state)
        return self._look() if self.history.samples >= self._progress.look_at else None

    def update_many(self, block: ArrayLike) -> list[Fit]:
        """As `update` for each row; a bad row raises InputError before any is taken."""
        return list(self.fits_after(checked_block(block, self.history.channels), lambda _: None))

    def fits_after(self, states: Array, before: Callable[[int], None]) -> Iterator[Fit]:
        """Take checked states. `before` is told the length of each run before it is stored."""
        history = self.history
        while len(states):
            self._skim(states)
            count = min(self._progress.look_at - history.samples, history.capacity, len(states))
            before(count := max(count, 1))
            history.extend(states[:count])
            states = states[count:]
            if history.samples >= self._progress.look_at and (fit := self._look()):
                yield fit

    def skip(self, count: int) -> Fit | None:
        """Take `count` missing states."""
        if arrays.count(count, "count") + self.samples > 2**52:
            raise InputError(f"cannot skip {count} samples: a stream has at most 2**52")
        self.history.skip(int(count))
        due = self.history.channels and self.history.samples >= self._progress.look_at
        return self._look() if due else None

    def save(self, path: str | os.PathLike[str]) -> None:
        history = self.history
        saved = Saved(
            self._progress, history.samples, history.capacity, history.is_complex, history.ring()
        )
        write_archive(path, "OnlineCFSA", FORMAT_VERSION, *pack(saved))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        version, meta, stored = read_archive(path, "OnlineCFSA", FORMAT_VERSION)
        try:
            if version == 1:
                return cls._migrated(unpack(format1.Saved, meta, stored))
            saved = unpack(Saved, meta, stored)
            estimator, progress = cls(saved.progress.settings), saved.progress
            estimator.history.resume(saved.rows, saved.samples, saved.capacity, saved.is_complex)
            if progress.fit:
                progress.fit.check()
            if learner := progress.learner:
                check(learner, **lengths(learner.coordinates, len(learner.coordinates.offset)))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        estimator._progress = progress
        return estimator

    @classmethod
    def _migrated(cls, saved: format1.Saved) -> Self:
        """Learns anew from the stored states, and keeps what had been found in them."""
        old = saved.progress
        estimator, stored = cls(old.locking.settings), cls(old.locking.settings).history
        stored.resume(saved.rows, saved.samples, saved.capacity, saved.is_complex)
        estimator.history.skip(stored.oldest)
        if stored.channels:
            states = stored.states(stored.take(stored.oldest, stored.samples))
            early, late = np.split(states, [max(len(states) - format1.RELEARNED_ROWS, 0)])
            estimator.history.extend(early)
            estimator.update_many(late)
        estimator.history.skip(saved.samples - estimator.samples)
        progress = estimator._progress
        if learner := progress.learner:
            with np.errstate(all="ignore"):
                estimator._publish(learner, learner.assume(estimator.history, old.locking.status))
        progress.events, progress.limit_mentioned = old.events, old.limit_mentioned
        return estimator

    def _skim(self, states: Array) -> None:
        """Judge the coming states in one go, and put off the next look while all is quiet."""
        learner, history = self._progress.learner, self.history
        hold = learner.lock.hold if learner and learner.lock.is_cyclic else None
        if not (
            learner and hold and hold.cycles.is_rigid and isinstance(learner.coordinates, Scaled)
        ):
            return
        coming = states[: min(learner.round_at - 1 - history.samples, LONGEST_PAST)]
        turning = len(learner.coordinates.offset) != history.width or coming.dtype != float
        if learner.round_at <= history.samples or (turning and not history.is_complex):
            return
        if len(coming) > 2 * hold.cycles.block and not (
            hold.detector.doubt or hold.detector.surprised
        ):
            rows = [history.take(hold.detector.checked, history.samples), history.rows(coming)]
            with np.errstate(all="ignore"):
                hold.detector.skim(learner.coordinates.encode(np.concatenate(rows)), hold.cycles)
            self._progress.look_at = learner.next_look(history.samples)

    # Extreme values may overflow; a model that is not finite is never published.
    @np.errstate(all="ignore")
    def _look(self) -> Fit | None:
        progress, history = self._progress, self.history
        learner = progress.learner
        if learner is None or len(learner.coordinates.offset) != history.width:
            learner = progress.learner = Learner.begin(self.settings, history)
        if learner is None:
            progress.look_at = history.samples + QUICKEST_LOOK
            return None
        model = learner.look(history)
        progress.look_at = learner.next_look(history.samples)
        if not self.settings.memory_mb and history.budget < 4 * DEFAULT_FEWEST_ROWS:
            # Each row is costly: a cycle needs only its window, and a search the whole budget.
            window = max(FITTED_ROWS, round(6 * learner.period))
            history.use(window if learner.lock.hold else history.budget)
        if not progress.limit_mentioned:
            self._mention_limit(learner)
        if model or learner.lock.events:
            return self._publish(learner, model)
        if learner.lock.status.period != progress.status.period:
            progress.status = learner.status
        return None

    def _publish(self, learner: Learner, model: Model | None) -> Fit:
        progress, history, last = self._progress, self.history, self._progress.fit
        events, learner.lock.events = tuple(learner.lock.events), []
        progress.status, progress.events = learner.status, (progress.events + events)[-KEPT_EVENTS:]
        version, shape = last.version + 1 if last else 1, (history.channels, history.is_complex)
        fit = Fit(version, history.samples, *shape, progress.status, events, model)
        if model is None and last and last.is_complex == history.is_complex:
            fit = msgspec.structs.replace(fit, model=last.model)
        try:
            fit.check()
        except InputError:
            fit, progress.learner = msgspec.structs.replace(fit, model=None), None
        progress.fit = fit
        return fit

    def _mention_limit(self, learner: Learner) -> None:
        """Say so when the memory is full with no cycle found, or cannot hold `max_period`."""
        history, longest, status = self.history, self.history.budget // 2, learner.lock.status
        full = history.samples >= history.budget and (status.period or 1) == 1
        if history.budget == MOST_ROWS or longest >= self.settings.longest:
            self._progress.limit_mentioned = True
        elif self.settings.max_period or (full and status.state != "lost"):
            self._progress.limit_mentioned = True
            text = (
                f"{history.budget * history.width * 8e-6:.3g} MB holds {history.budget} "
                f"states, so a period above {longest} samples cannot be found; raise memory_mb"
            )
            learner.lock.events.append(Event("limited", self.samples - 1, text))
