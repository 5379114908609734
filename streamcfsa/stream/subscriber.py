"""Listening to several nodes at once, and noticing when they go."""

import select
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import ExitStack, suppress
from typing import Literal, Self, cast

import anyio
import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcfsa.errors import InputError
from streamcfsa.stream import keys
from streamcfsa.stream.codec import LARGEST_FRAME, Codec, WireError, pick_topic
from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import RETAINED_EVENTS, TOPICS, Event, Message

# A restarted node is heard again well within the time that it takes to import its libraries.
RECONNECT_MS = 20
# A host that loses power closes nothing, and a subscriber sends nothing that would find that out.
# The kernel's probes do, and unlike ZeroMQ's heartbeats they never give up on a node that is busy.
PROBE_SECONDS, MOST_PROBES = 2, 10
# Left alone, the kernel waits ever longer between tries at a host that is away.
CONNECT_MS = 3000
# Messages held from each node before that node's own queue starts to fill.
QUEUE = 128
# A node that dies can cut one handshake short. Wrong keys cut them all.
FAILED_HANDSHAKES = 3

Mishap = Literal["gone", "refused", "oversized"]
Interests = Mapping[str, Iterable[type[Message]]]

_EVENTS, _READABLE, _MORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_WATCHED = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)


def refusal(name: str, peer: str) -> str:
    return (
        f"the {name}'s handshake with the {peer} fails; most likely their keys differ: give both "
        "--keys, with files from the same run of `streamcfsa keys`"
    )


class Subscriber:
    """`interests` lists what to hear from each role; `name` picks the secret key, if any."""

    def __init__(self, network: Network, name: str, interests: Interests) -> None:
        self._codec = Codec()
        self._links: list[_Link] = []
        self._picked: set[int] = set()
        with ExitStack() as stack:
            context = zmq.Context()
            # Set only at closing, it comes too late for a connection that is already ending.
            context.setsockopt(zmq.LINGER, 0)
            stack.callback(context.destroy)
            for role, endpoint in network.endpoints().items():
                if role in interests:
                    socket = context.socket(zmq.SUB)
                    if network.keys:
                        keys.expect(socket, network.keys, name, role)
                    self._links.append(_Link(socket, role, endpoint, interests[role]))
                    stack.callback(socket.disable_monitor)
            self._closing = stack.pop_all()
        self._descriptors = [cast(int, link.socket.get(zmq.FD)) for link in self._links]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def receive(self, most: int) -> list[Message | WireError]:
        """Up to `most` waiting messages from each node, or what was wrong with them.

        An event is given once, however often its node repeats it.
        """
        found: list[Message | WireError] = []
        # One call to the system shows which sockets need asking.
        stirred = select.select(self._descriptors, [], [], 0)[0] if self._links else []
        for link, descriptor in zip(self._links, self._descriptors, strict=True):
            socket = link.socket
            link.is_empty &= descriptor not in stirred
            for _ in range(0 if link.is_empty else most):
                if not cast(int, socket.get(_EVENTS)) & _READABLE:
                    link.is_empty = True
                    break
                frames = [socket.recv()]
                while socket.get(_MORE):
                    frames.append(socket.recv())
                try:
                    message = self._codec.decode(frames)
                except WireError as error:
                    found.append(error)
                    continue
                if isinstance(message, Event):
                    if message in link.events:
                        continue
                    link.events.append(message)
                found.append(message)
        return found

    def pick(self, channels: Set[int]) -> None:
        """Ask the forecaster for these channels in its snapshots, in place of any earlier ones."""
        for link in (each for each in self._links if each.role == "forecaster"):
            for channel in channels ^ self._picked:
                change = link.socket.subscribe if channel in channels else link.socket.unsubscribe
                change(pick_topic(channel))
                link.is_empty = False
        self._picked = set(channels)

    async def wait(self, seconds: float) -> None:
        """Wait for a message. The descriptors signal edges, so first `receive` all there is."""
        with anyio.move_on_after(seconds):
            async with anyio.create_task_group() as group:

                async def watch(descriptor: int) -> None:
                    await anyio.wait_readable(descriptor)
                    group.cancel_scope.cancel()

                for descriptor in self._descriptors:
                    group.start_soon(watch, descriptor)

    def block(self, seconds: float) -> None:
        """Like `wait`, but to the microsecond, where the event loop rounds up to milliseconds."""
        select.select(self._descriptors, [], [], seconds)

    def mishaps(self) -> list[tuple[str, Mishap]]:
        """What has happened to the connections. Call this regularly: it also mends them."""
        return [(link.role, mishap) for link in self._links for mishap in link.inspect()]


class _Link:
    def __init__(
        self, socket: zmq.Socket[bytes], role: str, endpoint: str, kinds: Iterable[type[Message]]
    ) -> None:
        self.socket, self.role, self._endpoint = socket, role, endpoint
        # Twice what a node repeats, since new events can overtake the repeated ones.
        self.events: deque[Event] = deque(maxlen=2 * RETAINED_EVENTS)
        self._joined = self._cut = self.is_empty = False
        self._failures = 0
        socket.set(zmq.RCVHWM, QUEUE)
        socket.set(zmq.MAXMSGSIZE, LARGEST_FRAME)
        socket.set(zmq.RECONNECT_IVL, RECONNECT_MS)
        socket.set(zmq.CONNECT_TIMEOUT, CONNECT_MS)
        socket.set(zmq.TCP_KEEPALIVE, 1)
        socket.set(zmq.TCP_KEEPALIVE_IDLE, PROBE_SECONDS)
        socket.set(zmq.TCP_KEEPALIVE_INTVL, PROBE_SECONDS)
        socket.set(zmq.TCP_KEEPALIVE_CNT, MOST_PROBES)
        socket.set(zmq.IPV6, "[" in endpoint)
        for kind in kinds:
            # Without the version, so that other versions arrive and are counted.
            socket.subscribe(TOPICS[kind])
        self._monitor = socket.get_monitor_socket(_WATCHED | _REFUSALS)
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            socket.disable_monitor()
            raise InputError(f"--{role}: cannot connect to {endpoint}: {error}") from None

    def inspect(self) -> Iterator[Mishap]:
        # After an oversized frame or a refused key, ZeroMQ drops the connection and never retries.
        if self._cut and not self._monitor.poll(0):
            if self._joined:
                yield "oversized"
            self._joined = self._cut = self.is_empty = False
            with suppress(zmq.ZMQError):
                self.socket.disconnect(self._endpoint)
            self.socket.connect(self._endpoint)
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._joined, self._failures = True, 0
            elif event & (_REFUSALS | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL):
                # A node that cannot decrypt the greeting just hangs up.
                was_told = self._failures >= FAILED_HANDSHAKES
                self._failures += FAILED_HANDSHAKES if event & _REFUSALS else 1
                if self._failures >= FAILED_HANDSHAKES and not was_told:
                    yield "refused"
            elif event == zmq.EVENT_DISCONNECTED:
                self._cut = True
            else:
                if self._joined:
                    yield "gone"
                self._joined = self._cut = False
