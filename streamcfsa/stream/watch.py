"""Following a run as a view does: a plain subscriber, which no node ever waits for."""

from collections.abc import Callable, Iterable, Set

import anyio
import anyio.lowlevel

from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import VIEWED, Event, Message
from streamcfsa.stream.subscriber import Subscriber, refusal

# How often the connections are inspected while nothing arrives.
INSPECT_SECONDS = 0.2
# Messages from each node handed over before other tasks get a turn.
BATCH = 64

View = Callable[[Message], object]
Picked = Callable[[], Set[int]]
"""Gives the channels of a wide stream that a view wants to see."""


async def watch(
    network: Network,
    view: View,
    kinds: Iterable[type[Message]] = VIEWED,
    name: str = "monitor",
    picked: Picked = frozenset,
) -> None:
    """Hand every node's messages of the given kinds to `view`, until cancelled.

    Start, Snapshot, Health and Stop are repeated whenever another subscriber joins. A late view
    also gets the newest events, once each.
    """
    with Subscriber(network, name, dict.fromkeys(network.endpoints(), tuple(kinds))) as subscriber:
        while True:
            for peer, mishap in subscriber.mishaps():
                if mishap == "refused":
                    view(Event("", name, "warning", -1, refusal(name, peer)))
            subscriber.pick(picked())
            messages = subscriber.receive(BATCH)
            for message in messages:
                if isinstance(message, Message):
                    view(message)
            await (anyio.lowlevel.checkpoint() if messages else subscriber.wait(INSPECT_SECONDS))
