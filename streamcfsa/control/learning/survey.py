"""Keeps every sensor's impulse responses, fitted to all that the record has of this plant."""

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning.estimate import SURE_DOUBT, Estimate
from streamcfsa.control.learning.path import PROGRESS, Path, PathFit
from streamcfsa.control.learning.record import LONGEST_MEMORY, LONGEST_RECORD, Record
from streamcfsa.control.learning.regression import Orders, trimmed
from streamcfsa.control.learning.uncertainty import PathUncertainty
from streamcfsa.control.settings import LONGEST_PATH
from streamcfsa.model.arrays import Array

# The first fit needs so many samples.
FEWEST_ROWS = 256
# The next comes after this share more. If the fits have stopped improving, and the doubt is below
# the third figure, it comes after the second.
SOON, LATE, WELL_KNOWN = 0.3, 3.0, 3e-3
# A sure path is not replaced by one with this many times its doubt, unless that fits far better.
WORSE = 1.5
# Nor is one that beat an ARX model, by one that leaves this many times that model's errors.
SLIPPED = 1.15
# No fit is made for less than this share of new samples that tell anything.
NEWS = 0.15
# One sensor may have this many unknowns. The work grows with their cube, and the sensors share it.
MOST_UNKNOWNS = 5000
# A path is clear at the first F ratio. A reference sensor hears the actuators only at the second,
# since they repeat its past, and so seem to foretell it.
CLEAR, CLEAR_LEAK = 3.0, 10.0
# A plant has changed if, since it was suspected, its path clearly differs by this share of energy.
DIFFERENT = 0.05
# Errors with this many times the power that the fit left call for a test of that.
MISFIT = 25.0


