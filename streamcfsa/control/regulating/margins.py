"""How far the probes that have limits may still move, as the planner needs it."""

from typing import NamedTuple, Self

import numpy as np

from streamcfsa.control.law import Law, arrivals
from streamcfsa.model.arrays import Array


class Margins(NamedTuple):
    probes: list[int]
    firmness: Array
    strains: Array
    """Their response to a push, times their firmness."""
    kept: Array
    """(2, samples, probes): the lower and the upper limits, at the samples where they count."""

    @classmethod
    def of(cls, law: Law, covered: list[int], limits: Array) -> Self | None:
        """None unless one of the `covered` probes has a limit."""
        is_limited = np.isfinite(limits[:, covered]).any(axis=0)
        if law.strains is None or law.firmness is None or not is_limited.any():
            return None
        probes, firmness = np.compress(is_limited, covered).tolist(), law.firmness[is_limited]
        strains = law.strains[:, is_limited] * firmness[:, None]
        # Sooner no input can help, and later the inputs are not held to their own limits.
        since = np.arange(len(strains))[:, None] - arrivals(strains)
        is_kept = (since >= 0) & (since < len(law.yields))
        kept = np.where(is_kept, limits[:, None, probes], [[[-np.inf]], [[np.inf]]])
        return cls(probes, firmness, strains, kept)

    def room(self, course: Array) -> Array:
        """Below and above the `course` that every sensor would take."""
        room: Array = (self.kept - course[:, self.probes]) * self.firmness
        return room
