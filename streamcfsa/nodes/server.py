"""The runner that drives one node over ZeroMQ."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import anyio
import anyio.lowlevel
from threadpoolctl import threadpool_limits

from streamcfsa.errors import InputError, RunError, out_of_memory_as
from streamcfsa.nodes import process
from streamcfsa.nodes.node import Node
from streamcfsa.runtime.garbage import settle_garbage
from streamcfsa.stream.codec import LARGEST_FRAME, WireError
from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import Event, Message
from streamcfsa.stream.publisher import Publisher
from streamcfsa.stream.subscriber import QUEUE, Mishap, Subscriber, refusal

# How often the node attends to new subscribers, broken connections and signals.
CHORE_SECONDS = 0.025
# A realtime estimator that woke for each state would want a core just when the forecaster does.
NAP_SECONDS = 0.01

Listener = Callable[[Event], object]
N = TypeVar("N", bound=Node)


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """An event that SIGINT and SIGTERM set, in place of ending the process."""
    stopping = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    previous = {number: signal.signal(number, lambda *_: stopping.set()) for number in numbers}
    try:
        yield stopping
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def serve(
    role: str,
    make_node: Callable[[], N],
    network: Network,
    stopping: threading.Event,
    listener: Listener | None = None,
) -> N:
    """Run a node until it is done or `stopping` is set. `listener` hears the node's own events."""
    # Listening comes before the slow imports: a refusal is quick, and others connect meanwhile.
    with Publisher(network, role) as publisher:
        with out_of_memory_as(InputError, f"the {role}"):
            node = make_node()
        process.tune(role)
        # Three NumPy processes on few cores only hinder each other with threads.
        with Subscriber(network, role, node.interests) as subscriber, threadpool_limits(1):
            anyio.run(_Server(node, publisher, subscriber, listener).run, stopping)
    return node


class _Server:
    def __init__(
        self, node: Node, publisher: Publisher, subscriber: Subscriber, listener: Listener | None
    ) -> None:
        self._node, self._publisher, self._subscriber = node, publisher, subscriber
        self._listener = listener
        self._run, self._naps = "", False
        node.wanted, node.picked = publisher.wanted, publisher.picked

    async def run(self, stopping: threading.Event) -> None:
        node = self._node
        try:
            with out_of_memory_as(RunError, f"the {node.role}"):
                while not node.done:
                    self._do_chores()
                    if stopping.is_set():
                        node.interrupt(time.perf_counter())
                    if self._work_until(time.perf_counter() + CHORE_SECONDS):
                        await anyio.lowlevel.checkpoint()
                    else:
                        await self._rest()
        except (InputError, RunError) as error:
            node.fail(str(error))
            raise
        finally:
            if node.done:
                self._send(node.poll(time.perf_counter()))

    def _work_until(self, end: float) -> bool:
        """The hot loop, which stays out of the event loop. Return whether states were flowing."""
        node, samples = self._node, self._node.samples
        while not node.done:
            self._receive()
            if node.run != self._run:
                self._prepare()
            now = time.perf_counter()
            if now >= end:
                break
            if (due := node.due()) <= now:
                self._send(node.poll(now))
            elif self._naps:
                time.sleep(min(due - now, NAP_SECONDS))
            else:
                self._subscriber.block(min(due, end) - now)
        return node.done or node.samples > samples

    def _prepare(self) -> None:
        """A run has opened: the node has loaded its libraries, and has not yet said it is ready."""
        node = self._node
        self._run = node.run
        settle_garbage()
        # In lockstep the others wait for the estimator, so yielding would only slow the run.
        realtime = node.start is not None and node.start.mode == "realtime"
        self._naps = realtime and node.role == "estimator"
        if self._naps:
            process.yield_processor()
            process.request_slice(process.LONG_SLICE_SECONDS)
        elif realtime and node.role != "recorder":
            process.request_slice(process.SHORT_SLICE_SECONDS)

    async def _rest(self) -> None:
        # It ends well before the node is due, since the event loop's timers are coarse.
        spare = self._node.due() - time.perf_counter() - CHORE_SECONDS
        await self._subscriber.wait(max(0.0, min(spare, CHORE_SECONDS)))

    def _receive(self) -> None:
        while messages := self._subscriber.receive(QUEUE):
            now = time.perf_counter()
            for message in messages:
                if isinstance(message, WireError):
                    self._node.count(message.fault, str(message))
                else:
                    self._node.receive(message, now)
            if len(messages) < QUEUE or self._node.due() <= now:
                return

    def _send(self, messages: Iterator[Message]) -> None:
        for message in messages:
            self._publisher.send(message)
            if self._listener and isinstance(message, Event):
                self._listener(message)

    def _do_chores(self) -> None:
        self._publisher.welcome()
        if mishaps := self._subscriber.mishaps():
            # A node that left in good order said so first.
            self._receive()
        for peer, mishap in mishaps:
            self._note(peer, mishap)

    def _note(self, peer: str, mishap: Mishap) -> None:
        if mishap == "gone":
            self._node.lose(peer, "is gone", time.perf_counter())
        elif mishap == "oversized":
            self._node.count("oversized", f"the {peer} sent a frame of over {LARGEST_FRAME} bytes")
        else:
            self._node.say("warning", refusal(self._node.role, peer))
