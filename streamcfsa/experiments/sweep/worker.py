"""One run of a sweep in a process of its own, so that even a crash fails that run alone.

Local threads and Dask's workers both call `run_apart`, which starts this module.
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress

import msgspec

from streamcfsa.errors import InputError, RunError
from streamcfsa.experiments.running import run_in_memory
from streamcfsa.experiments.scenario import Scenario
from streamcfsa.experiments.summary import Summary

POLL_SECONDS = 0.05
# Enough of a dead process's output to hold its last line.
LAST_WORDS_BYTES = 1000


def run_apart(scenario: bytes, stopping: threading.Event | None = None) -> bytes:
    """From a scenario to its summary, or to why it failed, both as JSON. Empty if stopped."""
    stopping = stopping or threading.Event()
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    with (
        tempfile.TemporaryFile() as answer,
        tempfile.TemporaryFile() as printed,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=answer,
            stderr=printed,
            # Ctrl-C reaches it only through us, so an interrupted run is not taken for a failure.
            start_new_session=True,
            env=os.environ | settings,
        ) as process,
    ):
        assert process.stdin
        with suppress(OSError):
            process.stdin.write(scenario + b"\n")
        while (status := process.poll()) is None:
            if stopping.wait(POLL_SECONDS):
                process.kill()
                return b""
        answer.seek(0)
        if status == 0 and (outcome := answer.read()):
            return outcome
        printed.seek(max(0, printed.seek(0, os.SEEK_END) - LAST_WORDS_BYTES))
        last_line = printed.read().decode(errors="replace").strip().rpartition("\n")[2]
    how = f"was killed: {signal.strsignal(-status)}" if status < 0 else f"exited with {status}"
    return msgspec.json.encode(f"its process {how}" + f" ({last_line})" * bool(last_line))


def _main() -> None:
    # Whatever a user's plant prints must not mix with the answer.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    line = sys.stdin.buffer.readline()
    threading.Thread(target=_follow_parent, daemon=True).start()
    outcome: Summary | str
    try:
        outcome = run_in_memory(msgspec.json.decode(line, type=Scenario))
    except (InputError, RunError, msgspec.ValidationError) as error:
        outcome = str(error)
    with answer:
        answer.write(msgspec.json.encode(outcome))


def _follow_parent() -> None:
    """Standard input ends when the parent dies, even by SIGKILL."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    _main()
