"""The fast half of the method: it follows the newest model sample by sample, and predicts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model import arrays
from streamcfsa.model.arrays import Array
from streamcfsa.online.carry import gaussian_width
from streamcfsa.online.fit import Fit
from streamcfsa.online.follower import Follower
from streamcfsa.online.gaps import average
from streamcfsa.online.history import History

# Enough of the stream to catch up with a model that arrives late.
MEGABYTES, FEWEST_ROWS = 32.0, 64
# Before any model, intervals come from the steps between this many samples.
RECENT_ROWS = 32


class Forecaster:
    """Forecasts depend on the samples and the models alone, not on when they are asked for."""

    def __init__(self, history: History | None = None) -> None:
        """With a `history`, its owner appends to it, and calls `keep_up` before doing so."""
        self._history = history or History(MEGABYTES, FEWEST_ROWS)
        self._follower: Follower | None = None
        self.fit: Fit | None = None

    @property
    def samples(self) -> int:
        return self._history.samples

    def update(self, state: ArrayLike) -> None:
        self.keep_up(1)
        self._history.append(state)

    def skip(self, count: int) -> None:
        self.keep_up(arrays.count(count, "count"))
        self._history.skip(count)

    def keep_up(self, coming: int) -> None:
        """Use the samples that the coming ones would push out of the history."""
        follower, history = self._follower, self._history
        if follower and history.samples + coming - follower.needed > history.capacity:
            with np.errstate(all="ignore"):
                self._current()

    def adopt(self, fit: Fit) -> None:
        model = fit.model
        if model is None:
            self._follower = None
        elif not (self._follower and self._follower.model.samples == model.samples):
            self._follower = Follower(model)
        self.fit = fit

    @np.errstate(all="ignore")
    def predict(self, steps: Sequence[int] | Array) -> Array:
        """(len(steps), channels): the states that many samples after the newest."""
        history, ahead = self._history, self._checked(steps)
        if len(ahead) and (follower := self._current()):
            return history.states(follower.predict(history, ahead))
        return history.states(np.tile(history.latest(), (len(ahead), 1)))

    @np.errstate(all="ignore")
    def interval(self, steps: Sequence[int] | Array, level: float = 0.95) -> tuple[Array, Array]:
        """Bounds that hold each measured value with this probability; real and imaginary apart."""
        if not (isinstance(level, float | np.floating) and 0 < level < 1):
            raise InputError(f"level must lie between 0 and 1, as in 0.95, not {level!r}")
        history, ahead, middle = self._history, self._checked(steps), self.predict(steps)
        if len(ahead) and (follower := self._current()):
            widths = follower.half_widths(ahead, float(level))
        else:
            rows = history.take(max(history.samples - RECENT_ROWS, 0), history.samples)
            variances = average(np.diff(rows, axis=0) ** 2, empty=np.inf)
            widths = gaussian_width(float(level)) * np.sqrt(ahead[:, None] * variances)
        return middle - history.states(widths), middle + history.states(widths)

    def _checked(self, steps: Sequence[int] | Array) -> Array:
        if not self._history.channels:
            raise InputError("there is nothing to forecast from yet; give it a state first")
        return np.asarray(steps, np.intp)

    def _current(self) -> Follower | None:
        follower, history = self._follower, self._history
        # A model from ahead of this stream, or from before it turned complex, must wait or go.
        if not follower or follower.model.samples > history.samples:
            return None
        if len(follower.model.coordinates.offset) != history.width:
            return None
        follower.catch_up(history)
        return follower
