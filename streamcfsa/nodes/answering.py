"""The forecaster's answers to a state. They depend only on the states and models given."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamcfsa.online.fit import Fit
from streamcfsa.online.forecaster import Forecaster
from streamcfsa.stream.messages import Forecast, Input, Start, State


class Answerer:
    def __init__(self, start: Start) -> None:
        self._start = start
        self._probes = list(start.probes)
        self._next = self._count = 0
        self.forecaster = Forecaster()
        self.model: int | None = None
        self.mode: str | None = None
        self.reason: str | None = None
        self.controller = None
        if start.actuators:
            from streamcfsa.control.controller import Controller

            limits = [actuator.limits() for actuator in start.actuators]
            self.controller = Controller(limits, start.control, start.seed)

    def answer(self, state: State, fits: Sequence[Fit]) -> Iterator[Input | Forecast]:
        """Adopt `fits` where OnlineCFSA would. The input comes first, as the plant waits for it."""
        gap, self._next = state.seq - self._next, state.seq + 1
        if self.controller:
            if gap:
                self.controller.skip(gap)
            applied = None if state.applied is None else np.array(state.applied)
            decision = self.controller.step(state.values[self._probes], applied, state.future)
            self.mode, self.reason = decision.mode, decision.reason
            yield Input(state.run, state.seq, tuple(decision.input.tolist()), decision.mode)
        if missed := state.seq - self.forecaster.samples:
            self.forecaster.skip(missed)
        for fit in fits:
            if fit.samples <= state.seq:
                self._adopt(fit)
        self.forecaster.update(state.values)
        for fit in fits:
            if fit.samples > state.seq:
                self._adopt(fit)
        values = self.forecaster.predict(self._start.horizons)
        self._count += 1
        yield Forecast(state.run, state.seq, values, self.model, self._count - 1)

    def _adopt(self, fit: Fit) -> None:
        self.forecaster.adopt(fit)
        self.model = fit.samples - 1
