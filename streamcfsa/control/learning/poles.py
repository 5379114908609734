"""Drops an ARX model's poles once the lines no longer need them."""

import math

import numpy as np

from streamcfsa.control.learning.choices import Choice
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.lines import LineFit, fit_lines
from streamcfsa.control.learning.periodogram import new_rates
from streamcfsa.control.learning.record import Record
from streamcfsa.control.learning.tracking import LineTracker
from streamcfsa.control.spectrum import MOST_LINES

# The lines must have held for this long before they are left without the autoregression's help.
STEADY_MEMORY, COMPARED_SAMPLES = 900, 1024
# A quiet record hardly tells an integrator from a slow lag, but without feedback it wanders: the
# errors' means over so many samples have so many times the power of white noise's.
SLOW_SAMPLES, WANDERING = 64, 2.0


def with_or_without_poles(record: Record, estimate: Estimate, tracker: LineTracker) -> Choice:
    """The same plant as a bare impulse response, if that predicts as well.

    It then feeds back none of the sensor noise that every imperfect pole does.
    """
    arx, lines = estimate.arx, tracker.lines
    if tracker.memory < STEADY_MEMORY or not len(arx.a) or not arx.settles():
        return Choice(estimate, lines)
    plain = arx.without_poles()
    count = min(tracker.memory * 2 // 3, COMPARED_SAMPLES)
    full, bare = (
        fit_lines(lines, record.disturbance(record.samples - count, one), 2) for one in (arx, plain)
    )
    # A fit flatters its parameters by as much as they then cost, give or take chance.
    optimism = min(estimate.freedom, arx.a[:, 0].size) / max(estimate.rows, 1)
    margin = 2 * optimism + 4 * math.sqrt(optimism / count)
    margin -= 3 * (len(bare.lines) - len(full.lines)) / tracker.memory
    if np.mean(bare.noise / full.noise) > 1 + margin or _wanders(bare):
        return Choice(estimate, lines)
    lines = lines.about(bare.lines.origin)
    unmasked = new_rates(bare.lines.rates, lines, count, MOST_LINES)
    return Choice(estimate.uncoloured(), lines.joined_by(unmasked))


def _wanders(fit: LineFit) -> bool:
    """Slow lines that are weaker than the noise count as wandering too."""
    count, probes = fit.errors.shape
    blocks = fit.errors[count % SLOW_SAMPLES :].reshape(-1, SLOW_SAMPLES, probes)
    power = np.mean(blocks.mean(axis=1) ** 2 / fit.noise) * SLOW_SAMPLES
    strengths = fit.strengths()
    slow = (fit.lines.rates < np.pi / SLOW_SAMPLES) & (strengths < count)
    return bool(power + strengths[slow].sum() / len(blocks) / probes > WANDERING)
