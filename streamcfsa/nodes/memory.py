"""The runner that joins nodes in one process, for tests and sweeps."""

import time
from collections.abc import Iterable, Sequence

from threadpoolctl import threadpool_limits

from streamcfsa.nodes.node import Node
from streamcfsa.stream.messages import TOPICS, Message
from streamcfsa.stream.watch import View


def run_nodes(
    nodes: Sequence[Node], view: View | None = None, kinds: Iterable[type[Message]] = TOPICS
) -> None:
    """Run until every node is done, handing the messages of the given kinds to `view`."""
    viewed = frozenset(kinds if view else ())
    listeners = {
        (sender.role, kind): [n for n in nodes if kind in n.interests.get(sender.role, ())]
        for sender in nodes
        for kind in TOPICS
    }
    for node in nodes:
        node.wanted = viewed | {kind for kind in TOPICS if listeners[node.role, kind]}
    # As in the nodes' own processes, so that both runners round alike.
    with threadpool_limits(1):
        while running := [node for node in nodes if not node.done]:
            if (pause := min(node.due() for node in running) - time.perf_counter()) > 0:
                time.sleep(pause)
            for node in running:
                for message in node.poll(time.perf_counter()):
                    for listener in listeners[node.role, type(message)]:
                        if not listener.done:
                            listener.receive(message, time.perf_counter())
                    if view and type(message) in viewed:
                        view(message)
