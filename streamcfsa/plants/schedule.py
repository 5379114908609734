"""A scenario's [target] table, and the set-points that it gives at each sample."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from msgspec import Meta

from streamcfsa.control.settings import LONGEST_HORIZON
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.plants.settings import Number, Section, Step


class TargetChange(Section, frozen=True):
    step: Step
    values: tuple[Number, ...]
    ramp: Step = 0
    """The samples that the target takes to get there."""


class TargetSettings(Section, frozen=True):
    changes: tuple[TargetChange, ...] = ()
    file: str | None = None
    preview: Annotated[int, Meta(ge=0, le=LONGEST_HORIZON)] = 0
    """How many samples ahead the controller is shown the targets."""

    def __post_init__(self) -> None:
        if self.changes and self.file:
            raise InputError("give either changes or a file, not both")
        if self.preview and not (self.changes or self.file):
            raise InputError("a preview needs changes or a file")
        for at, (one, following) in enumerate(pairwise(self.changes), 1):
            if following.step < (free := one.step + max(one.ramp, 1)):
                raise InputError(
                    f"target.changes.{at}.step: must be {free} or later, "
                    "when the change before it is over"
                )

    def check(self, probes: int) -> None:
        if (self.changes or self.file) and not probes:
            raise InputError("a target needs [[plant.actuators]] and [[plant.probes]]")
        for at, change in enumerate(self.changes):
            if (count := len(change.values)) != probes:
                raise InputError(
                    f"target.changes.{at}.values: has {count} entries, for {probes} probe(s)"
                )


class Schedule:
    """Straight lines between `corners`, which are rising samples with one of the `rows` each."""

    def __init__(self, corners: Array, rows: Array, preview: int) -> None:
        self._corners, self._columns = corners.astype(float), np.array(rows.T, float, order="C")
        self._preview = preview

    @classmethod
    def of_changes(cls, settings: TargetSettings) -> Self:
        """Before the first change the targets are zero."""
        corners, before = {}, (0.0,) * len(settings.changes[0].values)
        for change in settings.changes:
            corners[change.step - (not change.ramp)] = before
            corners[change.step + change.ramp] = before = change.values
        samples = sorted(corners)
        return cls(np.array(samples), np.array([corners[at] for at in samples]), settings.preview)

    @classmethod
    def of_rows(cls, firsts: Array, rows: Array, preview: int) -> Self:
        """Each row holds from its sample in `firsts`, until a later one does."""
        corners = np.union1d(firsts, firsts[1:] - 1).clip(firsts[0])
        return cls(corners, rows[np.searchsorted(firsts, corners, "right") - 1], preview)

    def at(self, samples: Array | int) -> Array:
        """(samples, probes), or (probes,) for one sample."""
        return np.array([np.interp(samples, self._corners, own) for own in self._columns]).T

    def told(self, sample: int) -> Array:
        """What the controller is given at this sample. Rows that only repeat are left off."""
        if not self._preview:
            return self.at(sample)
        rows = self.at(sample + 1 + np.arange(self._preview))
        moves = np.flatnonzero(np.diff(rows, axis=0).any(axis=1))
        return rows[: moves[-1] + 2] if len(moves) else self.at(sample + 1)
