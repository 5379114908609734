"""Real streamcfsa processes on loopback, and a subscriber with which to wait on them."""

import json
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from streamcfsa.stream.endpoints import loopback_network
from streamcfsa.stream.messages import VIEWED, Health, Message
from streamcfsa.stream.subscriber import Subscriber

# Only a hang takes this long, even on a loaded machine.
PATIENCE = 90
EXAMPLES = Path(__file__).parents[1] / "examples"
STREAMCFSA = [sys.executable, "-m", "streamcfsa"]
# Drawing a report takes longer than most of these runs, so tests that never open it leave it out.
_WITHOUT_REPORT = "from streamcfsa.cli import app, run; run._report = lambda *_: None; app.main()"
UNREPORTED = [sys.executable, "-c", _WITHOUT_REPORT]
# A small line that locks within 200 samples.
QUICK = ["periodic", "--set=plant.points=21", "--set=plant.dt=0.1", "--set=forecaster.horizons=[1]"]
ENDLESS = [*QUICK, "--set=run.steps=10000000", "--set=run.mode=realtime", "--set=run.rate=300"]


def streamcfsa(*arguments, status=0, command=STREAMCFSA, **options):
    done = subprocess.run(
        [*command, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def summary_of(*arguments, **options):
    return json.loads(streamcfsa(*arguments, "--json", **options).stdout)


def own_plant(folder, source, keys=""):
    """A scenario whose plant is the class Mine in this source."""
    (folder / "mine.py").write_text(source)
    (folder / "mine.toml").write_text(f"plant.factory = 'mine.py:Mine'\n{keys}")
    return folder / "mine.toml"


def free_port():
    """The first of four free ports, below the range that the system hands out by itself."""
    # A killed node's port is free for a while, so each parallel worker has a range of its own.
    lowest = 20000 + 1500 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 8)
    while True:
        port = random.SystemRandom().randrange(lowest, lowest + 1497)
        with suppress(OSError), ExitStack() as stack:
            for step in range(4):
                stack.enter_context(socket.create_server(("127.0.0.1", port + step)))
            return port


def wait_until(test):
    deadline = time.monotonic() + PATIENCE
    while not test():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process(subprocess.Popen):
    def __init__(self, command, **options):
        self._files = tempfile.TemporaryFile("w+"), tempfile.TemporaryFile("w+")  # noqa: SIM115
        super().__init__(command, stdout=self._files[0], stderr=self._files[1], **options)

    def finish(self, status=0):
        """Wait for the end, and return the standard output and the standard error."""
        self.wait(PATIENCE)
        for file in self._files:
            file.seek(0)
        out, err = (file.read() for file in self._files)
        assert self.returncode == status, err
        assert "Traceback" not in err, err
        return out, err

    def clean_up(self):
        if self.poll() is None:
            family = [psutil.Process(self.pid), *psutil.Process(self.pid).children()]
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            self.wait()
        for file in self._files:
            file.close()


class Loop(ExitStack):
    """Whatever is started through this is gone when its `with` block ends."""

    def __init__(self, network=None, kinds=VIEWED):
        super().__init__()
        self.port = free_port()
        self.network = network or loopback_network(self.port)
        self.seen = []
        self._unread = []
        interests = dict.fromkeys(self.network.endpoints(), kinds)
        self._subscriber = self.enter_context(Subscriber(self.network, "monitor", interests))

    def spawn(self, *command, **options):
        process = Process([str(part) for part in command], **options)
        self.callback(process.clean_up)
        return process

    def run(self, *arguments, command=UNREPORTED, **options):
        return self.spawn(*command, "run", *arguments, "--port", self.port, "--json", **options)

    def node(self, command, *arguments):
        roles = ["plant", "estimator"] + ["forecaster"] * (command != "estimator")
        flags = [f"--{role}={self.network.endpoints()[role]}" for role in roles]
        flags += [f"--keys={self.network.keys}"] if self.network.keys else []
        return self.spawn(*STREAMCFSA, command, *arguments, *flags)

    def until(self, kind, test=lambda message: True):
        """The next message of this kind that passes the test."""
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            while self._unread:
                message = self._unread.pop(0)
                self.seen.append(message)
                if isinstance(message, kind) and test(message):
                    return message
            self._subscriber.mishaps()
            self._unread = [m for m in self._subscriber.receive(64) if isinstance(m, Message)]
            if not self._unread:
                self._subscriber.block(0.05)
        raise TimeoutError(f"no such {kind.__name__} came; the last were {self.seen[-3:]}")

    def health(self, node, test=lambda health: health.samples):
        return self.until(Health, lambda health: health.node == node and test(health))

    def locked(self):
        return self.health("estimator", lambda h: h.status and h.status.state == "locked")
