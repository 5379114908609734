"""One model, kept in step with the stream: its clock corrected, its residuals extended."""

import math
from typing import NamedTuple

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.autoregression import REACH
from streamcfsa.online.carry import gaussian_width
from streamcfsa.online.coordinates import Reduced
from streamcfsa.online.cycle import read
from streamcfsa.online.guesses import LAST, Blend, Trail
from streamcfsa.online.history import History
from streamcfsa.online.model import Model, Timing

# An uncertain phase blurs the forecast, once it is uncertain by this share of a cycle.
BLUR_FROM = 2e-3
# A Gaussian as seven equally likely points, and the spread at which the phase is unknown.
BLUR_POINTS = np.array([-1.63, -0.82, -0.38, 0.0, 0.38, 0.82, 1.63])
WIDEST_BLUR = 0.27
# The carried residual stays within this many times the largest seen: nothing can blow up.
CARRY_LIMIT = 2.0
# Without a cycle no residual is a fault, but one beyond this would overflow.
FARTHEST = 1e150
# Long stretches are handled this many values at a time.
PIECE_VALUES = 2**14
# A clock's phases are looked up this many samples further than needed, to serve the next calls.
READ_AHEAD = 64


class Plan(NamedTuple):
    """What is the same at every sample while the same horizons are asked for."""

    key: bytes
    furthest: int
    blend: Blend | None
    lasting: Array | None
    blur: Array


