"""Takes the samples into the record, a block at a time, without what is faulty."""

from itertools import pairwise

import numpy as np

from streamcfsa.control.foresight import Foresight
from streamcfsa.control.learning.memory import Memory
from streamcfsa.control.learning.record import LONGEST_MEMORY, Record
from streamcfsa.control.sample import Sample
from streamcfsa.control.screen import LIVE, WILD, Screen
from streamcfsa.control.settings import ControlSettings
from streamcfsa.control.target import Target
from streamcfsa.model.arrays import Array

# A record's first readings have no past to be judged by. So while it is this short, they are judged
# again by the range of the newest few; leniently once control may have made those quiet.
OPENING_SAMPLES, NEWEST, UNCONTROLLED = 256, 16, 64


class Intake:
    def __init__(
        self, probes: int, references: int, safe: Array, unit: Array, settings: ControlSettings
    ) -> None:
        self.record = Record(probes, references, len(unit), settings)
        self._screen, self._probes = Screen(probes, references, len(unit)), probes
        self._safe, self._unit = safe, unit
        self._foresight = Foresight() if settings.forecast == "oracle" else None
        self._waiting: list[Sample] = []
        self._target = Target(probes)
        self.samples = 0

    def add(self, sample: Sample) -> None:
        """Its input is taken to have led to any samples that were left out before it."""
        if sample.number > self.samples or len(self._waiting) == LONGEST_MEMORY:
            self.flush()
        if (gap := sample.number - self.samples) > 0:
            missing = np.full((gap, len(sample.readings)), np.nan)
            held = self._target.after(self.samples)[0]
            self.record.extend(missing, (sample.applied - self._safe) / self._unit, held)
        self._waiting.append(sample)
        self.samples += max(gap, 0) + 1

    def restart(self, sample: int) -> None:
        self.record.restart(sample)
        self._waiting, self.samples = [], sample

    def restore(self, memory: Memory, samples: int, target: Array | None) -> None:
        record, flags = self.record, memory.excited > 0
        self.restart(samples - len(flags))
        self._screen.clean(memory.readings, memory.inputs if record.holds_a_level else None)
        edges = np.union1d(np.flatnonzero(np.diff(flags)) + 1, range(0, len(flags), LONGEST_MEMORY))
        for first, end in pairwise([*edges.astype(int), len(flags)]):
            record.is_excited, part = bool(flags[first]), slice(first, end)
            record.extend(memory.readings[part], memory.inputs[part], memory.targets[part])
        self.samples = samples
        if target is not None:
            self._target.aim(target, samples - 1)

    def flush(self) -> None:
        if not (waiting := self._waiting):
            return
        taken = (np.array([sample.applied for sample in waiting]) - self._safe) / self._unit
        readings = np.array([sample.readings for sample in waiting])
        readings = self._screen.clean(readings, taken if self.record.holds_a_level else None)
        if self._foresight:
            for row, sample in zip(readings, waiting, strict=True):
                row[:] = self._foresight.without_disturbance(row, sample.future, sample.number)
        targets = np.zeros((len(waiting), self._probes))
        for row, sample in zip(targets, waiting if self.record.holds_a_level else (), strict=False):
            if sample.target is not None:
                self._target.aim(sample.target, sample.number)
            row[:] = self._target.after(sample.number)[0]
        self.record.extend(readings, taken, targets)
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
