"""How much each probe's error counts, and how much a breach of its limits."""

from typing import NamedTuple

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning.record import LONGEST_RECORD, Record
from streamcfsa.control.settings import ControlSettings
from streamcfsa.model.arrays import Array

# A breach counts as an error of so many times its size in the probe that counts most.
FIRM = 50.0


class Weighing(NamedTuple):
    """For the live probes. The weights' common scale means nothing."""

    weights: Array
    firmness: Array | None = None
    """The weights on a breach, if there are limits."""
    has_target: bool = False

    def gently(self) -> "Weighing":
        """For a model in doubt. A firm limit is a high gain, which no check of the law covers."""
        return self._replace(firmness=None if self.firmness is None else self.firmness / FIRM)


def reach_of(arx: Arx, probes: int) -> Array:
    """The rms at each probe of what white inputs of a half range put in."""
    reach: Array = np.linalg.norm(arx.b[:, :probes], axis=(0, 2))
    return reach


def weigh(record: Record, reach: Array, settings: ControlSettings) -> Weighing:
    """A probe's size is half of the span that it has covered, or if that is more, its `reach`:
    how far the actuators could move it.
    """
    probes, sizes = record.live[: record.probes], reach
    if record.probes > 1 and record.samples > record.start:
        readings = record.rows(max(record.start, record.samples - LONGEST_RECORD))[:, : len(probes)]
        sizes = np.maximum(sizes, np.ptp(readings, axis=0) / 2)
    given = (
        np.take(settings.weights or [0] * (probes[-1] + 1), probes) * record.units()[: len(probes)]
    )
    return weighing_of(sizes, given, settings, record.holds_a_level)


def weighing_of(
    sizes: Array, given: Array, settings: ControlSettings, has_target: bool
) -> Weighing:
    sizes = np.maximum(sizes, 1e-150)
    # If only probes without weight are left, those are better than none.
    weights = given if given.any() else 1 / sizes
    weights = weights / weights.max()
    weights /= np.sqrt(np.mean(weights**2))
    firmness = FIRM * np.max(weights * sizes) / sizes if settings.probe_limits else None
    return Weighing(weights, firmness, has_target)
