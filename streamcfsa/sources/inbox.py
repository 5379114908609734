"""A source on a thread of its own: reconnected when it drops, and held within bounded memory."""

import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.sources.source import About, Gap, Notice, Piece, Source, Unreachable

# Some seconds of sound. Each piece also counts for what Python needs to hold it.
ROOM_BYTES, PIECE_BYTES = 2**22, 256
# A source that can wait needs little, and Ctrl-C waits for all that is held.
WAITING_ROOM_BYTES = 2**20
RETRY_SECONDS = 0.5
# A source that is stuck in a call to its driver is left behind after this long.
STOPPING_SECONDS = 1.5


class Skipped(NamedTuple):
    """Samples that were given up, since they came faster than they were taken."""

    samples: int


Letter = tuple[Piece | Skipped, float]
"""With the time at which it came."""


class Inbox:
    def __init__(self, source: Source, room: int = ROOM_BYTES) -> None:
        self._source = source
        self._room = min(room, WAITING_ROOM_BYTES) if source.can_wait else room
        self._letters: deque[Letter] = deque()
        self._bytes, self._has_ended = 0, False
        self._failure: Exception | None = None
        self._changed, self._stopping = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="streamcfsa source", daemon=True)
        self._thread.start()

    def take(self, seconds: float) -> list[Letter] | None:
        """All that has come, after a wait of at most so long; None once the source has ended."""
        with self._changed:
            self._changed.wait_for(lambda: self._letters or self._has_ended, seconds)
            letters, self._bytes = list(self._letters), 0
            self._letters.clear()
            self._changed.notify_all()
            if letters or not self._has_ended:
                return letters
        if self._failure:
            raise self._failure
        return None

    def stop(self) -> None:
        """What has come can still be taken."""
        self._stopping.set()
        with self._changed:
            self._changed.notify_all()
        self._thread.join(STOPPING_SECONDS)
        self._has_ended = True

    def _run(self) -> None:
        try:
            self._follow()
            self._put(self._source.finish())
        except Unreachable as error:
            self._failure = InputError(f"{self._source.name}: {error}")
        except InputError as error:
            self._failure = InputError(self._source.complaint(str(error)))
        except Exception as error:  # for the thread that takes the letters to raise
            self._failure = error
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def _follow(self) -> None:
        source, was_open, is_open = self._source, False, False
        while not self._stopping.is_set():
            try:
                with closing(source.read()) as pieces:
                    for piece in pieces:
                        if was_open and not is_open:
                            self._put([Notice("back", f"{source.name} is connected again")])
                        was_open = is_open = True
                        self._put([] if piece is None else [piece])
                        if self._stopping.is_set() and (piece is None or not source.can_wait):
                            break
                return
            except Unreachable:
                if not was_open:
                    raise
                if is_open:
                    gone = Notice("gone", f"{source.name} dropped, and is being reconnected")
                    self._put([gone, *source.dropped()])
                is_open = False
                self._stopping.wait(RETRY_SECONDS)

    def _put(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            with self._changed:
                if self._source.can_wait:
                    self._changed.wait_for(
                        lambda: self._bytes < self._room or self._stopping.is_set()
                    )
                elif self._bytes >= self._room:
                    self._skip_all()
                self._letters.append((piece, time.perf_counter()))
                self._bytes += PIECE_BYTES + getattr(piece, "nbytes", 0)
                self._changed.notify_all()

    def _skip_all(self) -> None:
        """One long gap leaves stretches to learn from, which many short ones would not."""
        kept = [letter for letter in self._letters if isinstance(letter[0], About)]
        pieces = [piece for piece, _ in self._letters]
        count = sum(len(piece) for piece in pieces if isinstance(piece, np.ndarray))
        count += sum(piece.samples for piece in pieces if isinstance(piece, Gap | Skipped))
        self._letters, self._bytes = deque([*kept, (Skipped(count), time.perf_counter())]), 0
