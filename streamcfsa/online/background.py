"""An estimator on a thread of its own, which its caller never waits for."""

import threading
from collections import deque

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.fitting.estimator import Estimator
from streamcfsa.online.fitting.learner import QUICKEST_LOOK

# When more than this waits for the estimator, the oldest states count as missing.
BACKLOG_BYTES = 2**25


class Background:
    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self._queue: deque[tuple[int, Array]] = deque()
        self._queued = self._taken = self._dropped = self._unannounced = 0
        self._failure: BaseException | None = None
        self._closing = False
        self._work, self._busy = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._run, name="streamcfsa estimator", daemon=True)
        self._thread.start()

    def put(self, first: int, states: Array) -> None:
        """Hand over checked states, which begin at sample `first`, for good."""
        self._queue.append((first, states))
        # Each counter has one writer, so that the caller needs no lock.
        self._queued += _cost(states)
        while self._queued - self._taken - self._dropped > BACKLOG_BYTES and len(self._queue) > 1:
            try:
                self._dropped += _cost(self._queue.popleft()[1])
            except IndexError:
                break
        self._unannounced += len(states)
        if self._unannounced >= QUICKEST_LOOK and not self._work.is_set():
            self._unannounced = 0
            self._work.set()

    def check(self) -> None:
        """Raise what the estimator failed with, if it has."""
        if self._failure:
            raise self._failure

    def drain(self, samples: int) -> None:
        """Bring the estimator up to this many samples, on the caller's thread if need be."""
        with self._busy:
            self.check()
            self._feed()
            self.estimator.skip(samples - self.estimator.samples)

    def stop(self) -> None:
        self._closing = True
        self._work.set()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _run(self) -> None:
        while self._work.wait() and not self._closing:
            self._work.clear()
            with self._busy:
                try:
                    self._feed()
                except Exception as error:
                    self._failure = error
                    return
            if self._closing:
                return

    def _feed(self) -> None:
        """Take what is waiting now, in runs of consecutive states."""
        runs: list[tuple[int, list[Array]]] = []
        stop = -1
        for _ in range(len(self._queue)):
            try:
                first, states = self._queue.popleft()
            except IndexError:
                break
            self._taken += _cost(states)
            if first != stop or states.dtype != runs[-1][1][-1].dtype:
                runs.append((first, []))
            runs[-1][1].append(states)
            stop = first + len(states)
        for first, parts in runs:
            self.estimator.skip(first - self.estimator.samples)
            self.estimator.update_many(np.concatenate(parts))


def _cost(states: Array) -> int:
    """With the array's own header, which outweighs a narrow state."""
    return states.nbytes + 256
