"""Where a watcher's messages go: to a view, a recording, and the wire."""

import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from streamcfsa.experiments.scenario import RecordingSettings
from streamcfsa.files.recording_writer import RecordingWriter
from streamcfsa.nodes.node import TICK_SECONDS
from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import (
    VIEWED,
    Error,
    Event,
    Forecast,
    Health,
    Message,
    Model,
    Snapshot,
)
from streamcfsa.stream.publisher import Publisher
from streamcfsa.stream.watch import Picked, View


class Outlets(ExitStack):
    def __init__(self, view: View, picked: Picked) -> None:
        super().__init__()
        self._view, self._picked = view, picked
        self._publishers: dict[str, Publisher] = {}
        self._writer: RecordingWriter | None = None
        self._snapshot: Snapshot | None = None
        self._chores_at = 0.0

    def publish(self, network: Network) -> None:
        """As three nodes would, each on its own endpoint."""
        for role in network.endpoints():
            self._publishers[role] = self.enter_context(Publisher(network, role))

    def record(self, path: Path, limits: RecordingSettings) -> None:
        self._writer = RecordingWriter(path, limits.every, limits.limit_mb, has_blocks=True)
        self.callback(self._close_recording, self._writer)

    def send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, VIEWED):
                self._view(message)
            if isinstance(message, Snapshot):
                self._snapshot = message  # a report draws only the last
            elif self._writer:
                self._writer.write(message)
            if self._publishers and not isinstance(message, Model):
                self._publishers[_sender(message)].send(message)

    def picked(self) -> set[int]:
        """The channels that the view, or a subscriber, has asked for."""
        return set(self._picked()).union(*(each.picked for each in self._publishers.values()))

    def do_chores(self) -> str | None:
        """Returns why the recording has stopped, once."""
        if (now := time.monotonic()) < self._chores_at:
            return None
        self._chores_at = now + TICK_SECONDS
        for publisher in self._publishers.values():
            publisher.welcome()
        if writer := self._writer:
            writer.flush()
            self._writer = None if writer.trouble else writer
        return writer.trouble if writer else None

    def _close_recording(self, writer: RecordingWriter) -> None:
        if self._snapshot:
            writer.write(self._snapshot)
        writer.close()


def _sender(message: Message) -> str:
    if isinstance(message, Event | Health):
        return message.node
    return "forecaster" if isinstance(message, Forecast | Error | Snapshot) else "plant"
