"""The quadratic program that is solved at every sample."""

from collections.abc import Sequence

import daqp
import numpy as np

from streamcfsa.control.response import Response
from streamcfsa.control.settings import ControlSettings, Limits, limit_arrays
from streamcfsa.model.arrays import Array

# Keeps the problem strictly convex when both weights are zero.
LEAST_EFFORT = 1e-9
# daqp's stand-in for no bound.
UNBOUNDED = 1e30


class Planner:
    """Minimises ‖error + Γu‖² + effort ‖u‖² + move ‖Δu‖² within the limits, over the horizon.

    The unknowns are the inputs less their safe values, in half ranges, ordered by time.
    """

    def __init__(
        self, response: Response, limits: Sequence[Limits], settings: ControlSettings
    ) -> None:
        horizon, count = settings.horizon, len(limits)
        lower, upper, slew, safe = limit_arrays(limits)
        self._unit = unit = (upper - lower) / 2
        taps = response.taps * unit
        # Weights are relative to the power gain, so that they mean the same in any units.
        gain = float(np.sum(taps**2)) / count
        padded = np.concatenate([taps, np.zeros((horizon, *taps.shape[1:]))])
        effect = padded[np.subtract.outer(np.arange(horizon), np.arange(horizon)).clip(-1)]
        effect = effect.transpose(0, 2, 1, 3).reshape(horizon * taps.shape[1], horizon * count)
        identity = np.eye(horizon * count)
        moves = identity - np.eye(horizon * count, k=-count)
        effort, self._move = max(settings.effort, LEAST_EFFORT), settings.move
        self.hessian = effect.T @ effect / gain + effort * identity + self._move * moves.T @ moves
        self._pull = np.ascontiguousarray(effect.T / gain)
        self._range = (lower - safe) / unit, (upper - safe) / unit
        self._slew = np.minimum(slew / unit, UNBOUNDED)
        slewed = np.tile(self._slew < 2, horizon) & (np.arange(horizon * count) >= count)
        self._slewed = bool((self._slew < 2).any())
        self.rows = np.ascontiguousarray(moves[slewed])
        steps = np.tile(self._slew, horizon)[slewed]
        self.lower = np.concatenate([np.tile(self._range[0], horizon), -steps])
        self.upper = np.concatenate([np.tile(self._range[1], horizon), steps])
        self.linear = np.zeros(horizon * count)
        self._start()

    def plan(self, errors: Array, last: Array) -> Array | None:
        """The next input less its safe value, or None if the solve fails.

        `errors` is (horizon, probes): what the probes would miss by if all coming inputs were safe.
        """
        count, last = len(last), last / self._unit
        self.linear = linear = self._pull @ errors.ravel()
        linear[:count] -= self._move * last
        # daqp reports success for a NaN cost, so both ends are checked.
        if not linear @ linear < UNBOUNDED:
            return None
        if self._slewed:
            self.lower[:count] = np.maximum(self._range[0], last - self._slew)
            self.upper[:count] = np.minimum(self._range[1], last + self._slew)
            refused = self._solver.update(f=linear, bupper=self.upper, blower=self.lower)
        else:
            refused = self._solver.update(f=linear)
        inputs, _, status, _ = self._solver.solve()
        if refused < 0 or status < 1 or not inputs @ inputs < UNBOUNDED:
            self._start()
            return None
        first: Array = inputs[:count] * self._unit
        return first

    def _start(self) -> None:
        """A new workspace. Each solve then starts from the active set of the one before."""
        self._solver = daqp.Model()
        self._solver.setup(
            self.hessian, np.zeros(len(self.hessian)), self.rows, self.upper, self.lower
        )
