"""Runs the learner in a thread, so that a step never waits for a fit."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from streamcfsa.control.learning.learner import Learner
from streamcfsa.control.model import ControlModel
from streamcfsa.control.sample import Sample

# If the learner falls further behind than this, it loses the oldest samples.
MOST_WAITING = 8192
MOST_MODELS = 64
# Waking the thread costs as much as a step, and the learner looks no more often than this.
WAKE_EVERY = 8


class Background:
    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        self._samples: deque[Sample] = deque(maxlen=MOST_WAITING)
        self._models: deque[ControlModel] = deque(maxlen=MOST_MODELS)
        self._failure: Exception | None = None
        self._closed, self._wake, self._lock = False, threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._run, name="streamcfsa-learner", daemon=True)
        self._thread.start()

    def exchange(self, sample: Sample) -> list[ControlModel]:
        """Hand over a sample, and take the models made since the last. A failure surfaces here."""
        if self._failure:
            raise RuntimeError("the controller's learner has failed") from self._failure
        self._samples.append(sample)
        if len(self._samples) >= WAKE_EVERY:
            self._wake.set()
        return [self._models.popleft() for _ in range(len(self._models))]

    @contextmanager
    def caught_up(self) -> Iterator[None]:
        """Meanwhile the learner has every sample, and the thread leaves it alone."""
        with self._lock:
            self._observe_waiting()
            yield

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _observe_waiting(self) -> None:
        for _ in range(len(self._samples)):
            self._learner.observe(self._samples.popleft())

    def _run(self) -> None:
        try:
            while self._wake.wait() and not self._closed:
                self._wake.clear()
                with self._lock:
                    self._observe_waiting()
                    if model := self._learner.learn():
                        self._models.append(model)
                if self._closed:
                    break
        except Exception as error:
            self._failure = error
