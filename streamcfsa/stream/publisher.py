"""A node's one listening socket. Sending never blocks."""

from collections import deque
from contextlib import ExitStack
from typing import Self

import zmq
import zmq.backend

from streamcfsa.errors import InputError
from streamcfsa.stream import keys
from streamcfsa.stream.codec import Codec, picked_in, topic_of
from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import RETAINED, RETAINED_EVENTS, TOPICS, Event, Message

# Messages queued for each subscriber before it loses some: several times what lockstep can have
# in flight, and 40 MB of states at the paper's size.
QUEUE = 512
# Subscribers send only subscriptions and the CURVE handshake.
LARGEST_REQUEST = 4096
# Time for the last messages to leave; a stalled subscriber delays closing by no more.
LINGER_MS = 500

_MORE = int(zmq.SNDMORE)
# Without pyzmq's wrapper, which adds a Python call to every frame.
_send = zmq.backend.Socket.send


class Publisher:
    def __init__(self, network: Network, role: str) -> None:
        self.wanted: set[type[Message]] = set()
        """The kinds of message that someone has subscribed to."""
        self.picked: set[int] = set()
        """The channels that views have asked for."""
        self._prefixes: set[bytes] = set()
        self._retained: dict[type[Message], Message] = {}
        self._events: deque[Message] = deque(maxlen=RETAINED_EVENTS)
        self._codec = Codec()
        address = network.listening_address(role)
        with ExitStack() as stack:
            context = zmq.Context()
            # Not `destroy`, which would close the authenticator's socket from the wrong thread.
            stack.callback(context.term)
            self._socket = context.socket(zmq.XPUB)
            self._socket.set(zmq.LINGER, LINGER_MS)
            stack.callback(self._socket.close)
            self._socket.set(zmq.XPUB_VERBOSE, 1)
            self._socket.set(zmq.SNDHWM, QUEUE)
            self._socket.set(zmq.MAXMSGSIZE, LARGEST_REQUEST)
            self._socket.set(zmq.IPV6, "[" in address)
            if network.keys:
                keys.guard(self._socket, network.keys, role)
            try:
                self._socket.bind(address)
            except zmq.ZMQError as error:
                cause = "is in use" if error.errno == zmq.EADDRINUSE else f"failed ({error})"
                raise InputError(f"{address} {cause}; give the {role} another endpoint") from None
            self._closing = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def send(self, message: Message) -> None:
        kind = type(message)
        if kind in RETAINED:
            self._retained[kind] = message
        elif kind is Event:
            self._events.append(message)
        if kind in self.wanted:
            self._transmit(message)

    def welcome(self) -> None:
        """Take note of new subscriptions, and repeat the retained messages that they ask for."""
        asked: set[bytes] = set()
        changed = False
        while self._socket.poll(0):
            request = self._socket.recv()
            changed = True
            if request[:1] == b"\1":
                self._prefixes.add(request[1:])
                asked.add(request[1:])
            elif request[:1] == b"\0":
                self._prefixes.discard(request[1:])
        if changed:
            self.picked.clear()
            self.picked.update(picked_in(self._prefixes))
            self.wanted.clear()
            self.wanted.update(k for k in TOPICS if topic_of(k).startswith(tuple(self._prefixes)))
            for message in (*self._events, *self._retained.values()):
                if topic_of(type(message)).startswith(tuple(asked)):
                    self._transmit(message)

    def _transmit(self, message: Message) -> None:
        *frames, last = self._codec.encode(message)
        for frame in frames:
            _send(self._socket, frame, _MORE)
        _send(self._socket, last)
