"""The thread on which a slow half runs, and the lock that guards a fast one."""

import _thread
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

Item = TypeVar("Item")

# Waking the thread costs as much as a sample, and no learner looks more often than this.
WAKE_EVERY = 8


class Guard(_thread.RLock):  # type: ignore[misc]
    """A lock whose owner can still be copied."""

    def __reduce__(self) -> tuple[type["Guard"], tuple[()]]:
        return Guard, ()


class Worker(Generic[Item]):
    """Hands `work` all the items that are waiting. Whoever puts one never waits for that."""

    def __init__(self, name: str, work: Callable[[list[Item]], None], room: int) -> None:
        """When the waiting items' sizes exceed `room`, the oldest are dropped."""
        self.failure: Exception | None = None
        """What `work` raised, which ended the thread."""
        self._work, self._room = work, room
        self._items: deque[tuple[Item, int]] = deque()
        self._size = self._samples = 0
        self._is_stopped, self._wake = False, threading.Event()
        self._queueing, self._turn, self._busy = (threading.Lock() for _ in range(3))
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def put(self, item: Item, samples: int = 1, size: int = 1) -> None:
        with self._queueing:
            self._items.append((item, size))
            self._size, self._samples = self._size + size, self._samples + samples
            while self._size > self._room and len(self._items) > 1:
                self._size -= self._items.popleft()[1]
        if self._samples >= WAKE_EVERY and not self._wake.is_set():
            self._wake.set()

    def take(self) -> list[Item]:
        """The waiting items, oldest first. Other threads call this only while it is `paused`."""
        with self._queueing:
            items, self._items, self._size, self._samples = self._items, deque(), 0, 0
        return [item for item, _ in items]

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Waits for the work in hand. No other begins meanwhile."""
        # Locks are not fair, so without taking turns a busy thread would never let go.
        with self._turn:
            self._busy.acquire()
        try:
            yield
        finally:
            self._busy.release()

    def stop(self) -> None:
        """End the thread after the work in hand. Items that still wait can be taken."""
        self._is_stopped = True
        self._wake.set()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _run(self) -> None:
        while not self._is_stopped and self._wake.wait():
            self._wake.clear()
            with self.paused():
                try:
                    if not self._is_stopped and (items := self.take()):
                        self._work(items)
                except Exception as error:
                    self.failure = error
                    return
