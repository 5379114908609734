"""Nodes as child processes: started, watched, restarted within bounds, and always stopped."""

import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress

import anyio
import msgspec
from anyio.abc import ByteReceiveStream, Process
from anyio.streams.text import TextReceiveStream

from streamcfsa.errors import InputError
from streamcfsa.nodes.node import SILENCE_SECONDS
from streamcfsa.nodes.parent import STOP, child_options, kill_child
from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import VIEWED, Event, Health, Message, Start, Stop
from streamcfsa.stream.watch import Picked, View, watch

# For each node. One that dies more often than this will not be cured by starting it again.
MOST_RESTARTS = 3
# Once the plant is told to stop, the waits before every node is told, and then before a kill.
PATIENCE_SECONDS = 2.5
LAST_WORDS_SECONDS = 1.5
# After the plant's normal end, a recorder may still have a large file to finish.
FINISHING_SECONDS = 15.0
POLL_SECONDS = 0.02
# A longer wait between two looks means that the supervisor itself was held up, as by Ctrl-Z or a
# laptop's lid, and that time is not counted against a node.
LONGEST_LOOK_SECONDS = 1.0


class LastWords(msgspec.Struct, frozen=True):
    """What a child prints as it ends. Unlike a subscription, this cannot be missed."""

    start: Start | None = None
    stop: Stop | None = None
    error: str | None = None
    """The child's own failure. Its Stop may instead report another node's."""
    bad_input: bool = False


