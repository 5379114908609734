"""The set-points that were last given, which hold until there are others."""

from typing import TYPE_CHECKING, cast

import numpy as np

from streamcfsa.control.sample import Sample
from streamcfsa.control.settings import ControlSettings
from streamcfsa.model.arrays import Array

if TYPE_CHECKING:
    from streamcfsa.control.response import Response


class Target:
    def __init__(self, probes: int) -> None:
        self._rows, self._first = np.zeros((1, probes)), 0
        self._present: Array | None = None
        self.is_given = False

    def aim(self, rows: Array, sample: int) -> None:
        """The rows are for the samples after this one."""
        self._present = self.at(sample) if self.is_given and len(rows) > 1 else None
        self._rows, self._first, self.is_given = rows, sample + 1, True

    def at(self, sample: int) -> Array:
        """A value counts from the sample that it came with, and a preview from the next."""
        is_before = sample < self._first and self._present is not None
        return cast(Array, self._present if is_before else self.after(sample - 1)[0])

    def after(self, sample: int) -> Array:
        """From the next sample on, as far as it is known. The last row holds."""
        return self._rows[min(max(sample + 1 - self._first, 0), len(self._rows) - 1) :]


def holds_a_level(
    first: Sample, safe: Array, settings: ControlSettings, given: "Response | None"
) -> bool:
    """Whether the loop is to hold its probes at some level, and not only to keep them quiet."""
    return bool(
        first.target is not None
        or settings.probe_limits
        or any(tone.offset for tone in settings.reference)
        or (given and given.operating_point is not None)
        or (not first.number and (first.applied != safe).any())
    )
