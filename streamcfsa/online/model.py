"""One immutable model of a stream, and the check that its parts fit together."""

from functools import cached_property

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.autoregression import LONGEST
from streamcfsa.online.carry import LEVELS, Carry
from streamcfsa.online.clock import Clock
from streamcfsa.online.coordinates import Reduced, Scaled
from streamcfsa.online.guesses import GUESSES
from streamcfsa.online.history import MOST_ROWS
from streamcfsa.online.template import Template


class Timing(msgspec.Struct, frozen=True):
    """Which columns tell the phase, and how."""

    columns: Array
    frame: Scaled
    template: Template


class Model(msgspec.Struct, frozen=True, dict=True):
    """state = decode(cycle(phase) + carried residual). With no lock, the cycle has one state."""

    samples: int
    coordinates: Scaled | Reduced
    cycle: Array
    clock: Clock
    timing: Timing | None
    carry: Carry
    residuals: Array
    """The newest ones, from which the carry goes on..."""
    shapes: Array
    """...and the cycle's shape at those samples."""
    bounds: Array
    """The largest residual that is not a fault."""

    @cached_property
    def _standard(self) -> tuple[Array, Array]:
        return standard(self.cycle)

    def shape(self, cycle_values: Array) -> Array:
        mean, rms = self._standard
        shape: Array = (cycle_values - mean) / rms
        return shape


def standard(cycle: Array) -> tuple[Array, Array]:
    """The mean and the divisor that turn the cycle's values into its shape."""
    rms = cycle.std(axis=0)
    return cycle.mean(axis=0), np.where(rms > 1e-12, rms, np.inf)


def is_sound(model: Model, width: int) -> bool:
    """Whether a forecaster can use it on a stream of this many columns."""
    try:
        return _is_sound(model, width)
    except (ValueError, IndexError):
        return False


def _is_sound(model: Model, width: int) -> bool:
    (nodes, rank), carry, clock, frame = (
        model.cycle.shape,
        model.carry,
        model.clock,
        model.coordinates,
    )
    (knots,), (tail, _) = carry.knots.shape, model.residuals.shape
    shapes = [
        (model.cycle, (max(nodes, 1), max(rank, 1))),
        (carry.recursion, (rank, min(max(carry.order, 1), LONGEST))),
        (carry.knots, (max(knots, 1),)),
        (carry.weights, (knots, rank, GUESSES)),
        (carry.variances, (knots, rank)),
        (carry.power, (rank,)),
        (carry.quantiles, (len(LEVELS), rank)),
        (model.residuals, (tail, rank)),
        (model.shapes, (tail, rank)),
        (model.bounds, (rank,)),
        (frame.offset, (width,)),
    ]
    numbers = [clock.phase, clock.jitter, clock.drift, *clock.covariance]
    columns, sound = [], 0 < clock.rate <= 1 and 1 <= carry.span <= MOST_ROWS
    sound &= 0 <= clock.time <= model.samples and 0 < (clock.grid or 1) <= 16 * MOST_ROWS
    sound &= bool((np.diff(carry.knots, prepend=0) > 0).all())
    if isinstance(frame, Scaled):
        shapes += [(frame.scale, (rank,)), (frame.offset, (rank,))]
    else:
        sketched = len(frame.sketch.columns) + frame.sketch.sums
        shapes += [
            (part, (width,)) for part in (frame.sketch.weights, frame.leftover, frame.memory)
        ]
        shapes += [(frame.centre, (sketched,)), (frame.rotation, (sketched, rank))]
        shapes += [(frame.noise, (rank,)), (frame.limits, (rank,)), (frame.basis, (rank, width))]
        columns.append(frame.sketch.columns)
        sound &= 0 < frame.sketch.sums <= width
    if timing := model.timing:
        template, watched = timing.template, len(timing.columns)
        parts = (timing.frame.offset, timing.frame.scale, template.memory, template.weights)
        shapes += [(part, (watched,)) for part in parts]
        shapes.append((template.table, (max(len(template.table), 1), 2 * watched)))
        columns.append(timing.columns)
        numbers.append(template.scatter)
        sound &= 2 <= template.block <= MOST_ROWS and template.scatter > 0
    return (
        sound
        and all(abs(number) < 1e15 for number in numbers)
        and min(clock.jitter, clock.drift, clock.covariance[0], clock.covariance[2]) >= 0
        and all(array.shape == shape and np.isfinite(array).all() for array, shape in shapes)
        and all(
            c.ndim == 1 and c.dtype.kind == "i" and 0 <= c.min() <= c.max() < width for c in columns
        )
    )
