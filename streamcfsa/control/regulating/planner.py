"""Keeps the law's inputs within the limits, by the least costly pushes."""

import daqp
import numpy as np

from streamcfsa.control.arx import block_toeplitz
from streamcfsa.model.arrays import Array

# daqp's stand-in for no bound.
UNBOUNDED = 1e30


class Planner:
    """Minimises ‖c‖² while the inputs that the pushes c yield keep their limits over the horizon.

    That is the infinite-horizon cost, since the law goes on beyond it: Rossiter, Kouvaritakis and
    Rice, Automatica 34 (1998). The Hessian is the identity, so there is nothing to factor.
    Everything is in half ranges, and `bounds` is (lower, upper).
    """

    def __init__(self, yields: Array, slew: Array) -> None:
        self._yields, self._slew, self._slewed = yields, slew, slew < 2
        self._solver: daqp.Model | None = None

    def within_limits(self, inputs: Array, last: Array, bounds: Array) -> Array | None:
        """For the (horizon, actuators) `inputs` that follow `last`; None if the solve fails."""
        # daqp reports success for NaN, so both ends are checked.
        if not np.vdot(inputs, inputs) < UNBOUNDED:
            return None
        low, high = bounds
        if is_slewed := self._slewed.any():
            # An input from beyond this law's authority cannot come back at once.
            low, high = np.minimum(low, last), np.maximum(high, last)
        lower, upper = (low - inputs).ravel(), (high - inputs).ravel()
        if is_slewed:
            moves = np.diff(inputs, axis=0, prepend=last[None])[:, self._slewed]
            lower = np.append(lower, -self._slew[self._slewed] - moves)
            upper = np.append(upper, self._slew[self._slewed] - moves)
        if lower.max() <= 0 <= upper.min():
            return inputs
        # Each solve starts from the active set of the one before.
        solver = self._solver or self._start(lower, upper)
        refused = solver.update(bupper=upper, blower=lower)
        pushes, _, status, _ = solver.solve()
        if refused < 0 or status < 1 or not pushes @ pushes < UNBOUNDED:
            self._solver = None
            return None
        planned: Array = inputs + (self._effects @ pushes).reshape(inputs.shape)
        return planned

    def _start(self, lower: Array, upper: Array) -> daqp.Model:
        self._effects = block_toeplitz(self._yields)
        moves = block_toeplitz(np.diff(self._yields, axis=0, prepend=0)[:, self._slewed])
        count, self._solver = len(self._effects), daqp.Model()
        rows = np.vstack([self._effects, moves])
        self._solver.setup(np.eye(count), np.zeros(count), rows, upper, lower)
        return self._solver
