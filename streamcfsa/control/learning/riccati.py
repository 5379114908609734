"""The linear-quadratic law of an ARX model, by Chandrasekhar's recursion in array form.

The state is the recent rows [y, u]. Each step of the Riccati equation adds a term of low rank, so
it costs as much as one step of the model. See Kailath, Sayed and Hassibi, Linear Estimation, §13.
"""

import numpy as np
from scipy.linalg import solve_triangular

from streamcfsa.control.arx import Arx
from streamcfsa.model.arrays import Array
from streamcfsa.runtime.jit import kernel

# It has converged when no step, for as long as the model's memory, adds this share to the cost.
CONVERGED = 1e-10


class Riccati:
    """Minimises the sum of ‖weights · probes‖² + ‖effort · u‖².

    Each sample counts `discount`² less. The probes are the first sensors.
    `effort` is (lags, actuators), a filter for each.
    """

    def __init__(self, arx: Arx, weights: Array, effort: Array, discount: float) -> None:
        _, sensors, actuators = arx.b.shape
        self._depth, self._discount = max(arx.lags, len(effort) - 1, 1), discount
        # Each row is a linear function of the next input, and then of the state.
        model = np.zeros((sensors, self._depth + 1, sensors + actuators))
        model[:, : arx.lags + 1] = arx.stacked()
        efforts = np.zeros((actuators, *model.shape[1:]))
        efforts[:, : len(effort), sensors:] = (effort[:, None] * np.eye(actuators)).swapaxes(0, 1)
        self._model = model.reshape(sensors, -1)[:, sensors:].copy()
        errors = weights[:, None] * self._model[: len(weights)]
        costs = np.vstack([efforts.reshape(actuators, -1)[:, sensors:], errors])
        self._rows, self._actuators = costs, actuators
        self._is_fresh = True

    def look_further(self, steps: int) -> None:
        """Lengthen the horizon by so many samples, or until that changes nothing."""
        recede(self._rows, self._model, self._actuators, self._discount, steps, self._is_fresh)
        self._is_fresh = False

    @property
    def root(self) -> Array:
        """A push c beside the law adds ‖root · c‖² to the cost."""
        return np.triu(self._rows[: self._actuators, : self._actuators])

    @property
    def gains(self) -> Array:
        count = self._actuators
        gains: Array = solve_triangular(self.root, self._rows[:count, count:], check_finite=False)
        return np.ascontiguousarray(gains).reshape(count, self._depth, -1)


@kernel("void(f8[:, ::1], f8[:, ::1], i8, f8, i8, boolean)")
def recede(
    rows: Array, model: Array, actuators: int, discount: float, steps: int, is_fresh: bool
) -> None:
    """The first rows hold the law, and the others the newest increment of the cost to go."""
    sensors, length = model.shape
    width, calm, heads = sensors + actuators, 0, np.zeros(sensors)
    for step in range(steps):
        added = 0.0
        for increment in range(actuators, len(rows)):
            row = rows[increment]
            if step or not is_fresh:
                for sensor in range(sensors):
                    heads[sensor] = discount * row[actuators + sensor]
                later = row[width:]
                for at in range(len(later)):
                    row[at] = discount * later[at]
                row[len(later) :] = 0.0
                for sensor in range(sensors):
                    head, equation = heads[sensor], model[sensor]
                    for at in range(length):
                        row[at] += head * equation[at]
            for actuator in range(actuators):
                law = rows[actuator]
                size = np.hypot(law[actuator], row[actuator])
                cosine, sine = law[actuator] / size, row[actuator] / size
                added += sine * sine
                for at in range(length):
                    one, other = law[at], row[at]
                    law[at], row[at] = cosine * one + sine * other, cosine * other - sine * one
        calm = 0 if added > CONVERGED else calm + 1
        if calm * width > length:
            return
