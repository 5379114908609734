"""The newest readings and inputs."""

from typing import NamedTuple

import numpy as np

from streamcfsa.control.arx import MOST_LAGS, Arx
from streamcfsa.control.settings import ControlSettings
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

# Errors below this share of the signals' rms (−80 dB) are no reason to do anything.
NEGLIGIBLE = 1e-4
# No fit of lines uses more samples. By then its own noise is about 30 dB below the sensors'.
LONGEST_MEMORY = 8192
# But a long path behind broadband noise needs more.
LONGEST_RECORD = 32768
FLOOR_SAMPLES = 8192
# For this long after the target has moved, the probes may still be on their way.
ON_THE_WAY = 256


class Stretch(NamedTuple):
    first: int
    values: Array
    """(samples, probes), with zeros where the weight is zero."""
    weights: Array
    floor: Array
    """For each probe, a variance too small to matter."""

    def last(self, count: int) -> "Stretch":
        cut = max(len(self.values) - count, 0)
        return Stretch(self.first + cut, self.values[cut:], self.weights[cut:], self.floor)

    def before(self, count: int) -> "Stretch":
        """All but the last `count` samples."""
        return self._replace(values=self.values[:-count], weights=self.weights[:-count])


class Log(NamedTuple):
    rows: Array
    missing: Array
    targets: Array
    """Without the reference's tones."""
    excited: Array


