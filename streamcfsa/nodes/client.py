"""A program's own hardware loop as the plant of the three-process loop."""

import math
import secrets
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.control.sample import target_rows
from streamcfsa.control.settings import ControlSettings, Limits
from streamcfsa.errors import InputError, RunError
from streamcfsa.model.arrays import Array
from streamcfsa.nodes.hardware import HardwareNode
from streamcfsa.nodes.node import TICK_SECONDS
from streamcfsa.online.samples.states import checked_state, refuse_infinity
from streamcfsa.stream.codec import WireError
from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import Event, Input, Message, Range, Start
from streamcfsa.stream.publisher import Publisher
from streamcfsa.stream.subscriber import QUEUE, Subscriber

# The share of a sample's time for which `step` waits for its answer.
PATIENCE = 0.5
# How often a wait looks up to welcome newcomers and to notice a node that has gone.
LOOK_SECONDS = 0.02


class PlantClient:
    """Sends your measurements to `streamcfsa estimator` and `forecaster`, and gives their inputs.

    It waits until both are ready. They end with the run, when the client is closed.

    Parameters
    ----------
    channels : int, or sequence of str
        How many values each sample has, or their names.
    limits : Limits, or one for each actuator, optional
        Without any, the stream is only forecast and watched for alarms.
    rate : float, optional
        Samples a second. Without it, each step waits for its answer however long that takes.
    probes, feedforward : sequence of int, optional
        The channels to control, by default all but the reference sensors; and those sensors.
    units : sequence of str, optional
        One for each channel, or one for all.
    control : ControlSettings, optional
    timeout : float
        Seconds to wait for the two nodes.
    **endpoints
        `plant`, `estimator`, `forecaster`, `keys` and `insecure`, as the commands' flags.

    Raises
    ------
    RunError
        If the nodes do not come in time, or refuse the run.
    """

    def __init__(
        self,
        channels: int | Sequence[str],
        limits: Limits | Sequence[Limits] = (),
        rate: float | None = None,
        *,
        probes: Sequence[int] | None = None,
        feedforward: Sequence[int] = (),
        units: Sequence[str] = (),
        control: ControlSettings | None = None,
        timeout: float = 120.0,
        **endpoints: Any,
    ) -> None:
        about = {"probes": probes, "feedforward": feedforward, "units": units, "rate": rate}
        self._start = _start(channels, limits, control or ControlSettings(), about)
        self._node, network = HardwareNode(self._start), Network(**endpoints)
        self._early: list[Message] = []
        self._lock, self._closed = threading.Lock(), threading.Event()
        with ExitStack() as stack:
            self._publisher = stack.enter_context(Publisher(network, "plant"))
            self._subscriber = stack.enter_context(
                Subscriber(network, "plant", self._node.interests)
            )
            if not self._await_nodes(time.perf_counter() + timeout):
                raise RunError(
                    f"no estimator and forecaster were ready within {timeout:g} s; start "
                    "`streamcfsa estimator` and `streamcfsa forecaster` on the same endpoints"
                )
            self._sockets = stack.pop_all()
        # Between slow steps, the others must hear that the plant is alive.
        self._pulse = threading.Thread(target=self._beat, name="streamcfsa client", daemon=True)
        self._pulse.start()

    def step(self, measured: ArrayLike, target: ArrayLike | None = None) -> Array:
        """Send a sample, and give the input to apply until the next.

        If the answer is not there in half a sample's time, the last answer's plan is followed.
        When that runs out the input is held briefly, and then moves to the safe one. It is always
        within the limits.

        Parameters
        ----------
        measured : array_like, (channels,)
            NaN marks what is missing.
        target : array_like, optional
            Set-points, as for `Controller.step`. They hold until the next.

        Returns
        -------
        ndarray, (actuators,)

        Raises
        ------
        InputError
            For a bad sample or target. Nothing is then sent.
        RunError
            Without a `rate`, if a node has gone.
        """
        start, node = self._start, self._node
        refuse_infinity(values := checked_state(measured, start.channels))
        targets = None if target is None else target_rows(target, len(start.probes))
        with self._lock:
            if self._closed.is_set():
                raise RunError("the client is closed")
            now = time.perf_counter()
            deadline = now + PATIENCE / start.rate if start.rate else math.inf
            self._send(node.measure(values, targets, now, deadline))
            for message in self._early:
                node.receive(message, now)
            self._early.clear()
            while self._exchange() and node.is_waiting and (now := time.perf_counter()) < deadline:
                self._subscriber.block(min(deadline - now, LOOK_SECONDS))
            self._check()
            return node.apply()

    @property
    def mode(self) -> str | None:
        """The controller's, as of its newest input."""
        return self._node.mode

    @property
    def fallbacks(self) -> int:
        """The steps whose answer was not there in time."""
        return self._node.fallbacks

    def events(self) -> list[Event]:
        """What the nodes have said since the last call, such as alarms and changes of mode."""
        with self._lock:
            heard = list(self._node.heard)
            self._node.heard.clear()
            return heard

    def close(self, error: str | None = None) -> None:
        """End the run. Your actuators stay as they are, so make them safe yourself."""
        if self._closed.is_set():
            return
        self._closed.set()
        self._pulse.join()
        with self._lock, self._sockets:
            self._node.end(time.perf_counter(), error)
            while not self._node.done:
                self._exchange()
                self._subscriber.block(LOOK_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        failed = isinstance(error, Exception)
        self.close(f"the plant's program raised {type(error).__name__}" if failed else None)

    def _await_nodes(self, deadline: float) -> bool:
        while not self._node.is_ready and time.perf_counter() < deadline:
            self._exchange()
            self._check()
            self._subscriber.block(LOOK_SECONDS)
        return self._node.is_ready

    def _beat(self) -> None:
        while not self._closed.wait(TICK_SECONDS):
            with self._lock:
                self._exchange(between_steps=True)

    def _exchange(self, between_steps: bool = False) -> bool:
        """Hear and say all that is due. Returns whether the run goes on."""
        node, now = self._node, time.perf_counter()
        is_chore_time = between_steps or not node.samples or node.due() <= now
        mishaps = self._subscriber.mishaps() if is_chore_time else []
        for message in self._subscriber.receive(QUEUE):
            if isinstance(message, WireError):
                node.count(message.fault, str(message))
            elif between_steps and isinstance(message, Input):
                # It is late, which the node can tell only once the next sample has gone.
                self._early = [message]
            else:
                node.receive(message, now)
        for peer in (peer for peer, mishap in mishaps if mishap == "gone"):
            node.lose(peer, "is gone", now)
        if is_chore_time:
            self._publisher.welcome()
            self._send(node.poll(now))
        return node.stop is None

    def _send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._publisher.send(message)

    def _check(self) -> None:
        if cause := self._node.refusal or (self._node.stop and self._node.stop.error):
            raise RunError(cause)


def _start(
    channels: int | Sequence[str],
    limits: Limits | Sequence[Limits],
    control: ControlSettings,
    about: dict[str, Any],
) -> Start:
    if isinstance(channels, int | np.integer):
        names, count = [], int(channels)
    else:
        names = [channels] if isinstance(channels, str) else list(channels)
        count = len(names)
    limits = [limits] if isinstance(limits, Limits) else limits
    if not all(isinstance(each, Limits) for each in limits):
        raise InputError("limits must hold one Limits for each actuator")
    if about["probes"] is None:
        about["probes"] = [c for c in range(count) if c not in about["feedforward"] and limits]
    fields = {key: np.asarray(value).tolist() for key, value in about.items()}
    ranges = [
        Range(a.lower, a.upper, None if a.slew == math.inf else a.slew, a.safe) for a in limits
    ]
    fields |= {"run": secrets.token_hex(6), "channels": count, "names": names}
    fields |= {"actuators": ranges, "control": control, "name": "client"}
    rate = fields["rate"]
    fields |= {"mode": "realtime", "dt": 1 / rate} if rate else {"mode": "lockstep"}
    try:
        return msgspec.convert(fields, Start)
    except msgspec.ValidationError as error:
        raise InputError(str(error).replace("`$.", "`")) from None
