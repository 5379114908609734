"""The model with which a regulator controls from its first sample on, given a response."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from streamcfsa.control.learning.design import design
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.learner import Learner
from streamcfsa.control.learning.weighing import reach_of, weighing_of
from streamcfsa.control.model import ControlModel, Dynamics
from streamcfsa.control.response import Response
from streamcfsa.control.sample import Sample
from streamcfsa.control.settings import ControlSettings, Limits, limit_arrays
from streamcfsa.control.spectrum import Lines
from streamcfsa.control.target import holds_a_level

# Until the first fit, a given response's offset is trimmed as if fitted to this many.
UNTRIMMED = 10**6


def opening_model(
    limits: Sequence[Limits], settings: ControlSettings, response: Response, first: Sample
) -> ControlModel | None:
    """None if it has no stable law."""
    probes, (lower, upper, _, safe) = response.taps.shape[1], limit_arrays(limits)
    unit, lines, sensors = (upper - lower) / 2, Lines.none(probes), tuple(range(probes))
    estimate = Estimate.told(response.model(unit))
    if has_level := holds_a_level(first, safe, settings, response):
        learner = Learner(limits, settings, probes, len(first.readings) - probes, response)
        learner.observe(first)
        if (model := learner.learn()) and model.dynamics:
            return replace(model, samples=0, dynamics=replace(model.dynamics, samples=0))
        point = response.operating_point
        point = np.append(first.readings[:probes], first.applied) if point is None else point
        poles, zeros = estimate.arx.at_rest()
        offset = poles @ point[:probes] - zeros @ ((point[probes:] - safe) / unit)
        lines = replace(lines, offset=np.where(abs(offset) < 1e100, offset, 0))
    with np.errstate(all="ignore"):
        reach = reach_of(estimate.arx, probes)
        weighing = weighing_of(reach, np.array(settings.weights), settings, has_level)
        if not (found := design(estimate, lines, weighing, settings)):
            return None
        pushes = found.loop.pushes(lines, 0, settings.reference, sensors)
    dynamics = Dynamics(0, estimate.arx, sensors=sensors, law=found.law, weights=found.weights)
    return ControlModel(0, dynamics, lines, UNTRIMMED, 0.0, pushes=pushes)
