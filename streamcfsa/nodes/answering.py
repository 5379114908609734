"""The forecaster's answers to a state. They depend only on the states and models given."""

from collections.abc import Iterator, Sequence

from streamcfsa.online.fit import Fit
from streamcfsa.online.tracking.forecaster import Forecaster
from streamcfsa.stream.messages import Block, Forecast, Input, Start, State


class Answerer:
    """Under control it identifies the plant too, in lockstep, unless it is `taught` the models."""

    def __init__(self, start: Start, taught: bool = False) -> None:
        self._start = start
        self._count = 0
        self.forecaster = Forecaster()
        self.model: int | None = None
        self.steering = None
        if start.actuators and (taught or start.mode == "lockstep"):
            from streamcfsa.nodes.control import Steering

            self.steering = Steering(start, taught)

    def answer(
        self, state: State, fits: Sequence[Fit], forecasts: bool = True
    ) -> Iterator[Input | Forecast]:
        """Adopt `fits` where OnlineCFSA would. The input comes first, as the plant waits for it."""
        if self.steering:
            yield from self.steering.answer(state)
        if missed := state.seq - self.forecaster.samples:
            self.forecaster.skip(missed)
        for fit in fits:
            if fit.samples <= state.seq:
                self._adopt(fit)
        self.forecaster.update(state.values)
        for fit in fits:
            if fit.samples > state.seq:
                self._adopt(fit)
        if forecasts:
            values = self.forecaster.predict(self._start.horizons)
            self._count += 1
            yield Forecast(state.run, state.seq, values, self.model, self._count - 1)

    def note(self, block: Block) -> None:
        """Take states that need no answer."""
        if missed := block.seq - self.forecaster.samples:
            self.forecaster.skip(missed)
        self.forecaster.extend(block.values)

    def prepare(self, seq: int) -> None:
        """What the next answers need, and nobody waits for now."""
        if self.steering:
            self.steering.adopt_up_to(seq)

    def _adopt(self, fit: Fit) -> None:
        self.forecaster.adopt(fit)
        self.model = fit.samples - 1
