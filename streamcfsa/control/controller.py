"""A constrained predictive controller that forecasts the disturbance with a CFSA."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.control.guard import Guard
from streamcfsa.control.identification import identify, is_cut_short
from streamcfsa.control.planner import Planner
from streamcfsa.control.probing import Probing
from streamcfsa.control.response import Response
from streamcfsa.control.settings import LONGEST_RESPONSE, ControlSettings, Limits, limit_arrays
from streamcfsa.errors import InputError
from streamcfsa.model import arrays
from streamcfsa.model.arrays import Array
from streamcfsa.online.joined import OnlineCFSA

# The guard counts time in cycles: this long until one is known, and never shorter than this.
ASSUMED_CYCLE, SHORTEST_CYCLE = 64.0, 32.0
# A disturbance with less than this share of the reference's power needs no lock.
SLIGHT_DISTURBANCE = 0.1


class Decision(NamedTuple):
    input: Array
    """One finite value for each actuator, within its limits."""
    mode: Literal["probing", "controlling", "safe"]
    reason: str | None = None


class Controller:
    """Call `step` once a sample with the probes' values, and apply the input that it returns.

    It first probes the plant, unless `response` or `settings.response` gives the response.
    """

    def __init__(
        self,
        limits: Limits | Sequence[Limits],
        settings: ControlSettings | None = None,
        seed: int = 0,
        response: ArrayLike | None = None,
    ) -> None:
        self._limits = limits = [limits] if isinstance(limits, Limits) else list(limits)
        if not limits or not all(isinstance(limit, Limits) for limit in limits):
            raise InputError("limits must hold one Limits for each actuator")
        self.settings = settings = settings or ControlSettings()
        self._lower, self._upper, self._slew, self._safe = limit_arrays(limits)
        self.response = None if response is None else Response(response)
        if self.response is None and settings.response:
            self.response = Response.load(settings.response, len(limits))
        if self.response is None:
            settings.check_probing(len(limits))
        self._probing = None if self.response else Probing(limits, settings, seed)
        self._planner: Planner | None = None
        self._online, self._guard = OnlineCFSA(), Guard()
        self._last = self._safe
        self._samples = self._probes = 0
        self._cycle = ASSUMED_CYCLE
        self._remark: str | None = None
        self._foreseen: Array | None = None

    def step(
        self, probes: ArrayLike, applied: ArrayLike | None = None, future: ArrayLike | None = None
    ) -> Decision:
        """`applied` is the input that led to this sample, if it may differ from the last decided.

        `future` is the true (horizon, probes) disturbance, for forecast="oracle" alone.
        """
        measured = _vector(probes, self._probes, "probes")
        if applied is not None:
            taken = _vector(applied, len(self._safe), "applied")
            applied = np.where(np.isnan(taken), self._last, taken).clip(self._lower, self._upper)
        if not self._probes:
            self._begin(len(measured))
        self._last = self._last if applied is None else applied
        self._observe(self._last - self._safe, measured)
        if self._probing:
            return self._decide(self._probing.next_input(), "probing")
        reason = self._obstacle(future)
        if reason is None and self._planner:
            errors = self._forecast(future)
            if self.settings.reference:
                errors = errors - self._target[1:]
            errors = errors * self._guard.authority(self._cycle) + self._coming[1 : len(errors) + 1]
            if (planned := self._planner.plan(errors, self._last - self._safe)) is not None:
                return self._decide(planned, "controlling", self._remark)
            reason = "the solver failed"
        self._guard.disengage()
        return self._decide(0.0, "safe", reason)

    def skip(self, count: int) -> None:
        """Pass over samples that never came. The last input is taken to have been held."""
        count = arrays.count(count, "count")
        detailed = min(count, self.settings.probing_steps + LONGEST_RESPONSE) if self._probes else 0
        for _ in range(detailed):
            self._observe(self._last - self._safe, np.full(self._probes, np.nan))
        self._samples += count - detailed
        if self.settings.forecast == "cfsa":
            self._online.skip(count - detailed)

    def _begin(self, probes: int) -> None:
        reference = self.settings.target(np.arange(4096), probes)
        if self.response:
            self.response.check(probes, len(self._safe))
        self._reference_power = float(np.sum(np.mean(reference**2, axis=0)))
        self._target = np.zeros((self.settings.horizon + 1, probes))
        self._probes, self._disturbance = probes, np.zeros(probes)
        self._level, self._power = np.zeros(probes), 0.0
        if self.response:
            self._adopt(self.response)

    def _adopt(self, response: Response) -> None:
        self.response, self._planner = response, Planner(response, self._limits, self.settings)
        # What past inputs will still do to the probes, from the present sample on.
        self._coming = np.zeros((len(response.taps) + self.settings.horizon + 1, self._probes))
        self._taps = response.taps.reshape(-1, len(self._safe))

    def _observe(self, taken: Array, measured: Array) -> None:
        """`taken` is the input that led to this sample, less its safe value."""
        if self._probing:
            self._probing.record(taken, measured)
            self._samples += 1
            if self._probing.done:
                self._learn(self._probing)
            return
        if self._planner:
            self._coming[:-1] = self._coming[1:]
            self._coming.ravel()[: len(self._taps)] += self._taps @ taken
            self._follow(measured)
        self._samples += 1

    def _follow(self, measured: Array) -> None:
        """Take the controller's own effect off the probes, and learn from what is left."""
        disturbance = measured - self._coming[0]
        if self.settings.forecast == "cfsa":
            self._online.update(disturbance)
            if period := self._online.period:
                self._cycle = max(period, SHORTEST_CYCLE)
        elif self._foreseen is not None:
            # The oracle knows the disturbance, but must still learn the response's errors.
            self._online.update(disturbance - self._foreseen)
            self._foreseen = self._foreseen * np.nan
        error, uncontrolled = measured, disturbance
        if self.settings.reference:
            times = self._samples + np.arange(len(self._target))
            self._target = self.settings.target(times, self._probes)
            error, uncontrolled = error - self._target[0], uncontrolled - self._target[0]
        if math.isnan(power := float(uncontrolled @ uncontrolled)):
            disturbance = np.where(np.isnan(disturbance), self._disturbance, disturbance)
        self._guard.observe(float(error @ error), power, self._cycle)
        self._disturbance = disturbance
        if self.settings.reference:
            change = disturbance - self._level
            self._level += change / (2 * self._cycle)
            self._power += (float(change @ change) - self._power) / (2 * self._cycle)

    def _learn(self, probing: Probing) -> None:
        self._probing = None
        inputs, probes = np.array(probing.inputs), np.array(probing.probes)
        try:
            response = identify(inputs, probes, self.settings.response_length)
        except InputError as error:
            self._remark = str(error)
            return
        if is_cut_short(response):
            self._remark = "the response outlasts response_length; raise that"
        self._adopt(response)
        # Going over the record again lets control start on a lock.
        self._samples -= len(inputs)
        for taken, measured in zip(inputs, probes, strict=True):
            self._observe(taken, measured)

    def _obstacle(self, future: ArrayLike | None) -> str | None:
        if not self._planner:
            return self._remark
        if self._guard.resting:
            return "the error grew under control"
        if self.settings.forecast == "oracle" and future is None:
            return "the oracle was given no future"
        if self.settings.forecast == "cfsa" and not self._online.locked:
            slight = self._power < SLIGHT_DISTURBANCE * self._reference_power
            if not slight or self._online.samples < self._cycle:
                return "no lock on the disturbance"
        return None

    def _forecast(self, future: ArrayLike | None) -> Array:
        shape = self.settings.horizon, self._probes
        if self.settings.forecast == "cfsa":
            return self._online.forecast(shape[0])
        if self.settings.forecast == "hold":
            return np.broadcast_to(self._disturbance, shape)
        coming = _vector(np.ravel(np.asarray(future)), math.prod(shape), "future").reshape(shape)
        learned = self._foreseen is not None and self._online.samples
        self._foreseen = coming[0]
        return coming + self._online.forecast(shape[0]) if learned else coming

    def _decide(
        self,
        wanted: Array | float,
        mode: Literal["probing", "controlling", "safe"],
        reason: str | None = None,
    ) -> Decision:
        lowest = np.maximum(self._lower, self._last - self._slew)
        highest = np.minimum(self._upper, self._last + self._slew)
        self._last = np.minimum(np.maximum(wanted + self._safe, lowest), highest)
        return Decision(self._last.copy(), mode, reason)


def _vector(values: ArrayLike, length: int, name: str) -> Array:
    """A real copy in which whatever is not finite is missing; a length of 0 allows any."""
    try:
        vector = np.array(values, ndmin=1)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be an array of real numbers") from error
    if vector.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {vector.dtype}")
    if vector.ndim != 1 or not len(vector) or len(vector) != (length or len(vector)):
        raise InputError(f"{name} must hold {length or 'one or more'} value(s), not {vector.shape}")
    vector = vector.astype(float, copy=False)
    if not np.vdot(vector, vector) < math.inf:
        vector[~(abs(vector) < 1e150)] = np.nan
    return vector