class Record:
    """Rows [y, u] by sample number. Before the first, and before the oldest kept, all is zero.

    It keeps every sensor, and shows those that are `live`, each over its `gauge`.
    """

    def __init__(
        self, probes: int, references: int, actuators: int, settings: ControlSettings
    ) -> None:
        self._settings = settings
        self.all_probes, self.all_sensors = probes, probes + references
        self._length = LONGEST_RECORD + MOST_LAGS
        self._rows = np.zeros((self._length + LONGEST_MEMORY, probes + references + actuators))
        self._missing = np.zeros((len(self._rows), probes + references), bool)
        self._excited = np.zeros(len(self._rows), bool)
        self._targets = np.zeros((len(self._rows), probes))
        self._base = -MOST_LAGS
        self.gauge: Array | None = None
        """For each sensor, and then 1 for each actuator. It gives the probes a common scale."""
        self.holds_a_level = False
        self.is_excited = True
        """Whether the dither is now loud enough to show the path."""
        self.samples = self.start = 0
        self.actuators = actuators
        self.show(tuple(range(probes + references)))

    def show(self, live: tuple[int, ...]) -> None:
        self.live, self.sensors = live, len(live)
        self.probes = sum(sensor < self.all_probes for sensor in live)
        everyone, width = self._missing.shape[1], self._rows.shape[1]
        self._columns: slice | list[int] = slice(None)
        self._live: slice | list[int] = slice(everyone)
        if len(live) < everyone:
            self._columns, self._live = [*live, *range(everyone, width)], list(live)

    def extend(self, readings: Array, taken: Array, targets: Array) -> None:
        """By at most LONGEST_MEMORY rows. The reading before stands in for each NaN."""
        at = self.samples - self._base
        if self.samples == self.start and self.holds_a_level:
            first = readings[np.argmax(~np.isnan(readings), axis=0), range(readings.shape[1])]
            self._rows[:at] = np.append(np.nan_to_num(first), np.atleast_2d(taken)[0])
            self._targets[:at] = np.atleast_2d(targets)[0]
        if at + len(readings) > len(self._rows):
            for table in self._rows, self._missing, self._excited, self._targets:
                table[: self._length] = table[at - self._length : at]
            self._base, at = self.samples - self._length, self._length
        rows, count = self._rows[at - 1 : at + len(readings)], readings.shape[1]
        rows[1:, :count], rows[1:, count:] = readings, taken
        self._missing[at : at + len(readings)] = missing = np.isnan(readings)
        self._excited[at : at + len(readings)] = self.is_excited
        self._targets[at : at + len(readings)] = targets
        if missing.any():
            newest = np.maximum.accumulate(~missing * np.arange(1, len(rows))[:, None])
            rows[1:, :count] = rows[newest, np.arange(count)]
        self.samples += len(readings)

    def restart(self, sample: int) -> None:
        self._rows[:MOST_LAGS], self._missing[:MOST_LAGS] = 0, False
        self.samples, self.start, self._base = sample, sample, sample - MOST_LAGS

    def discard(self, first: int, wrong: Array, instead: Array) -> None:
        """Take the live sensors' `wrong` readings, from `first` on, for missing."""
        rows, live = slice(first - self._base, self.samples - self._base), self._live
        self._missing[rows, live] |= wrong
        instead = instead if self.gauge is None else instead * self.gauge[live]
        self._rows[rows, live] = np.where(wrong, instead, self._rows[rows, live])

    def rows(self, first: int) -> Array:
        rows = self._rows[first - self._base : self.samples - self._base, self._columns]
        return rows if self.gauge is None else rows / self.gauge[self._columns]

    def whole(self, first: int) -> Log:
        """Of every sensor, in its own units."""
        span = slice(first - self._base, self.samples - self._base)
        return Log(self._rows[span], self._missing[span], self._targets[span], self._excited[span])

    def units(self) -> Array:
        """The live sensors' gauges."""
        return np.ones(self.sensors) if self.gauge is None else self.gauge[list(self.live)]

    def targets(self, first: int) -> Array:
        tones = self._settings.target(np.arange(first, self.samples), self.all_probes)
        return self._shown(tones + self.whole(first).targets)

    def travel(self, first: int) -> Array:
        """How far each live probe's target has ranged, since shortly before `first`."""
        return self._shown(np.ptp(self.whole(first - ON_THE_WAY).targets, axis=0))

    def errors(self, first: int) -> Array:
        """Beyond what a move of the target accounts for."""
        errors: Array = self.rows(first)[:, : self.probes] - self.targets(first)
        if self.holds_a_level:
            slack = np.linalg.norm(self.travel(first))
            errors -= errors.clip(-slack, slack)
        return errors * self.counted() if self._settings.weights else errors

    def counted(self) -> Array:
        """For each live probe, whether its error has any weight."""
        weights = self._settings.weights or (1.0,) * self.all_probes
        return np.take(weights, self.live[: self.probes]) > 0

    def _shown(self, at_probes: Array) -> Array:
        shown: Array = at_probes[..., self.live[: self.probes]] / self.units()[: self.probes]
        return shown

    def missing(self, first: int) -> Array:
        return self._missing[first - self._base : self.samples - self._base, self._live]

    def excited(self, first: int) -> Array:
        return self._excited[first - self._base : self.samples - self._base]

    def known(self, first: int) -> Array:
        """For each sample, whether every live sensor was read."""
        return np.asarray(~self.missing(first).any(axis=1))

    def fill(self, first: int, arx: Arx, lines: Lines) -> None:
        """Put the model's predictions in the place of what is missing, from `first` on."""
        if not (missing := self.missing(first)).any():
            return
        weights = arx.stacked()[:, ::-1].reshape(self.sensors, -1)
        foreseen = lines.values(first, self.samples - first)
        rows = self.rows(first - arx.lags).copy()
        readings = rows[arx.lags :, : self.sensors]
        reach = 10 * abs(rows[:, : self.sensors]).max()
        for gap in np.flatnonzero(missing.any(axis=1)):
            predicted = weights @ rows[gap : gap + arx.lags + 1].ravel() + foreseen[gap]
            np.copyto(readings[gap], predicted.clip(-reach, reach), where=missing[gap])
        self.discard(first, missing, readings)

    def disturbance(self, first: int, arx: Arx) -> Stretch:
        rows, known = self.rows(first - arx.lags), self.known(first)
        rest, recent = arx.disturbance(rows), rows[-FLOOR_SAMPLES:, : self.sensors]
        # An offset, however large, matters only to the rounding.
        power = rest[-FLOOR_SAMPLES:].var(axis=0) + recent.var(axis=0)
        power += 100 * NEGLIGIBLE**2 * (rest[-1] ** 2 + recent[-1] ** 2)
        floor = NEGLIGIBLE**2 * (power + NEGLIGIBLE**2 * power.max()) + 1e-200
        return Stretch(first, rest * known[:, None], known.astype(float), floor)
