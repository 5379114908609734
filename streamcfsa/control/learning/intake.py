"""Takes the samples into the record, a block at a time, without what is faulty."""

import numpy as np

from streamcfsa.control.foresight import Foresight
from streamcfsa.control.learning.record import LONGEST_MEMORY, Record
from streamcfsa.control.sample import Sample
from streamcfsa.control.screen import LIVE, WILD, Screen
from streamcfsa.control.settings import ControlSettings
from streamcfsa.model.arrays import Array

# A record's first readings have no past to be judged by. So while it is this short, they are judged
# again by the range of the newest few; leniently once control may have made those quiet.
OPENING_SAMPLES, NEWEST, UNCONTROLLED = 256, 16, 64


class Intake:
    def __init__(
        self, probes: int, references: int, safe: Array, unit: Array, settings: ControlSettings
    ) -> None:
        self.record = Record(probes, references, len(unit), settings)
        self._screen, self._probes = Screen(probes, references), probes
        self._safe, self._unit = safe, unit
        self._foresight = Foresight() if settings.forecast == "oracle" else None
        self._waiting: list[Sample] = []
        self.samples = 0

    def add(self, sample: Sample) -> None:
        """Its input is taken to have led to any samples that were left out before it."""
        if sample.number > self.samples or len(self._waiting) == LONGEST_MEMORY:
            self.flush()
        if (gap := sample.number - self.samples) > 0:
            missing = np.full((gap, len(sample.readings)), np.nan)
            self.record.extend(missing, (sample.applied - self._safe) / self._unit)
        self._waiting.append(sample)
        self.samples += max(gap, 0) + 1

    def restart(self, sample: int) -> None:
        self.record.restart(sample)
        self._waiting, self.samples = [], sample

    def flush(self) -> None:
        if not (waiting := self._waiting):
            return
        readings = self._screen.clean(np.array([sample.readings for sample in waiting]))
        if self._foresight:
            for row, sample in zip(readings, waiting, strict=True):
                row[:] = self._foresight.without_disturbance(row, sample.future, sample.number)
        taken = np.array([sample.applied for sample in waiting])
        self.record.extend(readings, (taken - self._safe) / self._unit)
        self._waiting = []
        if NEWEST < self.record.samples - self.record.start <= OPENING_SAMPLES:
            self._judge_opening()

    def live(self) -> tuple[int, ...]:
        """The sensors that work. While no probe does, there is nothing better than to wait."""
        live = tuple(at for at, status in enumerate(self._screen.status) if status == LIVE)
        return live if live and live[0] < self._probes else self.record.live

    def _judge_opening(self) -> None:
        record = self.record
        readings = record.rows(record.start)[:, : record.sensors]
        centre = np.median(readings[-NEWEST:], axis=0)
        distances = abs(readings - centre)
        usual = np.maximum(distances[-NEWEST:].max(axis=0), np.quantile(distances, 0.25, axis=0))
        usual *= WILD if len(readings) <= UNCONTROLLED else WILD**2
        record.discard(record.start, (distances > usual) & (usual > 0), centre)
