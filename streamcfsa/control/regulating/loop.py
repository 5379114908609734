"""The model and the law in motion: the recent past, and the inputs that follow from it."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from streamcfsa.control.arx import MOST_LAGS, Arx
from streamcfsa.control.law import FURTHEST_LIMIT, Law, Pushes
from streamcfsa.control.settings import LONGEST_HORIZON
from streamcfsa.control.spectrum import LONGEST_TREND, MOST_GROWTH, MOST_LINES, Lines
from streamcfsa.model.arrays import Array
from streamcfsa.runtime.jit import kernel

# A prediction that stands in for a reading stays within this, however long it runs away.
FARTHEST = 1e150
AHEAD = LONGEST_HORIZON + FURTHEST_LIMIT


class Loop:
    """Rows [y, u] lie newest first, with room before them in which to run the loop forward.

    A model may cover only some of the sensors, and is spread over them all with zeros.
    """

    def __init__(self, sensors: int, actuators: int) -> None:
        self._sensors, self._actuators = sensors, actuators
        self._rows = np.zeros((AHEAD + 2 * MOST_LAGS + 2, sensors + actuators))
        self._top = self._at = AHEAD + MOST_LAGS + 1
        self._weights, self._gains = np.zeros((sensors, 0)), np.zeros((actuators, 0))
        self._phasors, self._origin, self._trim = np.zeros(MOST_LINES + 1, complex), 0, 0.0
        self._waves, self._amplitudes = np.zeros((0, 3)), np.zeros((0, sensors), complex)
        self._pushes = np.zeros((0, 2, actuators, sensors), complex)
        self._covered = list(range(sensors))

    def take_law(self, arx: Arx, law: Law, covered: list[int]) -> None:
        sensors, actuators, self._covered = self._sensors, self._actuators, covered
        columns = [*covered, *range(sensors, sensors + actuators)]
        weights = np.zeros((sensors, arx.lags + 1, sensors + actuators))
        weights[np.ix_(covered, range(arx.lags + 1), columns)] = arx.stacked()
        gains = np.zeros((*law.gains.shape[:2], sensors + actuators))
        gains[:, :, columns] = law.gains
        self._weights, self._gains = weights.reshape(sensors, -1), gains.reshape(actuators, -1)

    def take_lines(self, lines: Lines, pushes: Pushes, trim: float) -> None:
        """Until the next lines come, LMS moves their amplitudes by `trim` of each error."""
        count, self._origin, self._trim = len(lines) + 1, lines.origin, trim
        self._waves = np.zeros((count, 3))
        self._waves[:-1] = np.transpose([lines.rates, lines.chirps, lines.growths])
        self._amplitudes = np.zeros((count, self._sensors), complex)
        self._amplitudes[:, self._covered] = np.vstack([lines.amplitudes, lines.offset])
        self._pushes = np.zeros((count, 2, self._actuators, self._sensors), complex)
        self._pushes[..., self._covered] = np.stack([pushes.lines, pushes.slopes], axis=1)

    def prime(self, row: Array) -> None:
        """Take each of [y, u] that is not NaN to have had that value all along."""
        np.copyto(self._rows, row, where=~np.isnan(row))

    def remap_inputs(self, function: Callable[[Array], Array]) -> None:
        past = self._rows[self._at : self._at + MOST_LAGS + 1, self._sensors :]
        past[:] = function(past)

    def foreseen(self, count: int) -> Array:
        """The sensors, oldest first, as the last `run` of so many inputs expected them."""
        return self._rows[self._at - count : self._at, : self._sensors][::-1]

    def trimmed(self, lines: Lines) -> Lines:
        """The lines that it took last, with the amplitudes that they have now."""
        amplitudes = self._amplitudes[:, self._covered]
        return replace(lines, amplitudes=amplitudes[:-1], offset=amplitudes[-1].real.copy())

    def observe(self, sample: int, readings: Array, taken: Array) -> None:
        """The model's prediction stands in for each NaN."""
        if self._at == AHEAD:
            self._rows[self._top :] = self._rows[self._at : self._at + MOST_LAGS + 1]
            self._at = self._top
        self._at -= 1
        observe(
            self._rows[self._at :],
            self._weights,
            self._waves,
            self._amplitudes,
            self._phasors,
            sample - self._origin,
            self._trim,
            readings,
            taken,
        )

    def run(self, sample: int, pushes: Array, promised: Array) -> Array:
        """The inputs after `sample`, one for each row of `pushes`. The first are `promised`."""
        inputs = pushes.copy()
        run(
            self._rows[self._at - len(inputs) :],
            self._weights,
            self._gains,
            self._waves,
            self._amplitudes,
            self._pushes,
            self._phasors,
            sample + 1 - self._origin,
            promised,
            inputs,
        )
        return inputs


