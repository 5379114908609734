"""What the estimator publishes: one immutable model, and the status that goes with it."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Annotated, Any, Self

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.model.cfsa import CFSA
from streamcfsa.online.channels.coordinates import Coordinates, Scaled
from streamcfsa.online.experts.cycles import Cycles
from streamcfsa.online.experts.parts.table import read
from streamcfsa.online.experts.seats import AnyExpert
from streamcfsa.online.samples.history import MOST_ROWS
from streamcfsa.online.samples.trail import Trail
from streamcfsa.online.status import Event, Status
from streamcfsa.runtime.packing import pack, unpack
from streamcfsa.runtime.shapes import Count, Shape, check

# The horizons that are tried. No two are in a simple ratio, so that no ripple suits them all.
HORIZONS = np.unique(np.rint(1.33 ** np.arange(44)).astype(np.int64))
# The levels at which the errors are measured; others are interpolated.
LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])
# The forecaster looks back at the experts' errors over up to this many samples.
HINDSIGHT = 8


class Profile(msgspec.Struct, frozen=True):
    """How the size of the errors follows the phase of a cycle."""

    factors: Annotated[Array, Shape("bins rank")]
    """On the standard deviation, evenly spaced in phase."""
    start: Count
    """A sample in the middle of the first bin."""
    period: Annotated[float, msgspec.Meta(ge=1)]

    def bins(self, times: Array) -> Array:
        count = len(self.factors)
        return np.asarray(np.rint((times - self.start) * (count / self.period)) % count, np.intp)


class Intervals(msgspec.Struct, frozen=True):
    """How far the combined forecast has erred."""

    variances: Annotated[Array, Shape("horizons rank")]
    """At the first of HORIZONS."""
    growth: Annotated[Array, Shape("rank")]
    """The power of the horizon with which they grow beyond those."""
    tails: Annotated[Array, Shape("5 rank")]
    """The errors' quantiles at LEVELS, over those of a Gaussian."""
    profile: Profile | None = None
    typical: Annotated[Array, Shape("horizons rank")] | None = None
    """The variances that the median errors imply, which a fault leaves as they were."""

    @classmethod
    def assumed(cls, variances: Array, growth: float) -> Self:
        return cls(variances[None], np.full(len(variances), growth), np.ones((5, len(variances))))

    @property
    def is_sound(self) -> bool:
        return len(self.variances) <= len(HORIZONS) and self.variances.min() >= 0


class Model(msgspec.Struct, frozen=True):
    """state = decode(Σ weight · expert), with each expert held within the bounds."""

    coordinates: Coordinates
    experts: tuple[AnyExpert, ...]
    horizons: Annotated[Array, Shape("horizons")]
    weights: Annotated[Array, Shape("horizons channels experts")]
    bounds: Annotated[Array, Shape("2 rank")]
    intervals: Intervals
    trail: Trail
    """All the past that the experts read, so that a forecaster needs none of its own."""
    is_young: bool
    """Whether it has seen too little to trust a move that is small beside its errors."""
    limits: Annotated[Array, Shape("2 width", gaps=True)] | None = None
    """Each column's floor and ceiling in the stream's units, or NaN."""

    @property
    def is_sound(self) -> bool:
        shapes = {(rank, len(self.experts)) for rank in (1, self.coordinates.rank)}
        rising = (self.horizons[1:] > self.horizons[:-1]).all()
        return self.weights.shape[1:] in shapes and bool(rising and self.weights.any())


class Fit(msgspec.Struct, frozen=True):
    version: int
    samples: Count
    """The length of the stream when it was published."""
    channels: Count
    is_complex: bool
    status: Status
    events: tuple[Event, ...]
    """Those since the fit before."""
    model: Model | None

    def cfsa(self) -> CFSA | None:
        """The cycle as round(period) states, turned so that state(samples) is the next sample."""
        model = self.model
        if model is None or self.status.state != "locked" or not self.status.period:
            return None
        count, first = round(self.status.period), model.experts[0]
        if isinstance(first, Cycles):
            cycle, *others = first.parts
            turns = (np.arange(count) - self.samples % count) / count
            states = read(cycle.table, cycle.clock.phases(np.array([self.samples])) + turns)
            states += sum(other.table.mean(axis=0) for other in others)
        else:
            states = model.bounds.mean(axis=0)[None]
        kind = complex if self.is_complex else float
        if isinstance(model.coordinates, Scaled):
            return CFSA(model.coordinates.decode(states).view(kind), 0)
        basis, offset = model.coordinates.basis, model.coordinates.offset
        return CFSA(states, 0, np.ascontiguousarray(basis).view(kind), offset.view(kind))

    def pack(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return pack(self)

    @classmethod
    def unpack(cls, meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        fit = unpack(cls, meta, arrays)
        fit.check()
        return fit

    def check(self) -> None:
        """Raise InputError unless a forecaster can use this."""
        if not (self.channels and 1 <= (self.status.period or 1) <= MOST_ROWS):
            raise InputError("damaged model: its status is inconsistent")
        if model := self.model:
            if model.trail.stop > self.samples:
                raise InputError("damaged model: it is ahead of its stream")
            check(model, **lengths(model.coordinates, self.channels * (1 + self.is_complex)))


def lengths(coordinates: Coordinates, width: int) -> dict[str, int]:
    """The axes that all parts of a model share."""
    check(coordinates, width=width)
    return {"width": width, "rank": coordinates.rank}


def gaussian_width(level: float) -> float:
    return -NormalDist().inv_cdf((1 - level) / 2)
