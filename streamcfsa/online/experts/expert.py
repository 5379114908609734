"""What every expert offers."""

from typing import ClassVar, NamedTuple

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.recent import Recent
from streamcfsa.online.samples.trail import NO_INPUTS, Trail


class Tracker:
    """Runs one fit along the stream. It makes its buffers once, and then allocates no array."""

    @property
    def listens(self) -> bool:
        """Whether it keeps a state, and so must be told of every row."""
        return type(self).push is not Tracker.push

    def spare(self, channels: Array) -> None:
        """These channels' forecasts will not be read, so work on them may be left out."""

    def push(self, recent: Recent) -> None:
        """Take in the rows that are new in `recent`. The result must not depend on their number."""

    def predict_into(self, out: Array, recent: Recent, steps: Array) -> None:
        """Write the (rank, steps) forecast. Steps rise, and step 1 is sample `recent.stop`."""
        raise NotImplementedError


class Expert(msgspec.Struct, frozen=True, tag=True, dict=True):
    """An immutable fit, whose forecast depends on nothing but the samples before its origin.

    Stored files know an expert by the name of its class.
    """

    name: ClassVar[str]

    @property
    def reach(self) -> int:
        """The number of samples before an origin that a forecast reads."""
        raise NotImplementedError

    @property
    def uses_inputs(self) -> bool:
        """Whether its tracker reads `recent.inputs`."""
        return False

    def tracker(self) -> Tracker:
        raise NotImplementedError

    def understudy(self) -> Tracker | None:
        """One that keeps no state, and may cope with a surprise where `tracker` does not."""
        return None

    def forecast(self, recent: Recent, origins: Array, steps: Array) -> Array:
        """(origins, rank, steps), just as a user would get them. Origins rise, within `recent`."""
        tracker, stop = self.tracker(), recent.stop
        if len(origins) and not recent.start <= origins.min() <= origins.max() <= stop:
            raise ValueError("an origin lies outside the samples")
        forecasts = np.empty((len(origins), len(recent.series), len(steps)))
        for origin, out in zip(origins.tolist(), forecasts, strict=True):
            recent.rewind(origin)
            tracker.push(recent)
            tracker.predict_into(out, recent, steps)
        recent.rewind(stop)
        return forecasts


class Context(NamedTuple):
    """What an expert is fitted to."""

    trail: Trail
    """The usable past, in coordinates of about unit range."""
    regime: Trail
    """Its part since the stream last changed."""
    period: float
    """Of the strongest cycle, or 1."""
    inputs: Trail = NO_INPUTS
    """Those that were known in advance, for the same samples."""
