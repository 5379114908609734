"""How far the regulator may trust an estimate, and what it should expect without control."""

import numpy as np

from streamcfsa.control.arx import LARGEST_TAP, Arx
from streamcfsa.control.learning.design import MATURE, Design
from streamcfsa.control.learning.estimate import FEW_ROWS, SURE_DOUBT, Estimate
from streamcfsa.control.learning.record import Record
from streamcfsa.control.learning.uncertainty import PathUncertainty
from streamcfsa.control.model import LOUDNESS_SPANS, Dynamics
from streamcfsa.control.settings import ControlSettings
from streamcfsa.model.arrays import Array

# Control begins at this F ratio, since an unstable plant cannot wait and control itself excites.
CLEAR = 1.0
# A real response soon shows better than that, so the bar rises by 1 in so many samples, to this.
RISE_SAMPLES, CLEAREST = 100, 4.0
# Below this one, or from few rows, inputs go at most so many times as far as any tried, or
# this many half ranges.
SURE, STRIDE, LEAST_AUTHORITY = 100.0, 1.7, 0.1
# Beyond this relative variance of `b` the stride shortens, unless control clearly helps already.
STRIDING_DOUBT = 0.03
# The error over what it was at first: below the first, control helps; above the second, it hinders,
# and the inputs retreat to the third, a share of those tried.
HELPING, HINDERING, RETREAT = 0.8, 1.1, 0.4
RECENT_SAMPLES, LOUD_SAMPLES = 1024, 4096
# An input has died away when this share of its response's energy is left.
DIED_AWAY = 0.1
# An ARX model must settle within so many samples more than its own lags, for a rest to tell.
BRIEF = 24
# At this risk the model's error, fed back, is as likely as not to grow.
RECKLESS = 1.0
# A drift is told from a slow wave over this many samples.
DRIFT_SAMPLES = 192


def is_clear(estimate: Estimate, age: int, given: bool) -> bool:
    """Whether an input has clearly moved a probe. A response that was `given` is believed."""
    clear = min(max(age / RISE_SAMPLES - 1, CLEAR), CLEAREST)
    return bool(estimate.arx.b.any() and (given or estimate.bare or estimate.clarity >= clear))


def assess(
    estimate: Estimate,
    design: Design,
    record: Record,
    episode: int,
    settings: ControlSettings,
    given: bool,
    error_ratio: float,
    centre: Array,
    allowed: float,
) -> Dynamics | None:
    """None if the law is too likely to be unstable, and the plant can do without.

    `allowed` is the authority of the model before it.
    """
    arx, now, authority = estimate.arx, record.samples, 2.0
    taps = _settling_taps(estimate)
    # Slow poles may be the disturbance's, unless the model is sure of them.
    needs_feedback = taps is None and (given or estimate.is_sure or drifts(record))
    if design.risk > RECKLESS and not needs_feedback:
        return None
    is_unsure = not given and (
        estimate.clarity < SURE
        or estimate.rows
        < (MATURE[0] if estimate.bare and estimate.doubt > SURE_DOUBT else FEW_ROWS)
    )
    # An episode's lines are young even if its dynamics are not, but only some plants can wait.
    if is_unsure or (
        min(estimate.rows, now - episode) < FEW_ROWS and (estimate.bare or arx.settles())
    ):
        inputs = record.rows(max(episode, now - RECENT_SAMPLES))[:, record.sensors :]
        tried = float(abs(inputs - centre).max())
        # Inputs from before a retreat did harm, and vouch for nothing.
        tried = tried if needs_feedback else min(tried, allowed)
        stride = 1 + (STRIDE - 1) * STRIDING_DOUBT / max(estimate.doubt, STRIDING_DOUBT)
        stride = STRIDE if error_ratio < HELPING else stride
        stride = RETREAT if error_ratio > HINDERING and not needs_feedback else stride
        authority = min(max(stride * tried, LEAST_AUTHORITY / record.actuators), authority)
    loudness, settling = None, 0 if needs_feedback else len(arx.b)
    if taps is not None and settings.forecast != "oracle":
        loudness = _loudness(record, taps, max(episode, now - LOUD_SAMPLES))
        # A model that has only just seen the plant change can tell nothing of the open loop.
        if episode > record.start and now - episode < LOUDNESS_SPANS[1]:
            loudness[:] = LARGEST_TAP
        energy = np.cumsum(np.sum(taps[:, : record.probes] ** 2, axis=(1, 2)))
        settling = int(np.searchsorted(energy, (1 - DIED_AWAY) * energy[-1])) + 1
    found = design.law, loudness, settling, design.deviations, design.weights
    return Dynamics(now, arx, authority, record.live, *found, np.sqrt(estimate.noise))


def drifts(record: Record) -> bool:
    """Whether the probes run off to one side, as they do from an unstable or integrating mode."""
    errors = record.errors(max(record.samples - DRIFT_SAMPLES, record.start))
    return bool(2 * np.sum(errors.mean(axis=0) ** 2) > errors.var(axis=0).sum())


def _settling_taps(estimate: Estimate) -> Array | None:
    if isinstance(estimate.uncertainty, PathUncertainty):
        return estimate.uncertainty.taps
    arx = estimate.arx
    return arx.without_poles().b if arx.settles(len(arx.b) + BRIEF) else None


def _loudness(record: Record, taps: Array, first: int) -> Array:
    stretch, targets = record.disturbance(first, Arx.of_taps(taps)), record.targets(first)
    squares = (stretch.values[:, : record.probes] - targets) ** 2 * stretch.weights[:, None]
    sums, counts = (
        np.cumsum(np.insert(x, 0, 0, axis=0), axis=0) for x in (squares, stretch.weights)
    )
    spans = [min(span, len(squares)) for span in LOUDNESS_SPANS]
    means = [
        (sums[n:] - sums[:-n]) / (counts[n:] - counts[:-n]).clip(n / 2)[:, None] for n in spans
    ]
    return np.array([mean.max(axis=0) for mean in means])
