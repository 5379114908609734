"""Keeps the law's inputs, and if it can the probes, within their limits at the least cost."""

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
    Inputs are in half ranges, and `bounds` is (lower, upper).

    `strains` is the response to a push of those probes that have limits, scaled so that a unit
    beyond one costs as much as a unit of push. Each of their samples has a slack of its own, so
    a breach that cannot be helped excuses no other.
    """

    def __init__(self, yields: Array, slew: Array, strains: Array | None = None) -> None:
        self._yields, self._slew, self._slewed = yields, slew, slew < 2
        self._strains = np.zeros((0, 0, len(slew))) if strains is None else strains
        self._solver: daqp.Model | None = None
        self.breaches = np.zeros(self._strains.shape[:2])
        """Of the last plan: above 0 wherever an upper limit binds, and below for a lower."""

    def within_limits(
        self, inputs: Array, last: Array, bounds: Array, room: Array | None = None
    ) -> Array | None:
        """For the (horizon, actuators) `inputs` that follow `last`; None if the solve fails.

        `room` is how far the probes may fall and rise from their course, scaled like `strains`.
        """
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
        if room is not None:
            falls, rises = np.nan_to_num(room).clip(-UNBOUNDED, UNBOUNDED)
            lower, upper, self.breaches[:] = np.append(lower, falls), np.append(upper, rises), 0
        if lower.max() <= 0 <= upper.min():
            return inputs
        # Each solve starts from the active set of the one before.
        solver = self._solver or self._start(lower, upper)
        refused = solver.update(bupper=upper, blower=lower)
        found, _, status, _ = solver.solve()
        if refused < 0 or status < 1 or not found @ found < UNBOUNDED:
            self._solver = None
            return None
        self.breaches = found[inputs.size :].reshape(self.breaches.shape)
        planned: Array = inputs + (self._effects @ found[: inputs.size]).reshape(inputs.shape)
        return planned

    def _start(self, lower: Array, upper: Array) -> daqp.Model:
        self._effects = block_toeplitz(self._yields)
        moves = block_toeplitz(np.diff(self._yields, axis=0, prepend=0)[:, self._slewed])
        pushes, slacks = len(self._effects), self.breaches.size
        rows = np.vstack(
            [self._effects, moves, block_toeplitz(self._strains)[:, :pushes]]
            if slacks
            else [self._effects, moves]
        )
        rows = np.hstack([rows, -np.eye(len(rows), slacks, slacks - len(rows))])
        self._solver = daqp.Model()
        self._solver.setup(np.eye(pushes + slacks), np.zeros(pushes + slacks), rows, upper, lower)
        return self._solver
