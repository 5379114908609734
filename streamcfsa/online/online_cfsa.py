"""The estimator and the forecaster, joined in one process."""

import os
import sys
import weakref
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model import arrays
from streamcfsa.model.arrays import Array
from streamcfsa.model.cfsa import CFSA
from streamcfsa.online.background import Background
from streamcfsa.online.fitting.estimator import Estimator
from streamcfsa.online.samples.inputs import checked_inputs, checked_plan
from streamcfsa.online.samples.states import checked_block, checked_gap, checked_state
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Mode, Status
from streamcfsa.online.tracking.forecaster import Forecaster
from streamcfsa.runtime.worker import Guard


class OnlineCFSA:
    """Forecasts a stream that recurs, and says which cycles and modes it holds.

    Parameters
    ----------
    tolerance : float, optional
        The paper's ε: the largest rms distance ‖x − x̃‖₂ from the cycles at which to lock.
    min_period, max_period : float, optional
        Bounds on the periods that are looked for, in samples.
    memory_mb : float, optional
        The most megabytes of past states to keep.
    background : bool
        Refit on a thread, so that no call waits for a refit. Results then depend on timing.
        Either way, any thread may call any method.

    Examples
    --------
    >>> online = OnlineCFSA()
    >>> online.update_many(np.sin(2 * np.pi * np.arange(200) / 20))
    >>> online.period
    20.0
    >>> online.forecast(6)[-1].round(6)
    array([1.])
    """

    def __init__(
        self,
        tolerance: float | None = None,
        min_period: float | None = None,
        max_period: float | None = None,
        memory_mb: float | None = None,
        *,
        background: bool = False,
    ) -> None:
        given = (tolerance, min_period, max_period, memory_mb)
        plain = (value.item() if isinstance(value, np.generic) else value for value in given)
        # One guards the forecaster; the other keeps saving and closing apart.
        self._guard, self._upkeep = Guard(), Guard()
        self._join(Estimator(Settings(*plain)), background)

    def update(self, state: ArrayLike, inputs: ArrayLike | None = None) -> None:
        """Take the next sample.

        Parameters
        ----------
        state : array_like, (channels,)
            Real or complex; it is copied. NaN marks what is missing.
        inputs : array_like, (inputs,), optional
            What was known in advance for this sample, such as a schedule or a set-point. Give
            them with every sample from the first on, or with none.

        Raises
        ------
        InputError
            For a wrong shape, an infinity or a non-number. Nothing then changes.
        """
        with self._guard:
            known = checked_inputs(inputs, 1, self._forecaster.input_count)
            if worker := self._worker:
                self._collect(worker)
                self._forecaster.update(values := checked_state(state, 0), known)
                worker.add(self._forecaster.samples, 1, values[None].copy(), known)
                return
            self._forecaster.keep_up(1)
            if fit := self._estimator.update(state, known):
                self._forecaster.adopt(fit)

    def update_many(self, block: ArrayLike, inputs: ArrayLike | None = None) -> None:
        """Take many samples, with exactly the results of `update` on each.

        Parameters
        ----------
        block : array_like, (time, channels), or (time,) for one channel
        inputs : array_like, (time, inputs), or (time,) for one input, optional

        Raises
        ------
        InputError
            Naming the first bad row. No row is then taken.
        """
        with self._guard:
            states = checked_block(block, self._forecaster.channels)
            known = checked_inputs(inputs, len(states), self._forecaster.input_count)
            if worker := self._worker:
                self._collect(worker)
                self._forecaster.extend(states, known)
                if len(states):
                    worker.add(self._forecaster.samples, len(states), states.copy(), known)
                return
            for fit in self._estimator.fits_after(states, known, self._forecaster.keep_up):
                self._forecaster.adopt(fit)

    def skip(self, count: int) -> None:
        """Take `count` samples that are missing altogether."""
        with self._guard:
            count = checked_gap(count, self.samples)
            if self._worker:
                self._forecaster.skip(count)
                self._worker.add(self.samples, count, None)
                return
            self._forecaster.keep_up(count)
            if fit := self._estimator.skip(count):
                self._forecaster.adopt(fit)

    def forecast(self, h: int, inputs: ArrayLike | None = None) -> Array:
        """Forecast the next samples.

        Parameters
        ----------
        h : int
            How many.
        inputs : array_like, (h, inputs)
            Those of the next samples, if the stream has inputs.

        Returns
        -------
        ndarray, (h, channels)
        """
        with self._guard:
            return self._forecaster.predict(*self._request(h, inputs))

    def forecast_interval(
        self, h: int, level: float = 0.95, inputs: ArrayLike | None = None
    ) -> tuple[Array, Array]:
        """Bound the next samples as they will be measured, noise included.

        Parameters
        ----------
        h : int
            How many.
        level : float
            The probability that a value lies between its bounds.
        inputs : array_like, (h, inputs)
            As for `forecast`.

        Returns
        -------
        lower, upper : ndarray, (h, channels)
            For a complex stream, on the real and the imaginary part.
        """
        with self._guard:
            steps, planned = self._request(h, inputs)
            return self._forecaster.interval(steps, level, planned)

    @property
    def status(self) -> Status:
        """All that is known of the stream, at one moment."""
        return self._estimator.status

    @property
    def locked(self) -> bool:
        """Whether the stream now follows one or more cycles, or is steady."""
        return self._estimator.status.state == "locked"

    @property
    def period(self) -> float | None:
        """The first of `periods`; None without a lock."""
        return self._estimator.status.period

    @property
    def periods(self) -> tuple[float, ...]:
        """The fundamentals of the separate cycles, in samples, the strongest first."""
        return self._estimator.status.periods

    @property
    def modes(self) -> tuple[Mode, ...]:
        """The damped modes in use, the largest first: period, damping ratio and size."""
        return self._estimator.status.modes

    @property
    def experts(self) -> dict[str, float]:
        """Each expert's share of the forecast, as a mean over channels and horizons."""
        return dict(self._estimator.status.experts)

    @property
    def transient(self) -> int | None:
        """The number of samples before the present cycle began; None without a lock."""
        return self._estimator.status.transient

    @property
    def samples(self) -> int:
        """How many have been taken, missing ones included."""
        return self._forecaster.samples

    @property
    def events(self) -> tuple[Event, ...]:
        """The newest changes of state, oldest first."""
        return self._estimator.events

    @property
    def model(self) -> CFSA | None:
        """The strongest cycle, turned so that `model.state(t)` is sample t around the present."""
        return fit.cfsa() if (fit := self._estimator.fit) else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that is needed to go on. In the background, this waits for the refits."""
        with self._upkeep, self._worker.paused() if self._worker else self._guard:
            if self._worker:
                self._worker.drain()
            self._estimator.save(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, background: bool = False) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one."""
        online = cls()
        online._join(Estimator.load(path), background)
        return online

    def close(self) -> None:
        """End the background thread, once all samples are learned. Later refits are inline."""
        with self._upkeep:
            if worker := self._worker:
                self._stop()
                # Updates go on meanwhile, and wait only while the last few are learned.
                worker.drain()
                with self._guard:
                    worker.drain()
                    self._join(self._estimator, background=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"OnlineCFSA({self.status.state}, period={self.period}, samples={self.samples})"

    def _join(self, estimator: Estimator, background: bool) -> None:
        history, self._estimator = estimator.history, estimator
        # The thread has the estimator's history to itself, so the forecaster gets a copy.
        first = estimator.fit.samples if estimator.fit else 0
        self._forecaster = Forecaster.beside(history, first) if background else Forecaster(history)
        if estimator.fit:
            self._forecaster.adopt(estimator.fit)
        self._worker = Background(estimator) if background else None
        if self._worker:
            self._stop = weakref.finalize(self, self._worker.stop)

    def _collect(self, worker: Background) -> None:
        worker.check()
        if (fit := self._estimator.fit) and fit is not self._forecaster.fit:
            self._forecaster.adopt(fit)

    def _request(self, h: int, inputs: ArrayLike | None) -> tuple[range, Array | None]:
        if self._worker:
            self._collect(self._worker)
        horizon = arrays.count(h, "h")
        if horizon >= sys.maxsize:
            raise InputError("a forecast of so many samples fits in no memory; lower the horizon")
        return range(1, horizon + 1), checked_plan(inputs, horizon, self._forecaster.input_count)
