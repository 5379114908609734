"""An estimator on a thread of its own, which its caller never waits for."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.fitting.estimator import Estimator
from streamcfsa.runtime.worker import Worker

# When more than this waits for the estimator, the oldest states count as missing.
BACKLOG_BYTES = 2**25
# What Python needs to hold an item, which outweighs a narrow state.
HEADER_BYTES = 256


class Stretch(NamedTuple):
    first: int
    stop: int
    states: Array | None
    """None if they were skipped."""
    inputs: Array | None


class Background(Worker[Stretch]):
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        super().__init__("streamcfsa estimator", self._feed, BACKLOG_BYTES)

    def add(self, stop: int, count: int, states: Array | None, inputs: Array | None = None) -> None:
        """Hand over for good the checked states before sample `stop`."""
        size = HEADER_BYTES + sum(part.nbytes for part in (states, inputs) if part is not None)
        self.put(Stretch(stop - count, stop, states, inputs), count, size)

    def check(self) -> None:
        """Raise what the estimator failed with, if it has."""
        if self.failure:
            raise self.failure

    def drain(self) -> None:
        """While it is paused or stopped, feed what waits on the caller's thread."""
        self.check()
        if stretches := self.take():
            self._feed(stretches)

    def _feed(self, stretches: list[Stretch]) -> None:
        estimator = self._estimator
        if dropped := stretches[0].first - estimator.samples:
            estimator.mention(
                f"the refits fell behind, so {dropped} samples count as missing in them"
            )
            estimator.skip(dropped)
        for kind, run in groupby(
            stretches, lambda s: "" if s.states is None else s.states.dtype.kind
        ):
            if kind:
                taken = list(run)
                states = np.concatenate([s.states for s in taken if s.states is not None])
                inputs = [s.inputs for s in taken if s.inputs is not None]
                estimator.update_many(states, np.concatenate(inputs) if inputs else None)
            else:
                for skipped in run:
                    estimator.skip(skipped.stop - skipped.first)
