"""One node of a supervised run: `python -m streamcfsa.experiments.launch.child ROLE`."""

import os
import shutil
import sys
import threading
import time

import msgspec

from streamcfsa.errors import InputError, RunError
from streamcfsa.experiments.launch.jobs import Job, make_node
from streamcfsa.nodes.node import SILENCE_SECONDS, Node
from streamcfsa.nodes.parent import Parent
from streamcfsa.nodes.server import serve, stop_signals
from streamcfsa.nodes.supervisor import LastWords
from streamcfsa.runtime.garbage import defer_garbage

# A node whose supervisor has died gets this long to close its files, whatever it is doing.
ORPHAN_SECONDS = 2.5
# A user's plant may take this long to load a model or to calibrate its hardware.
STARTING_SECONDS = 300


def main(role: str) -> int:
    parent, orphaned = Parent(), threading.Event()
    with stop_signals() as stopping:
        if (line := parent.work()) is None:
            return 1
        job = msgspec.json.decode(line, type=Job)

        def leave() -> None:
            orphaned.set()
            stopping.set()
            time.sleep(ORPHAN_SECONDS)
            os._exit(1)

        parent.follow(stopping.set, leave)
        try:
            node = serve(role, lambda: _make_with_pulse(role, job, parent), job.network, stopping)
            words = LastWords(node.start, node.stop)
        except (InputError, RunError) as error:
            words = LastWords(error=str(error), bad_input=isinstance(error, InputError))
        parent.tell(msgspec.json.encode(words))
    if orphaned.is_set() and job.scratch:
        shutil.rmtree(job.scratch, ignore_errors=True)
    return 1 if words.error else 0


def _make_with_pulse(role: str, job: Job, parent: Parent) -> Node:
    """Until a node can send its Health, blank lines tell a slow start from a frozen one."""
    made = threading.Event()

    def pulse() -> None:
        for _ in range(round(STARTING_SECONDS - SILENCE_SECONDS)):
            parent.tell(b"\n")
            if made.wait(1.0):
                return

    thread = threading.Thread(target=pulse, daemon=True)
    thread.start()
    try:
        return make_node(role, job)
    finally:
        made.set()
        thread.join()


if __name__ == "__main__":
    defer_garbage()
    sys.exit(main(sys.argv[1]))
