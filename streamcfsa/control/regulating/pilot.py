"""Finds the inputs that the law wants: a filter, and a QP only while a limit is in reach."""

import numpy as np

from streamcfsa.control.model import ControlModel, Dynamics
from streamcfsa.control.regulating.bounds import Bounds, is_in_reach
from streamcfsa.control.regulating.dither import Dither
from streamcfsa.control.regulating.loop import Loop
from streamcfsa.control.regulating.outlook import Continuation, Reference, previewed
from streamcfsa.control.regulating.planner import Planner
from streamcfsa.control.settings import ControlSettings
from streamcfsa.model.arrays import Array

# After a limit was last in reach, the horizon is searched for this long: a slow cycle's worth.
VIGIL = 512
# The baseline's offset takes up the whole of each error.
WHOLE_ERROR = 1e9


class Pilot:
    """Its inputs are in half ranges, from their safe values."""

    def __init__(
        self, bounds: Bounds, settings: ControlSettings, probes: int, references: int
    ) -> None:
        self._bounds, self._settings, self._probes = bounds, settings, probes
        self._loop = Loop(probes + references, len(bounds.unit))
        self._reference = Reference(settings, probes) if settings.reference else None
        self._continuation = Continuation(probes)
        self._future: Array | None = None
        self._planned: Array | None = None
        self._sample = self._vigil_until = 0
        self.taken = np.zeros(len(bounds.unit))
        self.dynamics: Dynamics | None = None

    def adopt(self, model: ControlModel) -> None:
        if not ((dynamics := model.dynamics) and dynamics.law and model.pushes):
            # A learner that has only just started leaves the model from before it in use.
            self.dynamics = None if model.remark else self.dynamics
            return
        if not (self.dynamics and self.dynamics.samples == dynamics.samples):
            self.dynamics = dynamics
            self._loop.take_law(dynamics.arx, dynamics.law, list(dynamics.sensors))
            self._range = self._bounds.range.clip(-dynamics.authority, dynamics.authority)
            self._planners: dict[int, Planner] = {}
        trim = WHOLE_ERROR if self._settings.forecast == "hold" else 2 / model.memory
        self._loop.take_lines(model.lines, model.pushes, trim)
        if self._reference:
            self._reference.adopt(model.pushes.tones)

    def clear(self) -> None:
        self._loop.clear()

    def observe(self, sample: int, readings: Array, applied: Array, future: Array | None) -> None:
        self._sample, self._future, self._planned = sample, future, None
        self.taken = self._bounds.scaled(applied)
        if future is not None:
            self._continuation.note(future)
        self._loop.observe(sample, readings, self.taken)

    def errors(self, readings: Array) -> Array:
        """Of the probes from their reference, at the newest sample."""
        probes = readings if len(readings) == self._probes else readings[: self._probes]
        return probes - self._reference.at(self._sample) if self._reference else probes

    def next(self, dither: Dither, promised: Array) -> Array | None:
        """A row with the next input, or None if there is no answer."""
        if self._sample >= self._vigil_until and not len(promised):
            wanted = self._run(dither, promised, 1)
            if not is_in_reach(self._range, self._bounds.slew, wanted, self.taken):
                return wanted
        if (planned := self.onward(dither, promised)) is None:
            return None
        if is_in_reach(self._range, self._bounds.slew, planned, self.taken):
            self._vigil_until = self._sample + VIGIL
        return planned[:1]

    def onward(self, dither: Dither, promised: Array) -> Array | None:
        """The inputs over the horizon, of which the first are `promised`."""
        if self._planned is None and self.dynamics and self.dynamics.law:
            fixed, yields = len(promised), self.dynamics.law.yields
            inputs = self._run(dither, promised, len(yields))
            if fixed not in self._planners:
                self._planners = {fixed: Planner(yields[: len(yields) - fixed], self._bounds.slew)}
            before = promised[-1] if fixed else self.taken
            chosen = self._planners[fixed].within_limits(inputs[fixed:], before, self._range)
            self._planned = None if chosen is None else np.vstack([promised, chosen])
        return self._planned

    def _run(self, dither: Dither, promised: Array, count: int) -> Array:
        pushes, law = dither.onward(count), self.dynamics and self.dynamics.law
        if self._reference:
            pushes = pushes + self._reference.pushes(self._sample, count)
        if self._future is not None and self.dynamics and law:
            probes = [sensor for sensor in self.dynamics.sensors if sensor < self._probes]
            preview = law.preview[:, :, : len(probes)]
            coming = self._continuation.continued(self._future, len(preview) + count)
            pushes = pushes + previewed(preview, coming[:, probes], count)
        return self._loop.run(self._sample, pushes, promised)
