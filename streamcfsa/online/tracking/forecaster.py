"""The fast half of the method: it follows the newest model sample by sample, and predicts."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model import arrays
from streamcfsa.model.arrays import Array
from streamcfsa.online.fit import Fit, Model, gaussian_width
from streamcfsa.online.samples.history import FEWEST_ROWS, History
from streamcfsa.online.samples.inputs import part
from streamcfsa.online.samples.missing import average
from streamcfsa.online.tracking.follower import Follower

# Enough of the stream to catch up with a model that arrives late.
MEGABYTES = 32.0
LARGEST_FORECAST_BYTES = 4 * 10**9
# A long forecast is made this many values at a time, but in pieces of no fewer steps than these.
PIECE_VALUES, FEWEST_STEPS = 2**19, 1024


class Forecaster:
    """Forecasts depend on the samples and the models alone, not on when they are asked for."""

    def __init__(self, history: History | None = None) -> None:
        """With a `history`, its owner appends to it, and calls `keep_up` before doing so."""
        self._history = history or History(MEGABYTES, FEWEST_ROWS)
        self._follower: Follower | None = None
        """Made when it is first needed, since many models are never asked."""
        self._model: Model | None = None
        self.fit: Fit | None = None

    @classmethod
    def beside(cls, history: History, first: int) -> Self:
        """With a history of its own: a copy of this one from sample `first` on, and its inputs."""
        copy = cls()
        first = max(min(first, history.samples - 1), history.oldest)
        copy.skip(first if history.channels else history.samples)
        if history.channels:
            copy.extend(history.states(history.take(first, history.samples)))
        if history.inputs:
            copy._history.resume_inputs(history.inputs_from(0).rows)
        return copy

    @property
    def samples(self) -> int:
        return self._history.samples

    @property
    def channels(self) -> int:
        return self._history.channels

    @property
    def input_count(self) -> int | None:
        return self._history.input_count

    def update(self, state: ArrayLike, inputs: Array | None = None) -> None:
        self.keep_up(1)
        self._history.append(state, inputs)

    def extend(self, states: Array, inputs: Array | None = None) -> None:
        """As `update` for each row of a block that has been checked."""
        while len(states):
            count = min(self._history.capacity or 1, len(states))
            self.keep_up(count)
            self._history.extend(states[:count], part(inputs, 0, count))
            states, inputs = states[count:], part(inputs, count, None)

    def skip(self, count: int) -> None:
        self.keep_up(arrays.count(count, "count"))
        self._history.skip(count)

    def keep_up(self, coming: int) -> None:
        """Use the samples that the coming ones would push out of the history."""
        if model := self._model:
            done = self._follower.done if self._follower else model.trail.stop
            if self._history.samples + coming - done > self._history.capacity:
                self._current()

    def adopt(self, fit: Fit) -> None:
        new, old, self.fit = fit.model, self._model, fit
        if not (new and old and new.trail.stop == old.trail.stop):
            self._model, self._follower = new, None

    def predict(self, steps: Sequence[int] | Array, planned: Array | None = None) -> Array:
        """(len(steps), channels): the states that many samples on, given the `planned` inputs."""
        history, follower = self._history, self._current()
        if follower is None:
            return self._filled(steps, lambda ahead: np.tile(history.latest(), (len(ahead), 1)))
        if type(steps) is range and steps.step == 1 and 0 < len(steps) <= FEWEST_STEPS:
            # The usual request, by the shortest way.
            return history.states(follower.predict(history, _remembered(steps)[0], planned))
        return self._filled(steps, lambda ahead: follower.predict(history, ahead, planned))

    @np.errstate(all="ignore")
    def interval(
        self, steps: Sequence[int] | Array, level: float = 0.95, planned: Array | None = None
    ) -> tuple[Array, Array]:
        """Bounds that hold each measured value with this probability; real and imaginary apart."""
        if not (isinstance(level, float | np.floating) and 0 < level < 1):
            raise InputError(f"level must lie between 0 and 1, as in 0.95, not {level!r}")
        history, middle = self._history, self.predict(steps, planned)
        if follower := self._current():
            widths = self._filled(steps, lambda ahead: follower.half_widths(ahead, float(level)))
        else:
            rows = history.take(max(history.samples - FEWEST_ROWS, 0), history.samples)
            walk = gaussian_width(float(level)) * np.sqrt(
                average(np.diff(rows, axis=0) ** 2, 0, np.inf)
            )
            widths = self._filled(steps, lambda ahead: np.sqrt(ahead[:, None]) * walk)
        lower, upper = middle - widths, np.add(middle, widths, out=middle)
        if follower and follower.model.limits is not None:
            follower.keep_within_limits(lower.view(float))
            follower.keep_within_limits(upper.view(float))
        return lower, upper

    def _filled(self, steps: Sequence[int] | Array, rows_at: Callable[[Array], Array]) -> Array:
        """The states at these steps, made a piece at a time."""
        history = self._history
        if not history.channels:
            raise InputError("there is nothing to forecast from yet; give it a state first")
        if 0 < len(steps) <= FEWEST_STEPS:
            return history.states(_in_any_order(rows_at, *_remembered(_hashable(steps))))
        rows = _room_for(len(steps), history.width)
        size = max(PIECE_VALUES // history.width, FEWEST_STEPS)
        for first in range(0, len(steps), size):
            rows[first : first + size] = _in_any_order(
                rows_at, *_rising(steps[first : first + size])
            )
        return history.states(rows)

    def _current(self) -> Follower | None:
        model, history = self._model, self._history
        # A model from ahead of this stream, or from before it turned complex, must wait or go.
        if not model or model.trail.stop > history.samples:
            return None
        if len(model.coordinates.offset) != history.width:
            return None
        follower = self._follower = self._follower or Follower(model)
        if follower.done < history.samples:
            follower.catch_up(history)
        return follower


def _hashable(steps: Sequence[int] | Array) -> Sequence[int]:
    return steps if isinstance(steps, range) else tuple(steps)


def _rising(steps: Sequence[int] | Array) -> tuple[Array, Array | None]:
    """The steps as trackers take them, and where each went if they had to be sorted."""
    array = np.fromiter(steps, np.int64, len(steps))
    if array.min() < 1:
        raise InputError(f"a horizon must be 1 or more, not {array.min()}")
    return (
        (array, None) if (array[1:] > array[:-1]).all() else np.unique(array, return_inverse=True)
    )


_remembered = lru_cache(maxsize=64)(_rising)


def _in_any_order(rows_at: Callable[[Array], Array], steps: Array, places: Array | None) -> Array:
    return rows_at(steps) if places is None else rows_at(steps)[places]


def _room_for(count: int, width: int) -> Array:
    try:
        if 8 * count * width > LARGEST_FORECAST_BYTES:
            raise MemoryError
        return np.empty((count, width))
    except MemoryError:
        raise InputError(
            f"a forecast of {count:,} samples needs {count * width * 8e-6:,.0f} MB, which is more "
            f"than is free or allowed ({LARGEST_FORECAST_BYTES * 1e-6:,.0f}); lower the horizon"
        ) from None