class Supervisor:
    """Each child reads `job` from its Parent, and answers with its LastWords as JSON.

    One that neither sends Health nor prints for SILENCE_SECONDS is killed, and counts as dead.
    """

    def __init__(
        self,
        commands: Mapping[str, Sequence[str]],
        job: bytes,
        network: Network,
        restartable: Sequence[str],
        view: View,
        kinds: Sequence[type[Message]] = VIEWED,
        picked: Picked = frozenset,
    ) -> None:
        self._commands, self._job, self._network = commands, job, network
        self._restartable, self._view, self._kinds = restartable, view, kinds
        self._picked = picked
        self._processes: dict[str, Process] = {}
        self._silence: dict[str, float] = {}
        self._killed_for: dict[str, str] = {}
        self._running = set(commands)
        self._newest = Health("", "plant")
        self._closing = False
        # The nodes whose Stop was printed, and those whose Stop also came by the wire.
        self._stopped: set[str] = set()
        self._heard_out: set[str] = set()
        self.failure: str | None = None
        self._bad_input = False

    async def run(self, stopping: threading.Event) -> None:
        async with anyio.create_task_group() as group:
            group.start_soon(watch, self._network, self._hear, self._kinds, "monitor", self._picked)
            for role in self._commands:
                group.start_soon(self._keep, role)
            while "plant" in self._running and not (self.failure or stopping.is_set()):
                await anyio.sleep(POLL_SECONDS)
            await self._shut_down(stopping)
            # A node's last messages may still be on their way to the view, with its Stop behind.
            with anyio.move_on_after(LAST_WORDS_SECONDS):
                while self._stopped - self._heard_out:
                    await anyio.sleep(POLL_SECONDS)
            group.cancel_scope.cancel()
        if self.failure and self._bad_input:
            raise InputError(self.failure)

    def _hear(self, message: Message) -> None:
        if isinstance(message, Stop):
            self._heard_out.add(message.node)
        self._see(message)

    def _see(self, message: Message) -> None:
        if isinstance(message, Health):
            self._silence[message.node] = 0.0
            if message.node == "plant" and not isinstance(self._newest, Stop):
                self._newest = message
        elif isinstance(message, Event) and message.kind == "refused":
            self._fail(message.text, bad_input=True)
            return
        self._view(message)

    def _fail(self, text: str, bad_input: bool) -> None:
        if not self.failure:
            self.failure, self._bad_input = text, bad_input

    async def _shut_down(self, stopping: threading.Event) -> None:
        self._closing = True
        # The plant goes first: its Stop lets the others finish their queues and report.
        await self._ask_to_stop("plant")
        # Its Health lags, so only its Stop can show that it never began.
        with anyio.move_on_after(PATIENCE_SECONDS):
            while "plant" in self._running and not self._newest.samples:
                await anyio.sleep(POLL_SECONDS)
        if self._newest.samples and ("plant" in self._running or isinstance(self._newest, Stop)):
            orderly = not (self.failure or stopping.is_set())
            await self._wait(FINISHING_SECONDS if orderly else PATIENCE_SECONDS)
        for role in list(self._running):
            await self._ask_to_stop(role)
        await self._wait(LAST_WORDS_SECONDS)
        for role in list(self._processes):
            self._kill(role, "did not stop when asked")
        await self._wait(2 * LAST_WORDS_SECONDS)

    async def _ask_to_stop(self, role: str) -> None:
        if role in self._processes:
            with anyio.move_on_after(POLL_SECONDS):
                await _write(self._processes[role], STOP)

    def _kill(self, role: str, reason: str) -> None:
        if self._processes[role].returncode is None:
            self._killed_for.setdefault(role, reason)
            kill_child(self._processes[role].pid)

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
            if words.stop and words.stop.samples:
                self._stopped.add(role)
            if words.stop and (role == "plant" or not words.stop.interrupted):
                break
            reason = self._killed_for.pop(role, None)
            ending = f"{reason}, and was killed" if reason else _describe(status)
            text = words.error or f"the {role} {ending}"
            if self._closing and not words.error:
                if reason:
                    self._say("warning", text)
                break
            if role == "recorder" and self._newest.samples:
                self._say("warning", f"{text}; the run goes on unrecorded")
                break
            final = self._closing or words.bad_input or attempt == MOST_RESTARTS
            if final or role not in self._restartable:
                text += f", and has been restarted {attempt} times already" if attempt else ""
                self._fail(text, words.bad_input)
                break
            self._say("restart", f"{text}; restarting it ({attempt + 1} of {MOST_RESTARTS})")
        self._running.discard(role)

    async def _run_once(self, role: str) -> tuple[int, LastWords]:
        printed = bytearray()

        async def gather(stream: ByteReceiveStream) -> None:
            async for chunk in stream:
                printed.extend(chunk)
                self._silence[role] = 0.0

        process = await anyio.open_process(self._commands[role], **child_options())
        async with process, anyio.create_task_group() as group:
            assert process.stdout and process.stderr
            self._processes[role] = process
            group.start_soon(_write, process, self._job + b"\n")
            group.start_soon(gather, process.stdout)
            group.start_soon(_relay, process.stderr)
            status = await self._watch_over(role, process)
            del self._processes[role]
            # Something that the child started may hold its pipes open.
            group.cancel_scope.deadline = anyio.current_time() + LAST_WORDS_SECONDS
        with suppress(msgspec.DecodeError):
            return status, msgspec.json.decode(printed, type=LastWords)
        return status, LastWords()

    async def _watch_over(self, role: str, process: Process) -> int:
        self._silence[role] = 0.0
        while process.returncode is None:
            before = anyio.current_time()
            with anyio.move_on_after(LONGEST_LOOK_SECONDS / 4):
                await process.wait()
            self._silence[role] += min(anyio.current_time() - before, LONGEST_LOOK_SECONDS)
            if self._silence[role] > SILENCE_SECONDS:
                self._kill(role, f"has been silent for {SILENCE_SECONDS:g} s")
        return process.returncode

    def _say(self, kind: str, text: str) -> None:
        self._view(Event(self._newest.run, "supervisor", kind, self._newest.seq, text))


async def _write(process: Process, data: bytes) -> None:
    assert process.stdin
    with suppress(anyio.BrokenResourceError, anyio.ClosedResourceError, OSError):
        await process.stdin.send(data)


async def _relay(stream: ByteReceiveStream) -> None:
    """Pass a child's prints through our own stderr, which a live view can redirect."""
    async for text in TextReceiveStream(stream, errors="replace"):
        with suppress(OSError):
            sys.stderr.write(text)


def _describe(status: int) -> str:
    if status < 0:
        return f"was killed by signal {-status}"
    return f"died with exit status {status}" if status else "was stopped"