@kernel("f8(f8[::1], f8[::1])")
def dot(weights: Array, values: Array) -> float:
    total = 0.0
    for at in range(len(weights)):
        total += weights[at] * values[at]
    return total


@kernel("f8(f8[:, ::1], i8, c16[::1])")
def turn(waves: Array, time: int, phasors: Array) -> float:
    """Each line's phasor, as `Lines` defines it. Returns the time up to which trends count."""
    trend = float(min(max(time, -LONGEST_TREND), LONGEST_TREND))
    for line in range(len(waves)):
        angle = waves[line, 0] * time + waves[line, 1] * trend * (2 * time - trend)
        size = np.exp(min(waves[line, 2] * trend, MOST_GROWTH)) if waves[line, 2] else 1.0
        phasors[line] = complex(size * np.cos(angle), size * np.sin(angle))
    return trend


@kernel("f8(f8[::1], f8[::1], c16[:, ::1], c16[::1], i8)")
def predict(weights: Array, past: Array, amplitudes: Array, phasors: Array, sensor: int) -> float:
    value = dot(weights, past)
    for line in range(len(amplitudes)):
        value += (amplitudes[line, sensor] * phasors[line]).real
    return value if abs(value) < FARTHEST else 0.0


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], c16[:, ::1], c16[::1], i8, f8, f8[::1], f8[::1])")
def observe(
    rows: Array,
    weights: Array,
    waves: Array,
    amplitudes: Array,
    phasors: Array,
    time: int,
    trim: float,
    readings: Array,
    taken: Array,
) -> None:
    sensors, past = len(readings), rows.reshape(-1)
    for column in range(rows.shape[1]):
        rows[0, column] = 0.0 if column < sensors else taken[column - sensors]
    turn(waves, time, phasors)
    power = 0.0
    for line in range(len(waves)):
        power += phasors[line].real ** 2 + phasors[line].imag ** 2
    for sensor in range(sensors):
        expected = predict(weights[sensor], past, amplitudes, phasors, sensor)
        if not len(waves):
            expected = rows[1, sensor]
        value = expected if np.isnan(readings[sensor]) else readings[sensor]
        rows[0, sensor], step = value, (value - expected) * trim / (1 + trim * power)
        for line in range(len(waves)):
            amplitudes[line, sensor] += step * phasors[line].conjugate()


@kernel(
    "void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], c16[:, ::1], c16[:, :, :, ::1],"
    " c16[::1], i8, f8[:, ::1], f8[:, ::1])"
)
def run(
    rows: Array,
    weights: Array,
    gains: Array,
    waves: Array,
    amplitudes: Array,
    pushes: Array,
    phasors: Array,
    time: int,
    promised: Array,
    inputs: Array,
) -> None:
    """`inputs` holds the other pushes at first. As many `rows` are overwritten."""
    sensors, width, flat = len(weights), rows.shape[1], rows.reshape(-1)
    for step in range(len(inputs)):
        at, trend = len(inputs) - 1 - step, turn(waves, time + step, phasors)
        for actuator in range(len(gains)):
            value = inputs[step, actuator] - dot(gains[actuator], flat[(at + 1) * width :])
            for line in range(len(waves)):
                push = 0j
                for sensor in range(sensors):
                    slope = trend * pushes[line, 1, actuator, sensor]
                    push += (pushes[line, 0, actuator, sensor] + slope) * amplitudes[line, sensor]
                value += (push * phasors[line]).real
            value = promised[step, actuator] if step < len(promised) else value
            inputs[step, actuator] = rows[at, sensors + actuator] = value
        for sensor in range(sensors if len(inputs) > 1 else 0):
            past = flat[at * width :]
            rows[at, sensor] = predict(weights[sensor], past, amplitudes, phasors, sensor)
