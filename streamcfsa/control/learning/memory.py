"""What a learner needs to go on in another process."""

from typing import Self

import msgspec
import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.law import check_array
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.process.lags import Lags
from streamcfsa.control.learning.record import LONGEST_RECORD, Record
from streamcfsa.control.learning.uncertainty import ArxUncertainty, PathUncertainty
from streamcfsa.control.model import Count
from streamcfsa.control.screen import LARGEST
from streamcfsa.control.spectrum import Lines
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array


class Finding(msgspec.Struct, frozen=True, eq=False):
    """An `Estimate` of the `sensors`, each over its `gauge`, and the `lines` that go with it."""

    sensors: tuple[Count, ...]
    gauge: Array | None
    lines: Lines
    memory: Count
    arx: Arx
    noise: Array
    figures: tuple[float, float, float, float]
    """Freedom, rows, clarity and doubt."""
    bare: Arx | None
    foreseeable: float
    of_path: PathUncertainty | None
    of_poles: ArxUncertainty | None

    @classmethod
    def of(cls, found: Estimate, record: Record, lines: Lines, memory: int) -> Self:
        doubt = found.uncertainty
        return cls(
            *(record.live, record.gauge, lines, memory, found.arx, found.noise),
            (found.freedom, found.rows, found.clarity, found.doubt),
            *(found.bare, found.foreseeable),
            doubt if isinstance(doubt, PathUncertainty) else None,
            doubt if isinstance(doubt, ArxUncertainty) else None,
        )

    def estimate(self) -> Estimate:
        doubt = self.of_path or self.of_poles
        return Estimate(self.arx, self.noise, doubt, *self.figures, self.bare, self.foreseeable)

    def check(self, width: int, actuators: int) -> None:
        """`width` counts all of the loop's sensors and actuators."""
        sensors = len(self.sensors)
        self.lines.check(sensors)
        check_array(self.noise, (sensors,))
        for arx in filter(None, (self.arx, self.bare, self.of_poles and self.of_poles.start)):
            arx.check(sensors, actuators)
        if self.gauge is not None:
            check_array(self.gauge, (width,))
        if self.of_path:
            self.of_path.check(sensors, actuators)
        if self.of_poles:
            self.of_poles.check(sensors, actuators)
        positive = np.append(self.noise, () if self.gauge is None else self.gauge)
        if min(self.figures) < 0 or not (positive > 0).all() or (self.bare and not self.of_path):
            raise InputError("its model's figures are out of range")


class Memory(msgspec.Struct, frozen=True, eq=False):
    """The newest samples, with inputs in half ranges from their safe values."""

    readings: Array
    """NaN where one was missing."""
    inputs: Array
    targets: Array
    excited: Array
    """1 where the inputs had something in them that did not come from the readings, else 0."""
    since: Count
    """The oldest sample that is known to be of the present plant."""
    centre: Array | None = None
    """The input that stands for no control, if the loop holds a level."""
    lags: tuple[Lags, ...] = ()
    """For each sensor, if it is known as a process."""
    finding: Finding | None = None
    """If it is known as poles or paths."""

    def check(self, probes: int, references: int, actuators: int, samples: int) -> None:
        check_array(self.excited, (-1,))
        if (length := len(self.excited)) > min(samples, LONGEST_RECORD):
            raise InputError("its record is too long")
        check_array(np.nan_to_num(self.readings / LARGEST), (length, probes + references))
        check_array(self.inputs, (length, actuators))
        check_array(self.targets, (length, probes))
        if self.centre is not None:
            check_array(self.centre, (actuators,))
        if self.since > samples or len(self.lags) not in (0, probes + references):
            raise InputError("its parts do not fit together")
        if self.finding:
            self.finding.check(probes + references + actuators, actuators)
        for sensor, row in enumerate(self.lags):
            row.check(actuators, references * (sensor < probes))
