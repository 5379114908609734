"""The slow half of the method: it keeps the history, and publishes each new fit."""

import os
from collections.abc import Callable, Iterator
from typing import Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model.archive import write_archive
from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.coordinates import Scaled
from streamcfsa.online.channels.past import FITTED_ROWS
from streamcfsa.online.experts.seats import SEATS
from streamcfsa.online.fit import Fit, Model, lengths
from streamcfsa.online.fitting.learner import QUICKEST_LOOK, Learner
from streamcfsa.online.samples.history import FEWEST_ROWS, MOST_ROWS, History
from streamcfsa.online.samples.inputs import part
from streamcfsa.online.samples.spans import LONGEST_PAST
from streamcfsa.online.samples.states import checked_block, checked_gap
from streamcfsa.online.saved.format3 import KIND, VERSION, Ring, Saved
from streamcfsa.online.saved.reading import read_saved
from streamcfsa.online.saved.seating import reseat, unseat
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.runtime.packing import pack, unpack
from streamcfsa.runtime.shapes import Count, check

# Saved workings of another version are made anew, from this many of the stored states.
WORKINGS_VERSION, RELEARNED_ROWS = 1, 4096
# The default budget is exceeded rather than hold fewer states than this.
DEFAULT_MEGABYTES, DEFAULT_FEWEST_ROWS = 200.0, 1024
KEPT_EVENTS = 256


class Workings(msgspec.Struct):
    """All that could be made anew from the history."""

    learner: Learner | None = None
    fit: Fit | None = None
    look_at: Count = QUICKEST_LOOK

    def check(self, history: History) -> None:
        """Raise InputError unless they can go on from this history."""
        if self.fit:
            self.fit.check()
        if learner := self.learner:
            width = len(learner.coordinates.offset.ravel())
            check(learner, **lengths(learner.coordinates, width))
            # It is half as wide if the stream has just turned complex.
            if width not in (history.width, history.channels):
                raise InputError("damaged model: its learner is of another stream")
        if self.fit and (
            self.fit.channels != history.channels or self.fit.samples > history.samples
        ):
            raise InputError("damaged model: its fit is of another stream")


