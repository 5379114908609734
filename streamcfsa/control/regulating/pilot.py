"""Finds the inputs that the law wants: a filter, and a QP only while a limit is in reach."""

import numpy as np

from streamcfsa.control.characteristic import Characteristic
from streamcfsa.control.law import Law
from streamcfsa.control.model import ControlModel, Dynamics
from streamcfsa.control.regulating.bounds import Bounds, is_in_reach
from streamcfsa.control.regulating.dither import Dither
from streamcfsa.control.regulating.loop import Loop
from streamcfsa.control.regulating.margins import Margins
from streamcfsa.control.regulating.outlook import Continuation, Reference, previewed, towards
from streamcfsa.control.regulating.planner import Planner
from streamcfsa.control.settings import LONGEST_HORIZON, ControlSettings
from streamcfsa.control.spectrum import Lines
from streamcfsa.control.target import Target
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
        self._planners: dict[int, Planner] = {}
        self._margins: Margins | None = None
        self._range = bounds.range
        self._sample = self._vigil_until = 0
        # With one of these the law's past, its limits and its answers are all flows.
        self._valve: Characteristic | None = None
        self.taken = np.zeros(len(bounds.unit))
        self.centre = np.zeros(len(bounds.unit))
        """The input about which it dithers, and from which a young model may not go far."""
        self.target = Target(probes)
        self.probe_limits = settings.probe_bounds(probes)
        self.binding = np.zeros((2, probes), bool)
        """Which of those shaped the newest plan."""
        self.noise = np.zeros(probes)
        self.dynamics: Dynamics | None = None

    def adopt(self, model: ControlModel) -> None:
        if not ((dynamics := model.dynamics) and dynamics.law and model.pushes):
            # A learner that has only just started leaves the model from before it in use.
            self.dynamics = None if model.remark else self.dynamics
            self.centre = self.centre if model.centre is None or self.dynamics else model.centre
            return
        self.centre = self.centre if model.centre is None else model.centre
        if not (self.dynamics and self.dynamics.samples == dynamics.samples > 0):
            self._take_law(dynamics, dynamics.law)
        self._steady = model.pushes.target
        trim = WHOLE_ERROR if self._settings.forecast == "hold" else 2 / model.memory
        self._loop.take_lines(model.lines, model.pushes, trim)
        if self._reference:
            self._reference.adopt(model.pushes.tones)

    def prime(self, readings: Array, applied: Array) -> None:
        """With no past to go by, take the plant to have rested at what is not NaN of these."""
        self._loop.prime(np.append(readings, self._flow(self._bounds.scaled(applied))))

    def trimmed(self, lines: Lines) -> Lines:
        return self._loop.trimmed(lines)

    def observe(self, sample: int, readings: Array, applied: Array, future: Array | None) -> None:
        self._sample, self._future, self._planned = sample, future, None
        if self._settings.probe_limits:
            self.binding[:] = False
        self.taken = self._bounds.scaled(applied)
        self._last = self._flow(self.taken)
        if future is not None:
            self._continuation.note(future)
        self._loop.observe(sample, readings, self._last)

    def errors(self, readings: Array) -> Array:
        """Of the probes from their reference, at the newest sample."""
        probes = readings if len(readings) == self._probes else readings[: self._probes]
        if self.target.is_given:
            probes = probes - self.target.after(self._sample)[0]
        return probes - self._reference.at(self._sample) if self._reference else probes

    def next(self, dither: Dither, promised: Array) -> Array | None:
        """A row with the next input, or None if there is no answer."""
        if self._sample >= self._vigil_until and not (len(promised) or self._margins):
            wanted = self._run(dither, promised, 1)
            if not is_in_reach(self._range, self._bounds.slew, wanted, self._last):
                return self._input_for(wanted)
        if (planned := self._plan(dither, promised)) is None:
            return None
        if is_in_reach(self._range, self._bounds.slew, planned, self._last):
            self._vigil_until = self._sample + VIGIL
        return self._input_for(planned[:1])

    def onward(self, dither: Dither, promised: Array) -> Array | None:
        """The inputs over the horizon, of which the first are `promised`."""
        planned = self._plan(dither, promised)
        return None if planned is None else self._input_for(planned)

    def _flow(self, inputs: Array) -> Array:
        return self._valve.flow(inputs) if self._valve else inputs

    def _input_for(self, flows: Array) -> Array:
        return self._valve.input_for(flows) if self._valve else flows

    def _plan(self, dither: Dither, promised: Array) -> Array | None:
        if self._planned is None and self.dynamics and self.dynamics.law:
            promised, margins = self._flow(promised), self._margins
            fixed, yields = len(promised), self.dynamics.law.yields
            count = len(margins.strains if margins else yields)
            inputs = self._run(dither, promised, count)[fixed : len(yields)]
            room = margins.room(self._loop.foreseen(count))[:, fixed:] if margins else None
            if fixed not in self._planners:
                strains = margins.strains[: count - fixed] if margins else None
                self._planners = {fixed: Planner(yields[: len(inputs)], self._bounds.slew, strains)}
            before, planner = promised[-1] if fixed else self._last, self._planners[fixed]
            chosen = planner.within_limits(inputs, before, self._range, room)
            self._planned = None if chosen is None else np.vstack([promised, chosen])
            if margins:
                sides = planner.breaches.min(axis=0) < 0, planner.breaches.max(axis=0) > 0
                self.binding[:, margins.probes] = sides
        return self._planned

    def _take_law(self, dynamics: Dynamics, law: Law) -> None:
        self.dynamics, self._planners = dynamics, {}
        self._loop.take_law(dynamics.arx, law, list(dynamics.sensors))
        reach = self.centre + np.array([[-dynamics.authority], [dynamics.authority]])
        if dynamics.characteristic or self._valve:
            self._loop.remap_inputs(self._input_for)
            self._valve = dynamics.characteristic
            self._loop.remap_inputs(self._flow)
        self._range = self._flow(reach.clip(*self._bounds.range))
        self._last = self._flow(self.taken)
        self._covered = [sensor for sensor in dynamics.sensors if sensor < self._probes]
        if dynamics.noise is not None:
            self.noise[self._covered] = dynamics.noise[: len(self._covered)]
        self._margins = Margins.of(law, self._covered, self.probe_limits)

    def _run(self, dither: Dither, promised: Array, count: int) -> Array:
        pushes, law = dither.onward(count), self.dynamics and self.dynamics.law
        if self._reference:
            pushes = pushes + self._reference.pushes(self._sample, count)
        if self.target.is_given and self._steady is not None and law:
            rows = self.target.after(self._sample)[: LONGEST_HORIZON + count, self._covered]
            pushes = pushes + towards(rows, self._steady, law.anticipation, count)
        if self._future is not None and law:
            coming = self._continuation.continued(self._future, len(law.preview) + count)
            pushes = pushes + previewed(law.preview, coming[:, self._covered], count)
        return self._loop.run(self._sample, pushes, promised)
