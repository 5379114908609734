"""One model, kept in step with the stream: its clock corrected, its residuals extended."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.autoregression import REACH
from streamcfsa.online.carry import Guesser, Trail, gaussian_width
from streamcfsa.online.coordinates import Reduced
from streamcfsa.online.cycle import read
from streamcfsa.online.fit import Model, Timing
from streamcfsa.online.history import History

# An uncertain phase blurs the forecast, once it is uncertain by this share of a cycle.
BLUR_FROM = 2e-3
# A Gaussian as seven equally likely points, and the spread at which the phase is unknown.
BLUR_POINTS = np.array([-1.58, -0.80, -0.37, 0.0, 0.37, 0.80, 1.58]) * 1.03
WIDEST_BLUR = 0.27
# The carried residual stays within this many times the largest seen: nothing can blow up.
CARRY_LIMIT = 2.0
# Long forecasts are made this many values at a time.
PIECE_VALUES = 2**16


class Follower:
    def __init__(self, model: Model) -> None:
        self.model, self._clock = model, model.clock
        self._done = self._block_start = model.samples
        self._timing = None if model.clock.grid else model.timing
        self._trail = Trail(model.residuals, model.shapes, model.carry.keep)
        self._plan: tuple[bytes, Guesser, Array] | None = None
        self._unseen, self._order = 0, model.carry.order

    @property
    def needed(self) -> int:
        """The oldest sample that is still to be used."""
        return self._block_start if self._timing else self._done

    def catch_up(self, history: History) -> None:
        now, timing = history.samples, self._timing
        if (gone := history.oldest - self._done - self.model.carry.keep) > 0:
            self._done = self._block_start = self._done + gone
        while self._done < now:
            block = timing.template.block if timing else max(PIECE_VALUES // history.width, 1)
            stop = min(self.needed + block, now)
            if not self.model.carry.idle:
                self._extend(history, stop)
            self._done = stop
            if timing and stop == self._block_start + block:
                self._correct(history, timing)

    def _correct(self, history: History, timing: Timing) -> None:
        start, stop, before = self._block_start, self._done, self._clock
        values = timing.frame.encode(history.take(start, stop, timing.columns))
        with np.errstate(all="ignore"):
            self._clock = timing.template.correct(before, start, values)
        self._block_start = stop
        if not self.model.carry.idle:
            # The recursion would magnify the step that a correction leaves in its residuals.
            newest = np.arange(-self._order, 0)
            phases = np.concatenate([clock.phases(stop, newest) for clock in (before, self._clock)])
            cycles, end = read(self.model.cycle, phases), self._trail.end
            self._trail.rows[end - self._order : end, 0] += (
                cycles[: self._order] - cycles[self._order :]
            )

    def predict(self, history: History, steps: Array) -> Array:
        size = max(PIECE_VALUES // self.model.cycle.shape[1], 1)
        if len(steps) <= size:
            values = self._coordinates(steps)
        else:
            pieces = [steps[first : first + size] for first in range(0, len(steps), size)]
            values = np.concatenate([self._coordinates(piece) for piece in pieces])
        coordinates = self.model.coordinates
        rows = coordinates.decode(values)
        if isinstance(coordinates, Reduced) and coordinates.remembers:
            rows += coordinates.carried(history.latest(), steps)
        return rows

    def half_widths(self, history: History, steps: Array, level: float) -> Array:
        model = self.model
        variances = model.carry.variance(steps + self._unseen)
        blurred = self._blurred(steps).var(axis=0)
        if isinstance(model.coordinates, Reduced):
            return gaussian_width(level) * model.coordinates.deviation(variances + blurred, steps)
        squares = variances * model.carry.widths(level) ** 2 + blurred * gaussian_width(level) ** 2
        return model.coordinates.deviation(squares, steps)

    def _coordinates(self, steps: Array) -> Array:
        model = self.model
        if (
            self._timing
            and len(steps)
            and self._clock.variance(self._done + float(steps.max())) > BLUR_FROM**2
        ):
            cycle: Array = self._blurred(steps).mean(axis=0)
        else:
            cycle = read(model.cycle, self._clock.phases(self._done - 1, steps))
        if model.carry.idle:
            return cycle
        if self._plan is None or self._plan[0] != steps.tobytes():
            guesser = Guesser(model.carry.span, model.carry.unrolled, steps)
            self._plan = steps.tobytes(), guesser, model.carry.weights_at(steps)
        _, guesser, weights = self._plan
        rows, end = self._trail.rows, self._trail.end
        guesses = guesser.guesses(rows, np.array([end - 1]), model.shape(cycle)[None])
        carried = np.einsum("gsc,scg->sc", guesses[:, 0], weights)
        limit = model.bounds
        if model.timing is None:
            limit = np.maximum(limit, abs(rows[end - self._order : end, 0]).max(axis=0))
        limit = CARRY_LIMIT * limit
        cycle += np.minimum(np.maximum(carried, -limit), limit)
        return cycle

    def _blurred(self, steps: Array) -> Array:
        """(points, steps, channels): the cycle at the phases that the clock finds likely."""
        spread = np.sqrt(self._clock.variance(steps + (self._done - 1.0)).clip(0)).clip(
            max=WIDEST_BLUR
        )
        phases = self._clock.phases(self._done - 1, steps) + BLUR_POINTS[:, None] * spread
        return read(self.model.cycle, phases.ravel()).reshape(
            *phases.shape, self.model.cycle.shape[1]
        )

    def _extend(self, history: History, stop: int) -> None:
        model, start = self.model, self._done
        cycle = read(model.cycle, self._clock.phases(start, np.arange(stop - start)))
        rows = history.take(start, stop)
        residuals = model.coordinates.encode(rows) - cycle
        holed = np.isnan(residuals.sum())
        if holed and isinstance(model.coordinates, Reduced):
            for row in np.flatnonzero(history.present(np.arange(start, stop))):
                expected = model.coordinates.decode(cycle[row : row + 1])
                whole = np.where(np.isnan(rows[row]), expected, rows[row])
                residuals[row] = model.coordinates.encode(whole)[0] - cycle[row]
        if model.timing:
            residuals = np.minimum(np.maximum(residuals, -model.bounds), model.bounds)
        shapes = model.shape(cycle)
        if not holed:
            self._trail.extend(residuals, shapes)
            self._unseen = 0
            return
        for row, missing in enumerate(np.isnan(residuals)):
            self._unseen = self._unseen + 1 if missing.all() else 0
            recent = self._trail.rows[self._trail.end - self._order : self._trail.end, 0]
            guess = np.vecdot(model.carry.recursion, recent.T) * (self._unseen <= REACH)
            guess = np.where(model.carry.weights[0, :, 1] == 1, recent[-1], guess)
            limit = np.maximum(model.bounds, abs(recent[-1]))
            whole = np.where(missing, guess.clip(-limit, limit), residuals[row])
            self._trail.extend(whole[None], shapes[row : row + 1])
