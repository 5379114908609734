"""Nodes as child processes: started, restarted within bounds, and always stopped."""

import os
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress

import anyio
import msgspec
from anyio.abc import ByteReceiveStream, Process
from anyio.streams.text import TextReceiveStream

from streamcfsa.errors import InputError
from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import VIEWED, Event, Health, Message, Start, Stop
from streamcfsa.stream.watch import View, watch

# For each node. One that dies more often than this will not be cured by starting it again.
MOST_RESTARTS = 3
# Once told to stop, the waits before SIGTERM goes to every node, and then before SIGKILL.
PATIENCE_SECONDS = 2.5
LAST_WORDS_SECONDS = 1.5
# After the plant's normal end, a recorder may still have a large file to finish.
FINISHING_SECONDS = 15.0
POLL_SECONDS = 0.02


class LastWords(msgspec.Struct, frozen=True):
    """What a child prints as it ends. Unlike a subscription, this cannot be missed."""

    start: Start | None = None
    stop: Stop | None = None
    error: str | None = None
    """The child's own failure. Its Stop may instead report another node's."""
    bad_input: bool = False


class Supervisor:
    """Each child reads `job` as a line of its standard input, and stops when that input ends.

    It ends by printing its LastWords as JSON.
    """

    def __init__(
        self,
        commands: Mapping[str, Sequence[str]],
        job: bytes,
        network: Network,
        restartable: Sequence[str],
        view: View,
        kinds: Sequence[type[Message]] = VIEWED,
    ) -> None:
        self._commands, self._job, self._network = commands, job, network
        self._restartable, self._view, self._kinds = restartable, view, kinds
        self._processes: dict[str, Process] = {}
        self._running = set(commands)
        self._newest = Health("", "plant")
        self._closing = False
        self.failure: str | None = None
        self._bad_input = False

    async def run(self, stopping: threading.Event) -> None:
        async with anyio.create_task_group() as group:
            group.start_soon(watch, self._network, self._see, self._kinds)
            for role in self._commands:
                group.start_soon(self._keep, role)
            while "plant" in self._running and not (self.failure or stopping.is_set()):
                await anyio.sleep(POLL_SECONDS)
            await self._shut_down(stopping)
            group.cancel_scope.cancel()
        if self.failure and self._bad_input:
            raise InputError(self.failure)

    def _see(self, message: Message) -> None:
        stopped = isinstance(self._newest, Stop)
        if isinstance(message, Health) and message.node == "plant" and not stopped:
            self._newest = message
        self._view(message)

    async def _shut_down(self, stopping: threading.Event) -> None:
        self._closing = True
        # The plant goes first: its Stop lets the others finish their queues and report.
        self._signal(["plant"])
        if self._newest.samples and ("plant" in self._running or isinstance(self._newest, Stop)):
            orderly = not (self.failure or stopping.is_set())
            await self._wait(FINISHING_SECONDS if orderly else PATIENCE_SECONDS)
        self._signal(list(self._running))
        await self._wait(LAST_WORDS_SECONDS)
        self._signal(list(self._running), kill=True)
        await self._wait(LAST_WORDS_SECONDS)

    def _signal(self, roles: Sequence[str], kill: bool = False) -> None:
        for role in self._running.intersection(roles, self._processes):
            with suppress(ProcessLookupError):
                (self._processes[role].kill if kill else self._processes[role].terminate)()

    async def _wait(self, seconds: float) -> None:
        with anyio.move_on_after(seconds):
            while self._running:
                await anyio.sleep(POLL_SECONDS)

    async def _keep(self, role: str) -> None:
        for attempt in range(MOST_RESTARTS + 1):
            status, words = await self._run_once(role)
            for message in (words.start if role == "plant" else None, words.stop):
                if message:
                    self._see(message)
            ended = words.stop and (role == "plant" or not words.stop.interrupted)
            if ended or (self._closing and not words.error):
                break
            text = words.error or f"the {role} {_describe(status)}"
            if role == "recorder" and self._newest.samples:
                self._say("warning", f"{text}; the run goes on unrecorded")
                break
            final = self._closing or words.bad_input or attempt == MOST_RESTARTS
            if final or role not in self._restartable:
                text += f", and has been restarted {attempt} times already" if attempt else ""
                if not self.failure:
                    self.failure, self._bad_input = text, words.bad_input
                break
            self._say("restart", f"{text}; restarting it ({attempt + 1} of {MOST_RESTARTS})")
        self._running.discard(role)

    async def _run_once(self, role: str) -> tuple[int, LastWords]:
        # A child finds the modules that we do, and does not start BLAS threads only to park them.
        settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        # In its own session, a child hears Ctrl-C only through us, and so in the right order.
        process = await anyio.open_process(
            self._commands[role],
            stdin=subprocess.PIPE,
            start_new_session=True,
            env=os.environ | settings,
        )
        async with process, anyio.create_task_group() as group:
            assert process.stdin and process.stdout and process.stderr
            self._processes[role] = process
            group.start_soon(_relay, process.stderr)
            with suppress(anyio.BrokenResourceError, OSError):
                await process.stdin.send(self._job + b"\n")
            printed = b"".join([chunk async for chunk in process.stdout])
            status = await process.wait()
            # Something that the child started may hold its stderr open.
            group.cancel_scope.deadline = anyio.current_time() + LAST_WORDS_SECONDS
        with suppress(msgspec.DecodeError):
            return status, msgspec.json.decode(printed, type=LastWords)
        return status, LastWords()

    def _say(self, kind: str, text: str) -> None:
        self._view(Event(self._newest.run, "supervisor", kind, self._newest.seq, text))


async def _relay(stream: ByteReceiveStream) -> None:
    """Pass a child's prints through our own stderr, which a live view can redirect."""
    async for text in TextReceiveStream(stream, errors="replace"):
        sys.stderr.write(text)


def _describe(status: int) -> str:
    if status < 0:
        return f"was killed by signal {-status}"
    return f"died with exit status {status}" if status else "was stopped"
