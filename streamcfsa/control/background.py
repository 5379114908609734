"""Runs the learner in a thread, so that a step never waits for a fit."""

from collections import deque
from functools import partial

from streamcfsa.control.learning.learner import Learner
from streamcfsa.control.model import ControlModel
from streamcfsa.control.sample import Sample
from streamcfsa.runtime.worker import Worker

# If the learner falls further behind than this, it loses the oldest samples.
MOST_WAITING = 8192
MOST_MODELS = 64


class Background(Worker[Sample]):
    def __init__(self, learner: Learner) -> None:
        self._models: deque[ControlModel] = deque(maxlen=MOST_MODELS)
        super().__init__("streamcfsa-learner", partial(_learn, learner, self._models), MOST_WAITING)

    def exchange(self, sample: Sample) -> list[ControlModel]:
        """Hand over a sample, and take the models made since the last. A failure surfaces here."""
        if self.failure:
            raise RuntimeError("the controller's learner has failed") from self.failure
        self.put(sample)
        return [self._models.popleft() for _ in range(len(self._models))]


def _learn(learner: Learner, models: deque[ControlModel], samples: list[Sample]) -> None:
    for sample in samples:
        learner.observe(sample)
    if model := learner.learn():
        models.append(model)