class Survey:
    """Paths are fitted as corrections to `start`, the taps that the user gave."""

    def __init__(
        self, record: Record, orders: Orders, longest: int | None, start: Array | None, first: int
    ) -> None:
        self._record, self._orders, self._longest, self._start = record, orders, longest, start
        self.restart(first)

    def restart(self, first: int) -> None:
        self.first, self.due = first, first + FEWEST_ROWS
        self._fitted, self._told = first, 0
        self._paths: dict[int, Path] = {}
        self.suspected: int | None = None
        self.estimate: Estimate | None = None
        self.against_poles = np.inf
        """As `PathFit.against_poles`, over the probes."""

    def plant_changed(self, first: int) -> None:
        self._start = None
        self.restart(first)

    def suspect(self, sample: int) -> None:
        """The plant may have changed at this sample."""
        self.suspected, self.due = sample, sample + FEWEST_ROWS

    def question(self, noise: Array, since: int) -> None:
        """Suspect the plant if the errors' variances have long been far above the fit's."""
        is_misfit = (
            self.estimate and (noise > MISFIT * self.estimate.noise)[: self._record.probes].any()
        )
        if is_misfit and self.suspected is None:
            self.suspect(since)

    def refit(self, is_urgent: bool, is_wanted: bool) -> None:
        """A path that is well known on the whole may still be `wanted` at some frequency."""
        now = self._record.samples
        first = max(self.first, self._record.start, now - LONGEST_RECORD)
        paths, ratios, before = dict(self._paths), [], self.estimate
        if (
            not is_urgent
            and np.count_nonzero(self._telling(max(self._fitted, first))) < NEWS * self._told
        ):
            return
        self._fitted, self._told = now, int(np.count_nonzero(self._telling(first)))
        for sensor in reversed(range(self._record.sensors)):
            if fit := self._fit(sensor, first, paths):
                paths[sensor] = fit.fitted(paths.get(sensor) or self._unknown(sensor))
                if sensor >= self._record.probes and paths[sensor].clarity < CLEAR_LEAK:
                    paths[sensor] = self._unknown(sensor)._replace(
                        whitening=paths[sensor].whitening, noise=paths[sensor].noise
                    )
                if sensor < self._record.probes:
                    ratios.append(fit.against_poles(paths[sensor], self._orders.a, self._orders.b))
        if len(paths) == self._record.sensors and ratios:
            found = self._estimate(paths, now - first)
            # A steady loop brings no better evidence, and its best may have left the record.
            ratio = float(np.exp(np.mean(np.log(ratios))))
            has_slipped = self.against_poles < 1 and ratio > SLIPPED
            is_worse = before and (has_slipped or _is_worse(found, before, first > self.first))
            if not (is_worse and self.is_clear):
                self._paths, self.estimate = paths, found
                self.against_poles = ratio
        self.postpone(self._is_known(before) and not is_wanted)

    def postpone(self, is_settled: bool) -> None:
        now = self._record.samples
        age = now - (self.first if self.suspected is None else self.suspected)
        self.due = now + min(int((LATE if is_settled else SOON) * age), 2 * LONGEST_MEMORY)

    def _is_known(self, before: Estimate | None) -> bool:
        if not (before and self.estimate and self.is_clear and self.suspected is None):
            return False
        is_improving = (self.estimate.noise < (1 - PROGRESS) * before.noise).any()
        return self.estimate.doubt < WELL_KNOWN and not is_improving

    @property
    def is_clear(self) -> bool:
        return bool(self.estimate and (self.estimate.clarity > CLEAR or self._start is not None))

    def _unknown(self, sensor: int) -> Path:
        record = self._record
        return Path.unknown(
            record.actuators, (record.sensors - record.probes) * (sensor < record.probes)
        )

    def _fit(
        self, sensor: int, first: int, paths: dict[int, Path], less: Path | None = None
    ) -> PathFit | None:
        """A probe hears the actuators, and the references without what those hear of them."""
        record = self._record
        oldest = max(first - LONGEST_PATH, record.start)
        columns, missing = record.rows(oldest).T, record.missing(oldest)
        inputs, heard = columns[record.sensors :], [sensor]
        readings = columns[sensor].copy()
        if sensor < record.probes:
            heard += range(record.probes, record.sensors)
            sources = [
                columns[at] - paths.get(at, self._unknown(at)).effect(inputs) for at in heard[1:]
            ]
            if self._start is not None:
                readings -= (
                    self._unknown(sensor)._replace(taps=self._start[:, sensor].T).effect(inputs)
                )
            inputs = np.vstack([inputs, *(source - np.median(source) for source in sources)])
        known = ~missing[:, heard].any(axis=1) & self._telling(oldest)
        known[: first - oldest] = False
        if 2 * np.count_nonzero(known) < FEWEST_ROWS:
            return None
        readings -= less.effect(inputs) if less else 0
        most = int(MOST_UNKNOWNS / record.sensors ** (1 / 3))
        end = np.flatnonzero(known)[-1] + 1
        longest = self._longest if sensor < record.probes else self._longest_leak(paths)
        return PathFit(readings[:end], inputs[:, :end], known[:end], longest, most)

    def _longest_leak(self, paths: dict[int, Path]) -> int | None:
        """No longer than the way round by a probe, once that is known. Beyond, the inputs would
        only stand in for the reference's own past, which they repeat.
        """
        count, probes = self._record.actuators, range(self._record.probes)
        ways = [
            paths[probe].spans[0].stop + span.stop
            for probe in probes
            if probe in paths and paths[probe].spans[0]
            for span in filter(None, paths[probe].spans[count:])
        ]
        return self._longest or max(ways, default=None)

    def _telling(self, first: int) -> Array:
        """Without dither a closed loop shows nothing new of the path, and a disturbance that
        wanders would bias it. But a reference sensor's path shows at any time.
        """
        record = self._record
        return record.excited(first) | (record.sensors > record.probes)

    def has_changed(self) -> bool:
        """Fit what the known paths leave of the samples since the plant became suspect."""
        if (since := self.suspected) is None or not (self.estimate and self.estimate.bare):
            self.suspected = None
            return False
        change, clarity, count = 0.0, 0.0, self._record.actuators
        for sensor in range(self._record.probes):
            if fit := self._fit(sensor, since, self._paths, self._paths[sensor]):
                path = fit.fitted(self._unknown(sensor))
                change, clarity = (
                    change + np.sum(path.taps[:count] ** 2),
                    max(clarity, path.clarity),
                )
        taps = self.estimate.bare.b[:, : self._record.probes]
        if clarity > CLEAR and change > (DIFFERENT + self.estimate.doubt) * np.sum(taps**2):
            return True
        if self._record.samples - since > FEWEST_ROWS + 2 * len(taps):
            self.suspected = None
        return False

    def _estimate(self, paths: dict[int, Path], rows: int) -> Estimate:
        sensors, probes, count = self._record.sensors, self._record.probes, self._record.actuators
        length = max(path.taps.shape[1] for path in paths.values())
        length = max(length, 0 if self._start is None else len(self._start))
        taps, spread = np.zeros((2, length, sensors, count))
        heard = np.zeros((length, sensors, sensors))
        for sensor, path in paths.items():
            lags = path.taps.shape[1]
            taps[:lags, sensor], spread[:lags, sensor] = path.taps[:count].T, path.spread.T
            heard[:lags, sensor, probes : probes + len(path.taps) - count] = path.taps[count:].T
        if self._start is not None:
            taps[: len(self._start)] += self._start
        sources = Arx(trimmed(heard[1:], 0), np.zeros((1, sensors, count)))
        bare = sources.after(Arx.of_taps(trimmed(taps, 1)))
        ordered = [paths[sensor] for sensor in range(sensors)]
        return Estimate(
            bare,
            np.array([path.noise for path in ordered]),
            PathUncertainty(taps, spread),
            max(path.freedom for path in ordered),
            rows,
            max(path.clarity for path in ordered[:probes]),
            min(float(spread[0, :probes].sum() / (np.sum(taps[:, :probes] ** 2) + 1e-300)), 1e6),
            bare,
        )


def _is_worse(found: Estimate, before: Estimate, is_forgetting: bool) -> bool:
    is_closer = (found.noise < before.noise / WORSE).any()
    return (is_forgetting or (before.doubt < SURE_DOUBT and not is_closer)) and (
        found.doubt > WORSE * before.doubt
    )
