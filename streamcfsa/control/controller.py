"""An adaptive predictive controller: the learner and the regulator, joined in one process."""

import math
import os
import weakref
from collections import deque
from collections.abc import Sequence
from copy import deepcopy
from typing import Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from streamcfsa.control.arx import MOST_LAGS
from streamcfsa.control.background import Background
from streamcfsa.control.learning.learner import Learner
from streamcfsa.control.learning.opening import opening_model
from streamcfsa.control.model import ControlEvent, ControlModel
from streamcfsa.control.regulating.regulator import KEPT_EVENTS, Decision, Regulator
from streamcfsa.control.response import Response
from streamcfsa.control.sample import Sample, applied_input, target_rows, vector
from streamcfsa.control.saved import Saved, damaged, read_controller, write_controller
from streamcfsa.control.settings import ControlSettings, Limits, limit_arrays
from streamcfsa.errors import InputError
from streamcfsa.model import arrays
from streamcfsa.model.arrays import Array
from streamcfsa.runtime.worker import Guard

__all__ = ["Controller", "Decision"]


class Controller:
    """Call `step` once a sample with the probes' values, and apply the input that it returns.

    It identifies the plant while it controls it. See docs/control.md.

    Parameters
    ----------
    limits
        One `Limits` for each actuator.
    settings
        None is required.
    seed
        Seeds the dither.
    response
        The model to start from: a `Response`, or its (lags, probes, actuators) taps.
    background
        Identify in a thread, so that `step` never waits for a fit. Results then depend on timing.
        `close()` or `with` ends the thread. Either way, any thread may call any method.
    """

    def __init__(
        self,
        limits: Limits | Sequence[Limits],
        settings: ControlSettings | None = None,
        seed: int = 0,
        response: ArrayLike | Response | None = None,
        background: bool = False,
    ) -> None:
        self._limits = limits = [limits] if isinstance(limits, Limits) else list(limits)
        if not limits or not all(isinstance(limit, Limits) for limit in limits):
            raise InputError("limits must hold one Limits for each actuator")
        self.settings = settings = settings or ControlSettings()
        self._lower, self._upper, _, _ = limit_arrays(limits)
        settings.check_size(len(limits))
        if response is not None and not isinstance(response, Response):
            response = Response(response)
        if response is None and settings.response:
            response = Response.load(settings.response, len(limits))
        if response is None:
            settings.check_probing(len(limits))
        self._given, self._seed, self._in_background = response, seed, background
        if response:
            response.check(response.taps.shape[1], len(limits))
        self._regulator: Regulator | None = None
        self._background: Background | None = None
        self._events: deque[ControlEvent] = deque(maxlen=KEPT_EVENTS)
        self._probes = self._references = self._skipped = 0
        self._closed, self._guard = False, Guard()

    def step(
        self,
        probes: ArrayLike,
        applied: ArrayLike | None = None,
        future: ArrayLike | None = None,
        late: int = 0,
        *,
        feedforward: ArrayLike | None = None,
        target: ArrayLike | None = None,
    ) -> Decision:
        """Take one sample, and decide the next input.

        Parameters
        ----------
        probes
            The measured values. One that is not finite counts as missing.
        applied
            The input that led to this sample, if it may differ from the last one decided.
        future
            The true (horizon, probes) disturbance, for forecast="oracle" alone.
        late
            If `applied` was taken from a `plan`, the number of decisions made since that one.
        feedforward
            What the reference sensors read now. The first step fixes their number; leaving them
            out later counts as missing.
        target
            A set-point for each probe, which holds from now on; or (samples, probes) for the
            samples to come, of which the last row then holds. `reference` tones add to it.

        Returns
        -------
        Decision
            The `input`, the `mode`, and a `reason` whenever something is amiss.
        """
        with self._guard:
            return self._step(probes, applied, future, late, feedforward, target)

    def skip(self, count: int) -> None:
        """Pass over samples that never came. The last input is taken to have been held."""
        count = arrays.count(count, "count")
        with self._guard:
            if self._regulator:
                self._regulator.skip(count)
            else:
                self._skipped += count

    @property
    def response(self) -> Response | None:
        """The plant's impulse response as last identified, or as given; None before either."""
        with self._guard:
            return self._regulator.response if self._regulator else self._given

    @property
    def plan(self) -> Array:
        """The (steps, actuators) inputs to go on with, should the next decisions come late."""
        with self._guard:
            return self._regulator.plan if self._regulator else np.zeros((0, len(self._limits)))

    @property
    def events(self) -> tuple[ControlEvent, ...]:
        """The newest moments of relearning, of harm and of faulty sensors, oldest first."""
        with self._guard:
            return tuple(sorted(self._events, key=lambda event: event.sample))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what `load` needs to go on from here. An earlier file stays until this is whole."""
        with self._guard:
            if not (background := self._background):
                write_controller(path, self._saved())
                return
        with background.paused():
            # Steps go on meanwhile, and wait only while the last few samples are noted.
            self._observe(background.take())
            with self._guard:
                self._observe(background.take())
                saved = self._saved()
            write_controller(path, saved)

    @classmethod
    def load(cls, path: str | os.PathLike[str], background: bool = False) -> Self:
        """A controller whose next `step` follows the last one before `save`, with no bump.

        If samples have gone by since, say so with `skip`.
        """
        saved = read_controller(path)
        try:
            given = (
                Response.of_arrays(saved.response, "a" in saved.response)
                if saved.response
                else None
            )
            loaded = cls(saved.actuators(), saved.settings, saved.seed, given, background)
            loaded._events.extend(saved.events)
            if saved.probes:
                loaded._resume(saved)
            else:
                loaded.skip(saved.samples)
        except InputError as error:
            raise damaged(path, error) from error
        return loaded

    def close(self) -> None:
        """End the background thread, if there is one. No step may follow."""
        with self._guard:
            self._closed = True
        if self._background:
            self._background.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _step(
        self, probes: ArrayLike, applied: ArrayLike | None, future: ArrayLike | None, late: int,
        feedforward: ArrayLike | None, target: ArrayLike | None,
    ) -> Decision:  # fmt: skip
        if self._closed:
            raise InputError("the controller is closed")
        readings = vector(probes, self._probes, "probes")
        taken = None if applied is None else vector(applied, len(self._limits), "applied")
        coming, late, count = None, arrays.count(late, "late") if late else 0, len(readings)
        if future is not None and self.settings.forecast == "oracle":
            shape = self.settings.horizon, count
            coming = vector(np.ravel(np.asarray(future)), math.prod(shape), "future").reshape(shape)
        if feedforward is not None or self._references:
            readings = np.concatenate([readings, self._referenced(feedforward)])
        rows = None if target is None else target_rows(target, count)
        is_first = self._regulator is None
        regulator = self._regulator or self._begin(count, len(readings) - count)
        last = regulator.presumed_input(readings) if is_first else regulator.last
        taken = last if taken is None else applied_input(taken, last, self._lower, self._upper)
        sample = Sample(regulator.samples, readings, taken, coming, late, rows)
        if is_first and self._given:
            opening = opening_model(self._limits, self.settings, self._given, sample)
            self._adopt(regulator, [opening] if opening else [])
        if self._background:
            self._adopt(regulator, self._background.exchange(sample))
        decision = regulator.step(sample)
        while regulator.events:
            self._events.append(regulator.events.popleft())
        if not self._background:
            self._learner.observe(sample)
            if model := self._learner.learn():
                self._adopt(regulator, [model])
        return decision

    def _referenced(self, feedforward: ArrayLike | None) -> Array:
        if feedforward is None:
            return np.full(self._references, np.nan)
        if self._regulator and not self._references:
            raise InputError("feedforward must be given from the first step on; NaN will do there")
        return vector(feedforward, self._references, "feedforward")

    def _begin(self, probes: int, references: int) -> Regulator:
        self.settings.check_loop(probes, len(self._limits))
        if self._given:
            self._given.check(probes, len(self._limits))
        parts = self._limits, self.settings, probes, references
        regulator = Regulator(*parts, self._seed, self._given)
        self._learner = Learner(*parts, self._given)
        if self._in_background:
            self._background = Background(self._learner)
            weakref.finalize(self, self._background.stop)
        regulator.skip(self._skipped)
        self._regulator, self._probes, self._references = regulator, probes, references
        return regulator

    def _resume(self, saved: Saved) -> None:
        assert saved.memory and saved.last is not None
        regulator, memory = self._begin(saved.probes, saved.references), saved.memory
        lower, upper, _, safe = limit_arrays(self._limits)
        inputs = np.clip(safe + memory.inputs * (upper - lower) / 2, lower, upper)
        numbers = range(saved.samples - len(inputs), saved.samples)
        past = list(map(Sample, numbers, memory.readings, inputs))[-MOST_LAGS:]
        regulator.resume(saved.model, past, saved.samples, saved.last, saved.target)
        self._learner.resume(memory, saved.samples, saved.target, saved.model)

    def _observe(self, samples: list[Sample]) -> None:
        for sample in samples:
            self._learner.observe(sample)

    def _saved(self) -> Saved:
        limits = tuple(map(tuple, limit_arrays(self._limits).T.tolist()))
        given = self._given.arrays() if self._given else {}
        saved = Saved(limits, self.settings, self._seed, self._skipped, self.events, given)
        if not (regulator := self._regulator):
            return saved
        self._learner.skip_to(regulator.samples, regulator.last)
        # A copy, since later steps write to the regulator's arrays.
        return deepcopy(
            replace(
                saved,
                samples=regulator.samples,
                probes=self._probes,
                references=self._references,
                last=regulator.last,
                target=regulator.held_target(),
                model=regulator.running_model(),
                memory=self._learner.memory(),
            )
        )

    def _adopt(self, regulator: Regulator, models: list[ControlModel]) -> None:
        if models:
            self._events.extend(event for model in models for event in model.events)
            regulator.adopt(models[-1])
