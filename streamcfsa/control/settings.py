"""Actuator limits, and what a user may tell the controller."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import msgspec
import numpy as np
from msgspec.structs import force_setattr
from numpy.typing import ArrayLike, NDArray

from streamcfsa.errors import InputError

# The QP is dense, so its cost grows with the cube of the horizon times the actuators.
LONGEST_HORIZON, MOST_PLANNED = 512, 4096
# Identification solves a dense system of this many unknowns per actuator, behind a delay.
LONGEST_RESPONSE, LONGEST_PATH = 2048, 3072
# Unless `response_length` is set: the lags of input that reach past the horizon, those that all
# actuators share, and the length of `controller.response`.
SPARE_LAGS, SHARED_LAGS, USUAL_RESPONSE = 32, 192, 256
# With fewer, the disturbance cannot be told from the response.
FEWEST_PROBING_STEPS = 64
# For a user who sets only one of the two.
USUAL_PROBING_STEPS, USUAL_PROBING_LEVEL = 2000, 0.5
USUAL_MOVE = 1e-3


class Limits(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One actuator's range, its largest change per sample, and the input that is always safe.

    Unless that is given, it is the one nearest to zero.
    """

    lower: float
    upper: float
    slew: float = math.inf
    safe: float | None = None

    def __post_init__(self) -> None:
        if not -math.inf < self.lower < self.upper < math.inf:
            raise InputError(
                f"lower ({self.lower}) must be below upper ({self.upper}), both finite"
            )
        if not self.slew > 0:
            raise InputError(f"slew ({self.slew}) must be positive")
        if self.safe is None:
            force_setattr(self, "safe", safe_input(self.lower, self.upper))
        elif not self.lower <= self.safe <= self.upper:
            raise InputError(
                f"safe ({self.safe}) must lie between lower ({self.lower}) and upper ({self.upper})"
            )


def safe_input(lower: float, upper: float) -> float:
    return float(min(max(0, lower), upper))


def limit_arrays(limits: Sequence[Limits]) -> NDArray[np.float64]:
    """Four rows, with a column for each actuator: lower, upper, slew and safe."""
    table = np.array([[a.lower, a.upper, a.slew, a.safe] for a in limits], float)
    return table.reshape(-1, 4).T.copy()


class Tone(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One term of a probe's reference: offset + amplitude · sin(2π t / period + phase)."""

    period: float
    amplitude: float = 1.0
    phase: float = 0.0
    offset: float = 0.0
    probe: int = 0

    def __post_init__(self) -> None:
        if not self.period >= 2:
            raise InputError(f"period ({self.period}) must be at least 2 samples")
        if not math.isfinite(self.amplitude + self.phase + self.offset):
            raise InputError("amplitude, phase and offset must be finite")
        if self.probe < 0:
            raise InputError(f"probe ({self.probe}) counts from 0")


class PiLoop(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One actuator of the PI yardstick: u = gain · (e + Σ e / reset), with e its probe's error."""

    gain: float
    reset: float
    """The integral time, in samples."""
    probe: int | None = None
    """By default, the one with the actuator's own number."""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.gain) and 0 < self.reset < math.inf):
            raise InputError("gain must be finite, and reset finite and positive")


class ControlSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Nothing is required. docs/control.md describes each setting."""

    forecast: Literal["cfsa", "hold", "oracle", "pi"] = "cfsa"
    horizon: int = 64
    effort: float = 1e-5
    """Weight on the input's distance from safe, relative to the actuator's power gain."""
    move: float = USUAL_MOVE
    """Weight on the input's change per sample, on the same scale."""
    reference: tuple[Tone, ...] = ()
    response: str | None = None
    """A saved response, as the model to start from."""
    response_length: int | None = None
    """The lags of each input in the model."""
    probing_steps: int | None = None
    probing_level: float | None = None
    """As a share of the half range. With either of these two, it probes before it controls."""
    weights: tuple[float, ...] = ()
    """Each multiplies a probe's error before it is squared."""
    probe_limits: tuple[tuple[float | None, float | None], ...] = ()
    """A lower and an upper for each probe. JSON has no infinity, so None is no limit too."""
    pi: tuple[PiLoop, ...] = ()

    def __post_init__(self) -> None:
        force_setattr(self, "weights", _weights(self.weights))
        force_setattr(self, "probe_limits", _probe_limits(self.probe_limits))
        if self.forecast not in ("cfsa", "hold", "oracle", "pi"):
            raise InputError(f"forecast must be cfsa, hold, oracle or pi, not {self.forecast!r}")
        if not 1 <= self.horizon <= LONGEST_HORIZON:
            raise InputError(f"horizon ({self.horizon}) must be from 1 to {LONGEST_HORIZON}")
        if not (0 <= self.effort < math.inf and 0 <= self.move < math.inf):
            raise InputError("effort and move must be finite and not negative")
        if self.response_length is not None and not 1 <= self.response_length <= LONGEST_RESPONSE:
            raise InputError(f"response_length must be from 1 to {LONGEST_RESPONSE}")
        if self.probing_level is not None and not 0 < self.probing_level <= 1:
            raise InputError(f"probing_level ({self.probing_level}) must be above 0 and at most 1")

    def input_lags(self, actuators: int) -> int:
        shared = max(SHARED_LAGS // actuators, self.horizon // 2)
        usual = min(max(self.horizon, 64) + SPARE_LAGS, shared, 2 * LONGEST_RESPONSE // actuators)
        return self.response_length or usual

    def probing(self) -> tuple[int, float]:
        """The steps and the level of the probing that the user asked for; no steps if none."""
        if self.probing_steps is None and self.probing_level is None:
            return 0, 0.0
        return self.probing_steps or USUAL_PROBING_STEPS, self.probing_level or USUAL_PROBING_LEVEL

    def check_size(self, actuators: int) -> None:
        if self.horizon * actuators > MOST_PLANNED:
            raise InputError(
                f"horizon × actuators ({self.horizon} × {actuators}) must be at most "
                f"{MOST_PLANNED}; the horizon need not cover the delay, so shorten it"
            )

    def check_loop(self, probes: int, actuators: int) -> None:
        """Raise InputError unless all that is given for each probe or actuator fits so many."""
        self.target(0, probes)
        for name, given in ("weights", self.weights), ("probe_limits", self.probe_limits):
            if len(given) not in (0, probes):
                raise InputError(f"{name} has {len(given)} entries, for {probes} probe(s)")
        if self.forecast == "pi" and len(self.pi) != actuators:
            raise InputError(f"pi needs a gain and a reset for each of {actuators} actuator(s)")
        if self.forecast == "pi" and not set(self.pi_probes()) <= set(range(probes)):
            raise InputError(f"pi: give each loop a probe from 0 to {probes - 1}")

    def aimed_probes(self, probes: int) -> list[int]:
        """Those whose error counts."""
        return [at for at in range(probes) if not self.weights or self.weights[at]]

    def pi_probes(self) -> list[int]:
        return [at if loop.probe is None else loop.probe for at, loop in enumerate(self.pi)]

    def probe_bounds(self, probes: int) -> NDArray[np.float64]:
        """Two rows, with a column for each probe: lower and upper."""
        return np.array(self.probe_limits or [(-math.inf, math.inf)] * probes, float).T

    def check_probing(self, actuators: int) -> None:
        lags = self.input_lags(actuators)
        if (unknowns := lags * actuators) > 2 * LONGEST_RESPONSE:
            raise InputError(
                f"response_length × actuators ({unknowns}) must be at most {2 * LONGEST_RESPONSE}"
            )
        fewest = max(3 * unknowns, FEWEST_PROBING_STEPS)
        if self.probing_steps is not None and not fewest <= self.probing_steps <= 100_000:
            raise InputError(
                f"probing_steps ({self.probing_steps}) must be from {fewest} to 100000 for a "
                f"response_length of {lags} and {actuators} actuator(s)"
            )

    def target(self, samples: ArrayLike, probes: int) -> NDArray[np.float64]:
        """The reference at the given sample numbers, as (samples, probes)."""
        times = np.atleast_1d(samples)
        values = np.zeros((len(times), probes))
        for tone in self.reference:
            if tone.probe >= probes:
                raise InputError(f"reference: probe {tone.probe} is beyond the {probes} probe(s)")
            wave = np.sin(times * (2 * np.pi / tone.period) + tone.phase)
            values[:, tone.probe] += tone.offset + tone.amplitude * wave
        return values


def _weights(given: Any) -> tuple[float, ...]:
    try:
        weights = np.array(() if given is None else given, float, ndmin=1)
    except (TypeError, ValueError):
        weights = np.zeros((0, 0))
    if weights.ndim != 1:
        raise InputError("weights must hold one number for each probe")
    if len(weights) and not (weights.min() >= 0 and 0 < weights.max() < math.inf):
        raise InputError("weights must be finite and not negative, and one must be above 0")
    return tuple(weights.tolist())


def _probe_limits(given: Any) -> tuple[tuple[float, float], ...]:
    try:
        pairs = tuple(
            (-math.inf if low is None else float(low), math.inf if high is None else float(high))
            for low, high in (() if given is None else given)
        )
    except (TypeError, ValueError):
        raise InputError("probe_limits must hold a pair (lower, upper) for each probe") from None
    for probe, (low, high) in enumerate(pairs):
        if not low < high:
            raise InputError(
                f"probe_limits: probe {probe}'s lower ({low}) must be below its upper ({high})"
            )
    return pairs
