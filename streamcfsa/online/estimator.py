"""The slow half of the method: it keeps the history, and publishes each new fit."""

import os
from typing import Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model import arrays
from streamcfsa.model.archive import read_archive, write_archive
from streamcfsa.model.arrays import Array
from streamcfsa.online.fit import Fit
from streamcfsa.online.history import MOST_ROWS, History
from streamcfsa.online.locking import Locking
from streamcfsa.online.packing import pack, unpack
from streamcfsa.online.refit import window_length
from streamcfsa.online.schedule import QUICKEST_LOOK
from streamcfsa.online.search import Search
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status

FORMAT_VERSION = 1
# The default budget is exceeded rather than hold fewer states than this.
DEFAULT_MEGABYTES, DEFAULT_FEWEST_ROWS = 200.0, 1024
FEWEST_ROWS = 64
# With fewer rows than this in the default budget, each is costly and none is kept to spare.
TIGHT_ROWS = 4096
KEPT_EVENTS = 256


class Progress(msgspec.Struct):
    locking: Locking
    fit: Fit | None = None
    look_at: int = QUICKEST_LOOK
    is_complex: bool = False
    limit_mentioned: bool = False
    events: tuple[Event, ...] = ()


class Saved(msgspec.Struct):
    progress: Progress
    samples: int
    capacity: int
    is_complex: bool
    rows: Array


class Estimator:
    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings = settings or Settings()
        fewest = FEWEST_ROWS if settings.memory_mb else DEFAULT_FEWEST_ROWS
        self.history = History(settings.memory_mb or DEFAULT_MEGABYTES, fewest)
        self._progress = Progress(Locking(settings, Search(settings)))

    @property
    def samples(self) -> int:
        return self.history.samples

    @property
    def fit(self) -> Fit | None:
        return self._progress.fit

    @property
    def status(self) -> Status:
        return self._progress.locking.status

    @property
    def events(self) -> tuple[Event, ...]:
        return self._progress.events

    def update(self, state: ArrayLike) -> Fit | None:
        """Take one state; return a fit if there is a new model or a change of state."""
        self.history.append(state)
        return self._look() if self.history.samples >= self._progress.look_at else None

    def skip(self, count: int) -> Fit | None:
        """Take `count` missing states."""
        self.history.skip(arrays.count(count, "count"))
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
        _, meta, stored = read_archive(path, "OnlineCFSA", FORMAT_VERSION)
        try:
            saved = unpack(Saved, meta, stored)
            if fit := saved.progress.fit:
                fit.check()
            estimator = cls(saved.progress.locking.settings)
            estimator.history.resume(saved.rows, saved.samples, saved.capacity, saved.is_complex)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        estimator._progress = saved.progress
        if fit and saved.progress.locking.model:
            saved.progress.locking.model = fit.model
        return estimator

    def _look(self) -> Fit | None:
        progress, history = self._progress, self.history
        if progress.is_complex != history.is_complex:
            progress.is_complex = True
            progress.locking = Locking(self.settings, Search(self.settings))
        locking, last = progress.locking, progress.fit
        # Extreme values may overflow; a model that is not finite is never published.
        with np.errstate(all="ignore"):
            progress.look_at = locking.look(history)
        if not self.settings.memory_mb and history.budget < TIGHT_ROWS:
            self._size_history(locking)
        if not progress.limit_mentioned:
            self._mention_limit()
        if not locking.events and locking.model is (last and last.model):
            return None
        events, locking.events = tuple(locking.events), []
        progress.events = (progress.events + events)[-KEPT_EVENTS:]
        version, shape = last.version + 1 if last else 1, (history.channels, history.is_complex)
        progress.fit = Fit(version, history.samples, *shape, locking.status, events, locking.model)
        return progress.fit

    def _size_history(self, locking: Locking) -> None:
        """A cycle needs only its window; a search needs the whole budget."""
        history = self.history
        history.use(
            window_length(history, locking.cycle.period) if locking.cycle else history.budget
        )

    def _mention_limit(self) -> None:
        """Say so when the memory is full with no cycle found, or cannot hold `max_period`."""
        history, longest = self.history, self.history.budget // 2
        full = history.samples >= history.budget and (self.status.period or 1) == 1
        if history.budget == MOST_ROWS or longest >= self.settings.longest:
            self._progress.limit_mentioned = True
        elif self.settings.max_period or (full and self.status.state != "lost"):
            self._progress.limit_mentioned = True
            text = (
                f"{history.budget * history.width * 8e-6:.3g} MB holds {history.budget} "
                f"states, so a period above {longest} samples cannot be found; raise memory_mb"
            )
            self._progress.locking.events.append(Event("limited", self.samples - 1, text))