class Follower:
    def __init__(self, model: Model) -> None:
        self.model, self._clock = model, model.clock
        self._done = self._block_start = model.samples
        self._timing = None if model.clock.grid else model.timing
        self._trail = (
            None if model.carry.idle else Trail(model.residuals, model.shapes, model.carry.keep)
        )
        self._plan: Plan | None = None
        self._unseen = 0
        self._ahead_from, self._ahead = 0, model.cycle[:0]

    @property
    def needed(self) -> int:
        """The oldest sample that is still to be used."""
        return self._block_start if self._timing else self._done

    def catch_up(self, history: History) -> None:
        now, timing = history.samples, self._timing
        if not (timing or self._trail):
            self._done = now
            return
        while self._done < now:
            block = timing.template.block if timing else max(PIECE_VALUES // history.width, 1)
            if self._unseen > REACH or not self._trail:
                self._pass_gap(history, block if timing else 1)
            stop = min(self.needed + block, now)
            if self._trail and stop > self._done:
                self._extend(history, self._trail, stop)
            self._done = stop
            if timing and stop == self._block_start + block:
                self._correct(history, timing)

    def _pass_gap(self, history: History, block: int) -> None:
        """Jump over whole blocks of missing samples, through which the last residual holds."""
        if self.needed == self._done and (
            blocks := (history.next_present(self._done) - self._done) // block
        ):
            self._done = self._block_start = self._done + blocks * block
            if self._trail:
                self._unseen += blocks * block
                count = min(blocks * block, self.model.carry.keep)
                held = np.repeat(self._trail.newest(1), count, axis=0)
                self._trail.extend(held, np.zeros(held.shape))

    def predict(self, history: History, steps: Array) -> Array:
        size = max(PIECE_VALUES // self.model.cycle.shape[1], 1)
        if len(steps) > size:
            pieces = (steps[first : first + size] for first in range(0, len(steps), size))
            return np.concatenate([self.predict(history, piece) for piece in pieces])
        plan, coordinates = self._plan_for(steps), self.model.coordinates
        values = self._coordinates(steps, plan)
        if plan.lasting is None or not isinstance(coordinates, Reduced):
            return coordinates.decode(values)
        latest = history.latest()
        if self.model.timing and not history.is_whole(self._done - 1):
            # An old value would pass for a departure from the cycle.
            row = history.take(self._done - 1, self._done)[0]
            expected = coordinates.decode(self._cycle(self._done - 1, self._done))[0]
            latest = np.where(np.isnan(row), expected, row)
        rows = coordinates.decode(np.concatenate([values, coordinates.encode(latest[None])]))
        rows[:-1] += plan.lasting * (latest - rows[-1])
        return rows[:-1]

    def half_widths(self, steps: Array, level: float) -> Array:
        model = self.model
        variances = model.carry.variance(steps + self._unseen)
        blurred = self._blurred(steps).var(axis=0) if self._timing else 0.0
        if isinstance(model.coordinates, Reduced):
            return gaussian_width(level) * model.coordinates.deviation(variances + blurred, steps)
        squares = variances * model.carry.widths(level) ** 2 + blurred * gaussian_width(level) ** 2
        widths: Array = np.sqrt(squares) * model.coordinates.scale
        return widths

    def _plan_for(self, steps: Array) -> Plan:
        if self._plan is None or self._plan.key != steps.tobytes():
            coordinates = self.model.coordinates
            blend = self.model.carry.blend(steps) if self._trail else None
            lasting = coordinates.lasting(steps) if isinstance(coordinates, Reduced) else None
            # As far as the carry foresees the residual, it also makes up for a wrong phase.
            blur = self.model.carry.unexplained(steps)
            self._plan = Plan(steps.tobytes(), int(steps.max()), blend, lasting, blur)
        return self._plan

    def _coordinates(self, steps: Array, plan: Plan) -> Array:
        model, origin = self.model, self._done - 1
        values: Array
        if self._timing and self._clock.variance(float(origin + plan.furthest)) > BLUR_FROM**2:
            likely = self._blurred(steps)
            values = likely[len(likely) // 2]
            values += plan.blur * (np.add.reduce(likely) / len(likely) - values)
        elif plan.furthest <= max(2 * len(steps), READ_AHEAD):
            values = self._cycle(origin, origin + plan.furthest + 1).take(steps, axis=0)
        else:
            values = read(model.cycle, self._clock.phases(origin, steps))
        if plan.blend and self._trail:
            carried = plan.blend.of(
                self._trail, model.shape(values) if plan.blend.uses_shape else None
            )
            limit = model.bounds
            if model.timing is None:
                limit = np.maximum(limit, abs(self._trail.newest(model.carry.order)).max(axis=0))
            limit = CARRY_LIMIT * limit
            values += np.minimum(np.maximum(carried, -limit), limit)
        return values

    def _cycle(self, start: int, stop: int) -> Array:
        """The cycle at these samples by the present clock; not a copy."""
        if start < self._ahead_from or stop > self._ahead_from + len(self._ahead):
            phases = self._clock.phases(
                self._clock.time, np.arange(start, stop + READ_AHEAD) - self._clock.time
            )
            self._ahead_from, self._ahead = start, read(self.model.cycle, phases)
        return self._ahead[start - self._ahead_from : stop - self._ahead_from]

    def _blurred(self, steps: Array) -> Array:
        """(points, steps, channels): the cycle at the phases that the clock finds likely."""
        variances = self._clock.variance(steps + (self._done - 1.0))
        spread = np.sqrt(np.minimum(np.maximum(variances, 0), WIDEST_BLUR**2))
        phases = self._clock.phases(self._done - 1, steps) + BLUR_POINTS[:, None] * spread
        return read(self.model.cycle, phases.ravel()).reshape(*phases.shape, -1)

    def _correct(self, history: History, timing: Timing) -> None:
        start, stop, order = self._block_start, self._done, self.model.carry.order
        values = timing.frame.encode(history.take(start, stop, timing.columns))
        clock = timing.template.correct(self._clock, start, values)
        before = self._cycle(stop - order, stop) if self._trail else None
        self._clock, self._block_start, self._ahead = clock, stop, self._ahead[:0]
        if self._trail:
            # The recursion would magnify the step that a correction leaves in its residuals.
            self._trail.newest(order)[:] += before - self._cycle(stop - order, stop)

    def _extend(self, history: History, trail: Trail, stop: int) -> None:
        model, start = self.model, self._done
        cycle, rows = self._cycle(start, stop), history.take(start, stop)
        residuals = model.coordinates.encode(rows) - cycle
        holed = not math.isfinite(np.add.reduce(residuals, None))
        if holed and isinstance(model.coordinates, Reduced):
            for row in np.flatnonzero(history.present(np.arange(start, stop))).tolist():
                expected = model.coordinates.decode(cycle[row : row + 1])
                whole = np.where(np.isnan(rows[row]), expected, rows[row])
                residuals[row] = model.coordinates.encode(whole)[0] - cycle[row]
        limit = model.bounds if model.timing else FARTHEST
        residuals = np.minimum(np.maximum(residuals, -limit), limit)
        shapes = model.shape(cycle)
        if not holed:
            trail.extend(residuals, shapes)
            self._unseen = 0
            return
        # A missing residual is replaced by its own forecast.
        holds = model.carry.weights[0, :, LAST] == 1
        for row, missing in enumerate(np.isnan(residuals)):
            self._unseen = self._unseen + 1 if missing.all() else 0
            recent = trail.newest(model.carry.order)
            guess = (
                np.vecdot(model.carry.recursion, recent.T) if self._unseen <= REACH else recent[-1]
            )
            limit = np.maximum(model.bounds, abs(recent[-1]))
            guess = np.where(holds, recent[-1], guess).clip(-limit, limit)
            trail.extend(np.where(missing, guess, residuals[row])[None], shapes[row : row + 1])
