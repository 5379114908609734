"""What all nodes share. A node is a plain object: messages and the time in, messages out."""

import math
import os
from collections import deque
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any, ClassVar

import msgspec

from streamcfsa.stream.messages import TOPICS, Counts, Event, Health, Message, Role, Start, Stop

# States in flight in lockstep: enough to keep the plant busy through a refit, and well within the
# sockets' queues.
WINDOW = 128
# Often enough that a view which joins late is current within a second.
TICK_SECONDS = 0.2
# A node silent for this long is frozen or cut off. One that dies is noticed at once, by its socket.
SILENCE_SECONDS = 20.0
# A node's last message repeats this many of its newest events.
KEPT_EVENTS = 100

Interests = Mapping[str, tuple[type[Message], ...]]


class Node:
    """A runner calls `receive` with each message, and `poll` once the time is `due`."""

    role: ClassVar[Role]
    interests: ClassVar[Interests]
    """What this node hears from each of the others."""

    def __init__(self) -> None:
        self.wanted: Container[type[Message]] = TOPICS
        """The runner narrows this to what has subscribers, so that the rest is never made."""
        self.picked: Iterable[int] = ()
        """The channels that views have asked for."""
        self.start: Start | None = None
        self.stop: Stop | None = None
        self.done = False
        self.absent: set[str] = set()
        self._outbox: deque[Message] = deque()
        self._heard: dict[str, float] = {}
        self._next_tick = -math.inf
        self._open("")

    def _open(self, run: str) -> None:
        self.run = run
        self.seq = -1
        self.samples = 0
        self.counts = Counts()
        self._events: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self._first_at = self._last_at = 0.0
        self._marks: deque[tuple[float, int]] = deque(maxlen=round(1 / TICK_SECONDS) + 1)

    def receive(self, message: Message, now: float) -> None:
        if isinstance(message, Health):
            self._heard[message.node] = now
            if message.node in self.absent and not isinstance(message, Stop):
                self.absent.discard(message.node)
                self.say("back", f"the {message.node} is back")
        self._take(message, now)

    def lose(self, peer: str, how: str, now: float) -> None:
        """Note that another node has gone, unless that is known already."""
        self._heard.pop(peer, None)
        if peer not in self.absent:
            self.absent.add(peer)
            self._miss(peer, f"the {peer} {how}", now)

    def due(self) -> float:
        return -math.inf if self._outbox else min(self._next_tick, self._work_due())

    def poll(self, now: float) -> Iterator[Message]:
        """Do a sample's worth of work. Send each message before asking for the next."""
        if self._work_due() <= now:
            yield from self._work(now)
        if self._next_tick <= now and not self.done:
            self._next_tick = now + TICK_SECONDS
            for peer, heard in list(self._heard.items()):
                if now - heard > SILENCE_SECONDS:
                    self.lose(peer, f"has been silent for {SILENCE_SECONDS:g} s", now)
            self._tick(now)
            yield self.stop or self._health(now)
        yield from self.drain()

    def drain(self) -> Iterator[Message]:
        while self._outbox:
            yield self._outbox.popleft()

    def interrupt(self, now: float) -> None:
        """End early, as for Ctrl-C."""
        self._finish(interrupted=True)
        self.done = True

    def fail(self, error: str) -> None:
        self._finish(error=error)
        self.done = True

    def say(self, kind: str, text: str, seq: int | None = None) -> None:
        self.announce(Event(self.run, self.role, kind, self.seq if seq is None else seq, text))

    def announce(self, event: Event) -> None:
        self._events.append(event)
        self._outbox.append(event)

    def count(self, fault: str, text: str) -> None:
        """Count a bad message, and describe the first of each kind."""
        seen = getattr(self.counts, fault)
        setattr(self.counts, fault, seen + 1)
        if not seen:
            self.say("warning", f"the {self.role} ignored a message: {text}")

    def _tally(self, now: float) -> None:
        if not self.samples:
            self._first_at = now
        self._last_at = now
        self.samples += 1

    def _health(self, now: float) -> Health:
        self._marks.append((now, self.samples))
        then, samples = self._marks[0]
        rate = (self.samples - samples) / (now - then) if now > then else 0.0
        return Health(**self._basics(rate), **self._figures(final=False))

    def _finish(self, interrupted: bool = False, error: str | None = None) -> None:
        if self.stop is None:
            seconds = self._last_at - self._first_at
            self.stop = Stop(
                **self._basics((self.samples - 1) / seconds if seconds else 0.0),
                **self._figures(final=True),
                seconds=seconds,
                interrupted=interrupted,
                error=error,
                events=tuple(self._events),
            )
            self._outbox.append(self.stop)

    def _basics(self, rate: float) -> dict[str, Any]:
        counts = msgspec.structs.replace(self.counts)
        identity = {"run": self.run, "node": self.role, "pid": os.getpid()}
        return identity | {"seq": self.seq, "samples": self.samples, "rate": rate, "counts": counts}

    # Each kind of node supplies the rest.

    def _take(self, message: Message, now: float) -> None:
        raise NotImplementedError

    def _miss(self, peer: str, text: str, now: float) -> None:
        raise NotImplementedError

    def _work_due(self) -> float:
        raise NotImplementedError

    def _work(self, now: float) -> Iterator[Message]:
        raise NotImplementedError

    def _tick(self, now: float) -> None:
        raise NotImplementedError

    def _figures(self, final: bool) -> dict[str, Any]:
        """This node's fields of Health: the recent figures, or the whole run's."""
        return {}
