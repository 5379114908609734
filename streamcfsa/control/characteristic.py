"""What each actuator delivers for its input, where that is not linear, as in most valves."""

from typing import Self

import msgspec
import numpy as np

from streamcfsa.control.law import check_array
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

KNOTS = 33
# In half ranges. No input is this far from any other, so the end knots are never passed.
BEYOND = 4.0


class Characteristic(msgspec.Struct, frozen=True, eq=False):
    """A rising table of (knots, actuators), in half ranges. A linear model takes the `flows`."""

    inputs: Array
    flows: Array

    @classmethod
    def bent(cls, tried: Array, bends: Array) -> Self:
        """Between each actuator's (lowest, highest) input, which it leaves as they are, the
        logarithm of the slope is a parabola with the two `bends`. Outside, it is straight.
        """
        places = np.linspace(-1, 1, KNOTS - 1)[:, None]
        slopes = np.exp(bends[0] * places + bends[1] * places**2)
        slopes /= slopes[1:-1].mean(axis=0)
        # Too steep a guess is the safe one, so a slope that rises outwards goes on rising.
        slopes[[0, -1]] *= np.exp((2 * bends[1] + np.outer([-1, 1], bends[0])).clip(0, 2))
        steps = np.full_like(slopes, BEYOND)
        steps[1:-1] = np.maximum(tried[1] - tried[0], 1e-6) / (KNOTS - 3)
        inputs, flows = (np.vstack([0 * x[0], x.cumsum(axis=0)]) for x in (steps, steps * slopes))
        return cls(inputs - inputs[1] + tried[0], flows - flows[1] + tried[0])

    def flow(self, inputs: Array) -> Array:
        """Actuators are the last axis."""
        return _through(inputs, self.inputs, self.flows)

    def input_for(self, flows: Array) -> Array:
        return _through(flows, self.flows, self.inputs)

    def slopes(self, inputs: Array) -> Array:
        nudge = (self.inputs[2] - self.inputs[1]) / 2
        slopes: Array = (self.flow(inputs + nudge) - self.flow(inputs - nudge)) / (2 * nudge)
        return slopes

    def check(self, actuators: int) -> None:
        for table in self.inputs, self.flows:
            check_array(table, (KNOTS, actuators))
            if not (np.diff(table, axis=0) > 0).all():
                raise InputError("an actuator's characteristic does not rise")


def _through(values: Array, knots: Array, results: Array) -> Array:
    """Beyond the table its last pieces go on, since a law asks for more than there is."""
    mapped = np.empty_like(values)
    for at, (own, theirs) in enumerate(zip(knots.T, results.T, strict=True)):
        piece = np.searchsorted(own[1:-1], values[..., at])
        slope = (theirs[piece + 1] - theirs[piece]) / (own[piece + 1] - own[piece])
        mapped[..., at] = theirs[piece] + slope * (values[..., at] - own[piece])
    return mapped
