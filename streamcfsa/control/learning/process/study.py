"""Fits every sensor of a process to one stretch of the record, or to a response."""

from collections.abc import Sequence

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning.process.fitting import NOTICED, LagFit, Signals
from streamcfsa.control.learning.process.lags import LONGEST_DELAY, Lags
from streamcfsa.control.learning.process.search import DRIFT, searched, straightened
from streamcfsa.control.learning.record import Record
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

PAST = LONGEST_DELAY + 2
FEWEST_ROWS = 16
# Errors below this share of the span that a sensor covers are not worth another lag.
SLIGHT = 1e-3
# A sensor is coarse if it repeats this share of its readings.
REPEATS, LONGEST_HELD = 0.25, 16
# Lags stand for a given response if they miss its steps by less than this share.
ALIKE = 0.03
# Bursts of error are told from the usual once there are this many rows.
FEWEST_WEIGHED = 128


class Study:
    """Of the samples from `first` on, or of the `telling` among those."""

    def __init__(
        self, record: Record, first: int, lines: Lines, telling: Array | None = None
    ) -> None:
        log = record.whole(first - PAST)
        probes, sensors, length = record.all_probes, record.all_sensors, record.samples - first
        inputs = log.rows[:, sensors:].T
        # What a reference sensor reads now may show in the next sample, like an input decided now.
        heard = np.vstack([inputs, np.roll(log.rows[:, probes:sensors].T, 1, axis=1)])
        heard[:, 0] = heard[:, 1]
        waves, times = lines.basis(first, length)[:-1], np.arange(length)
        self._probes, recent = probes, inputs[:, PAST - 1 :]
        self._tried = np.array([recent.min(axis=1), recent.max(axis=1)])
        self._fits: list[LagFit | None] = []
        self._widths = [len(heard)] * probes + [len(inputs)] * (sensors - probes)
        self.spans = np.zeros(sensors)
        """Of each sensor's readings, with its targets."""
        for sensor, width in enumerate(self._widths):
            read = ~log.missing[PAST:, sensor]
            known = read if telling is None else read & telling
            if np.count_nonzero(known) < FEWEST_ROWS:
                self._fits.append(None)
                continue
            values = log.rows[PAST:, sensor][read]
            resolution, held = _coarseness(values)
            floor = (SLIGHT * np.ptp(values)) ** 2 + resolution**2 / 12
            floor += (1e-12 * abs(values).max()) ** 2 + 1e-200
            readings = np.interp(times, times[read], values)
            self._fits.append(LagFit(Signals(readings, heard[:width], known, waves, floor, held)))
            self.spans[sensor] = np.ptp(np.append(values, log.targets[PAST:, sensor : sensor + 1]))

    def fitted(
        self, earlier: Sequence[Lags], searches: bool = True, may_curve: bool = True
    ) -> list[Lags]:
        """A sensor with too few readings keeps its `earlier` row."""
        rows = []
        if earlier and searches:
            earlier = self._straightened(earlier)
        for at, (fit, width) in enumerate(zip(self._fits, self._widths, strict=True)):
            before = earlier[at] if earlier else None
            if not fit:
                rows.append(before or Lags.unmoved(width))
                continue
            if is_weighed := before and fit.rows >= FEWEST_WEIGHED:
                fit.weigh(before)
            row = (
                fit.refined(before) if before and not searches else searched(fit, before, may_curve)
            )
            if is_weighed and searches:
                fit.weigh(row)
                row = fit.refined(row)._replace(clarities=row.clarities)
            rows.append(row)
        return rows

    def _straightened(self, rows: Sequence[Lags]) -> list[Lags]:
        """The probe that hears the actuators best decides on their characteristic."""
        clarities = [row.clarities[: self._tried.shape[1]].min() for row in rows[: self._probes]]
        judge = int(np.argmax(clarities))
        if not ((fit := self._fits[judge]) and clarities[judge] > NOTICED and all(self._fits)):
            return list(rows)
        found = straightened(fit, rows[judge], self._tried)
        others = [row._replace(characteristic=found.characteristic) for row in rows]
        return [*others[:judge], found, *others[judge + 1 :]]

    def advantages(self, rows: Sequence[Lags], others: Sequence[Lags]) -> Array:
        """Of the `rows` that were fitted here over `others`, in twice the log likelihood a row."""
        pairs = zip(self._fits, rows, others, strict=True)
        return np.array([(fit.cost_of(b) - a.cost) / fit.rows if fit else 0 for fit, a, b in pairs])

    def waviness(self, rows: Sequence[Lags], is_restless: bool = False, turns: int = 0) -> float:
        """The most that is neither the inputs' doing, nor drift, nor noise: rms over the span."""
        shares = []
        for fit, row, span in zip(self._fits, rows, self.spans, strict=True):
            if not (fit and span):
                continue
            row = searched(fit, row, False, 1) if is_restless else row
            slow = row._replace(fading=DRIFT, curves=False)
            if fit.foreseeable(row) and fit.turns(slow) >= turns:
                shares.append(np.sqrt(fit.foreseeable(slow)) / span)
        return float(max(shares, default=0.0))


def reduced(arx: Arx, references: int) -> list[Lags] | None:
    """A given model as lags, if it is such a plant. Nothing is known of its reference sensors."""
    actuators = arx.b.shape[2]
    length = 256 + 2 * min(arx.lags, LONGEST_DELAY)
    inputs = np.zeros((actuators, PAST + length * actuators))
    for actuator, signal in enumerate(inputs):
        signal[PAST + actuator * length + 1 :][: length // 2] = 1
    drive = sum(
        np.apply_along_axis(np.convolve, 0, arx.b[:, :, at], signal[PAST:])[: length * actuators]
        for at, signal in enumerate(inputs)
    )
    rows, known = [], np.ones(length * actuators, bool)
    for readings in arx.respond(np.asarray(drive)[:, :, None])[:, :, 0].T:
        floor = (SLIGHT * np.ptp(readings)) ** 2 + 1e-200
        fit = LagFit(Signals(readings, inputs, known, np.zeros((0, len(known))), floor))
        row = searched(fit, None, False)
        if not np.std(fit.errors(row._replace(fading=DRIFT))) <= ALIKE * np.std(readings):
            return None
        rows.append(row._replace(noise=0.0).widened(references))
    return rows + [Lags.unmoved(actuators)] * references


def _coarseness(values: Array) -> tuple[float, float]:
    """A sensor's resolution, and for how many samples its rounding error lasts."""
    steps = abs(np.diff(values))
    if not REPEATS < (repeats := np.mean(steps == 0)) < 1:
        return 0.0, 1.0
    return float(steps[steps > 0].min()), float(min(1 / (1 - repeats), LONGEST_HELD))