class Estimator:
    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings = settings or Settings()
        fewest = FEWEST_ROWS if settings.memory_mb else DEFAULT_FEWEST_ROWS
        self.history = History(settings.memory_mb or DEFAULT_MEGABYTES, fewest)
        self.status = Status()
        self.events: tuple[Event, ...] = ()
        self._workings, self._limit_mentioned = Workings(), False

    @property
    def samples(self) -> int:
        return self.history.samples

    @property
    def fit(self) -> Fit | None:
        return self._workings.fit

    def update(self, state: ArrayLike, inputs: Array | None = None) -> Fit | None:
        """Take one state, and any checked inputs; return a fit if there is a new model."""
        self.history.append(state, inputs)
        return self._look() if self.history.samples >= self._workings.look_at else None

    def update_many(self, block: ArrayLike, inputs: Array | None = None) -> list[Fit]:
        """As `update` for each row; a bad row raises InputError before any is taken."""
        states = checked_block(block, self.history.channels)
        return list(self.fits_after(states, inputs, lambda _: None))

    def fits_after(
        self, states: Array, inputs: Array | None, before: Callable[[int], None]
    ) -> Iterator[Fit]:
        """Take checked states. `before` is told the length of each run before it is stored."""
        history = self.history
        while len(states):
            self._skim(states)
            count = min(self._workings.look_at - history.samples, history.capacity, len(states))
            before(count := max(count, 1))
            history.extend(states[:count], part(inputs, 0, count))
            states, inputs = states[count:], part(inputs, count, None)
            if history.samples >= self._workings.look_at and (fit := self._look()):
                yield fit

    def skip(self, count: int) -> Fit | None:
        """Take `count` missing states."""
        self.history.skip(checked_gap(count, self.samples))
        due = self.history.channels and self.history.samples >= self._workings.look_at
        return self._look() if due else None

    def mention(self, limit: str) -> None:
        """Add an event that says what held the estimator back."""
        self.events = (*self.events, Event("limited", self.samples, limit))[-KEPT_EVENTS:]

    def save(self, path: str | os.PathLike[str]) -> None:
        history, found = self.history, (self.status, self.events, self._limit_mentioned)
        ring = Ring(history.samples, history.capacity, history.is_complex, history.ring())
        inputs = history.inputs_from(0).rows if history.inputs else None
        saved = Saved(ring, self.settings, *found, WORKINGS_VERSION, inputs=inputs)
        parts, stored = pack({"saved": saved, "workings": self._workings})
        meta, workings = parts["saved"], parts["workings"]
        seats = unseat(workings, {seat.name: seat.version for seat in SEATS})
        meta |= {"workings": workings, "seats": msgspec.to_builtins(seats)}
        write_archive(path, KIND, VERSION, meta, stored)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        saved, stored = read_saved(path)
        estimator, ring = cls(saved.settings), saved.history
        try:
            estimator.history.resume(ring.rows, ring.samples, ring.capacity, ring.is_complex)
            if saved.inputs is not None:
                estimator.history.resume_inputs(saved.inputs)
            is_whole = estimator._restore(saved, stored)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        if not is_whole and (learner := estimator._workings.learner):
            with np.errstate(all="ignore"):
                estimator._publish(learner, learner.assume(estimator.history, saved.status))
        else:
            estimator.status = saved.status
        estimator.events, estimator._limit_mentioned = saved.events, saved.limit_mentioned
        return estimator

    def _restore(self, saved: Saved, stored: dict[str, Array]) -> bool:
        """Take over the workings that are of today's versions. Return whether all were."""
        workings, versions = saved.workings, {seat.name: seat.version for seat in SEATS}
        seats = {name: s for name, s in saved.seats.items() if s.version == versions.get(name)}
        is_begun = workings.get("learner") is not None
        if saved.workings_version != WORKINGS_VERSION or (is_begun and SEATS[-1].name not in seats):
            self._relearn()
            return False
        if is_begun:
            reseat(workings, seats, stored)
        is_whole = not is_begun or len(seats) == len(saved.seats)
        self._workings = unpack(
            Workings, workings if is_whole else workings | {"fit": None}, stored
        )
        self._workings.check(self.history)
        return is_whole

    def _relearn(self) -> None:
        stored, self.history = self.history, Estimator(self.settings).history
        self.history.skip(stored.oldest)
        if stored.channels:
            states = stored.states(stored.take(stored.oldest, stored.samples))
            inputs = stored.inputs.take(stored.oldest, stored.samples) if stored.inputs else None
            early = max(len(states) - RELEARNED_ROWS, 0)
            self.history.extend(states[:early], part(inputs, 0, early))
            self.update_many(states[early:], part(inputs, early, None))
        self.history.skip(stored.samples - self.samples)

    def _skim(self, states: Array) -> None:
        """Judge the coming states in one go, and put off the next look while all is quiet."""
        learner, history = self._workings.learner, self.history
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
            self._workings.look_at = learner.next_look(history.samples)

    # Extreme values may overflow; a model that is not finite is never published.
    @np.errstate(all="ignore")
    def _look(self) -> Fit | None:
        workings, history = self._workings, self.history
        learner = workings.learner
        if learner is None or len(learner.coordinates.offset) != history.width:
            learner = workings.learner = Learner.begin(self.settings, history)
        if learner is None:
            workings.look_at = history.samples + QUICKEST_LOOK
            return None
        model = learner.look(history)
        workings.look_at = learner.next_look(history.samples)
        if not self.settings.memory_mb and history.budget < 4 * DEFAULT_FEWEST_ROWS:
            # Each row is costly: a cycle needs only its window, and a search the whole budget.
            window = max(FITTED_ROWS, round(6 * learner.period))
            history.use(window if learner.lock.hold else history.budget)
        if not self._limit_mentioned:
            self._mention_limit(learner)
        if model or learner.lock.events:
            return self._publish(learner, model)
        if learner.lock.status.period != self.status.period:
            self.status = learner.status
        return None

    def _publish(self, learner: Learner, model: Model | None) -> Fit:
        workings, history, last = self._workings, self.history, self.fit
        events, learner.lock.events = tuple(learner.lock.events), []
        self.status, self.events = learner.status, (self.events + events)[-KEPT_EVENTS:]
        version, shape = last.version + 1 if last else 1, (history.channels, history.is_complex)
        fit = Fit(version, history.samples, *shape, self.status, events, model)
        if model is None and last and last.is_complex == history.is_complex:
            fit = msgspec.structs.replace(fit, model=last.model)
        try:
            fit.check()
        except InputError:
            fit, workings.learner = msgspec.structs.replace(fit, model=None), None
        workings.fit = fit
        return fit

    def _mention_limit(self, learner: Learner) -> None:
        """Say so when the memory is full with no cycle found, or cannot hold `max_period`."""
        history, longest, status = self.history, self.history.budget // 2, learner.lock.status
        full = history.samples >= history.budget and (status.period or 1) == 1
        if history.budget == MOST_ROWS or longest >= self.settings.longest:
            self._limit_mentioned = True
        elif self.settings.max_period or (full and status.state != "lost"):
            self._limit_mentioned = True
            text = (
                f"{history.budget * history.width * 8e-6:.3g} MB holds {history.budget} "
                f"states, so a period above {longest} samples cannot be found; raise memory_mb"
            )
            learner.lock.events.append(Event("limited", self.samples - 1, text))
