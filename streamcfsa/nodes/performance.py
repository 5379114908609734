"""How well the probes follow their targets and keep their limits, in the terms of a step test."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from streamcfsa.control.sample import target_rows
from streamcfsa.control.target import Target
from streamcfsa.model.arrays import Array
from streamcfsa.stream.messages import Performance, Start, State

# A probe has settled within this share of its target's move.
SETTLED = 0.05
# A move of less than this share of the probe's largest is lost in what the others stir up.
SLIGHT = 0.1
KEPT_MOVES = 256


@dataclass(slots=True)
class Move:
    """Of a target. A ramp is one move, and is judged from its end."""

    origin: float
    goal: float
    arrived: int
    strayed: int = -1
    """The last sample at which the probe was outside the band."""
    ended: int = -1
    overshoot: float = 0.0
    is_over: bool = False

    @property
    def size(self) -> float:
        return abs(self.goal - self.origin)

    def note(self, sample: int, error: float) -> None:
        self.ended = sample
        self.strayed = sample if abs(error) > SETTLED * self.size else self.strayed
        self.overshoot = max(self.overshoot, error * math.copysign(1, self.goal - self.origin))


class StepTest:
    """A probe with a weight of 0 has no target, and only its limits count."""

    def __init__(self, start: Start) -> None:
        control, count = start.control, len(start.probes)
        self._bounds = control.probe_bounds(count) if control.probe_limits else None
        self._moves = {at: deque[Move](maxlen=KEPT_MOVES) for at in control.aimed_probes(count)}
        self._integrated: float | None = None
        self._beyond, self._newest = 0.0, [-1] * count

    def add(self, sample: int, probes: Array, target: Array | None, tones: Array) -> None:
        """The `target` is without the `tones` of the reference. NaN is passed over."""
        if self._bounds is not None:
            lower, upper = self._bounds
            self._beyond = float(np.nanmax([*(lower - probes), *(probes - upper), self._beyond]))
        if target is None:
            return
        values, goals = (probes - tones).tolist(), target.tolist()
        is_stirred = any(own and own[-1].goal != goals[at] for at, own in self._moves.items())
        for probe, moves in self._moves.items():
            if not math.isfinite(error := values[probe] - (goal := goals[probe])):
                continue
            if not moves:
                moves.append(Move(values[probe], goal, sample))
            elif goal != (last := moves[-1]).goal:
                is_ramping = last.arrived == self._newest[probe]
                origin = moves.pop().origin if is_ramping else last.goal
                moves.append(Move(origin, goal, sample))
            elif is_stirred and last.strayed < last.ended:
                # What another probe's move does to this one is no part of its own response.
                last.is_over = True
            if not moves[-1].is_over:
                moves[-1].note(sample, error)
            self._integrated, self._newest[probe] = (self._integrated or 0.0) + abs(error), sample

    def figures(self) -> Performance | None:
        """The worst over the probes and their moves."""
        if self._integrated is None and self._bounds is None:
            return None
        moves = []
        for own in self._moves.values():
            least = SLIGHT * max((move.size for move in own), default=0)
            moves += [move for move in own if move.size > least]
        waits = (max(move.strayed + 1 - move.arrived, 0) for move in moves)
        has_settled = all(move.strayed < move.ended for move in moves)
        return Performance(
            max(waits, default=None) if has_settled else None,
            max((move.overshoot / move.size for move in moves), default=None),
            self._integrated,
            None if self._bounds is None else self._beyond,
        )


class MeasuredLoop:
    """What the states alone tell of a loop, as they must for a real plant."""

    def __init__(self, start: Start) -> None:
        self._control, self._probes = start.control, list(start.probes)
        self._target, self.step_test = Target(len(start.probes)), StepTest(start)

    def add(self, state: State) -> Array | None:
        """Returns the target in force, if one has been given."""
        count = len(self._probes)
        if state.target is not None:
            self._target.aim(target_rows(state.target, count), state.seq)
        target = self._target.at(state.seq) if self._target.is_given else None
        if target is not None or self._control.probe_limits:
            tones = self._control.target(state.seq, count)[0]
            self.step_test.add(state.seq, state.values[self._probes].real, target, tones)
        return target
