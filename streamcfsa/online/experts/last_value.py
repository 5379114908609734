"""The last value: the best forecast of a walk, and the only one of the first samples."""

from typing import ClassVar, Self

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Context, Expert, Tracker
from streamcfsa.online.samples.recent import LATELY, Recent, hold_last


class LastValue(Expert, frozen=True):
    name: ClassVar = "last value"

    @classmethod
    def fit(cls, context: Context, previous: Expert | None) -> Self:
        return cls()

    @property
    def reach(self) -> int:
        return LATELY

    def tracker(self) -> Tracker:
        return LastValueTracker()


class LastValueTracker(Tracker):
    def predict_into(self, out: Array, recent: Recent, steps: Array) -> None:
        hold_last(recent.series, recent.end, out)
