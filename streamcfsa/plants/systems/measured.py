"""A system that is known by its impulse responses, such as a measured duct or room."""

from collections.abc import Mapping

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.plants.systems.settings import PathSettings

# A step costs as many multiplications as the paths have taps in all.
MOST_TAPS = 2**24


class MeasuredSystem:
    """Tap k of a path is an input's effect k + 1 samples later.

    The inputs are the actuators and then the source. The outputs are the sensors and then a
    reference sensor at the source, which also hears the `leak`.
    """

    units: tuple[str, ...] = ()

    def __init__(self, settings: PathSettings, signals: Mapping[str, Array]) -> None:
        primary, secondary = signals["plant.paths.primary"], signals["plant.paths.secondary"]
        sensors = primary.shape[1]
        actuators, odd = divmod(secondary.shape[1], sensors)
        if odd:
            raise InputError(
                f"plant.paths.secondary: its {secondary.shape[1]} column(s) do not fit the "
                f"{sensors} sensor(s) of the primary paths; give (lags, sensors, actuators), or a "
                "column for each pair, ordered by sensor"
            )
        leak = signals["plant.paths.leak"] if settings.leak else np.zeros((1, actuators))
        if leak.shape[1] != actuators:
            raise InputError(
                f"plant.paths.leak: it has {leak.shape[1]} column(s), but needs one for each of "
                f"the {actuators} actuator(s)"
            )
        shape = sensors + 1, max(map(len, (primary, secondary, leak))), actuators + 1
        if np.prod(shape) > MOST_TAPS:
            raise InputError(f"plant.paths: together they have over {MOST_TAPS} taps; shorten them")
        taps = np.zeros(shape)
        taps[:-1, : len(secondary), :-1] = secondary.reshape(-1, sensors, actuators).swapaxes(0, 1)
        taps[:-1, : len(primary), -1], taps[-1, : len(leak), :-1] = primary.T, leak
        self._taps, self._past = taps.reshape(sensors + 1, -1), np.zeros(shape[1:])
        self.inputs = (*(f"u{number}" for number in range(actuators)), "source")
        self.outputs = (*(f"y{number}" for number in range(sensors)), "reference")

    def output(self, inputs: Array) -> Array:
        outputs: Array = self._taps @ self._past.ravel()
        outputs[-1] += inputs[-1]
        return outputs

    def advance(self, inputs: Array) -> None:
        self._past[1:], self._past[0] = self._past[:-1], inputs
