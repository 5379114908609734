"""Adds to a plant's impulse responses a model of the broadband disturbance that they leave."""

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.gram import lagged_gram
from streamcfsa.control.learning.identification import WOBBLE, Identification
from streamcfsa.control.learning.lines import LineFit, fit_lines, solve_lines
from streamcfsa.control.learning.path import PASSES
from streamcfsa.control.learning.periodogram import new_rates
from streamcfsa.control.learning.polynomials import roots_outside
from streamcfsa.control.learning.record import LONGEST_RECORD, Record, Stretch
from streamcfsa.control.learning.regression import Orders, lag_groups, trimmed
from streamcfsa.control.learning.relevance import posterior
from streamcfsa.control.learning.tones import dominant
from streamcfsa.control.spectrum import MOST_LINES, Lines
from streamcfsa.model.arrays import Array

# Colour is looked for in so many samples with so many lags, and then fitted with up to so many.
GLANCED, GLANCE, MOST_LAGS = 1024, 32, 512
ROWS_PER_LAG = 12
# Which peaks are lines is settled on so many samples, beside an autoregression this long.
PROVING, LINE_LAGS = 2048, 24
# Feedback returns some of the sensor's noise, so it must foretell this share of the power.
WORTHWHILE = 0.25
# Poles outside the circle come in by this share, and then by twice as much, until none is left.
PULL = 1e-4


def coloured(
    record: Record, path: Estimate, lines: Lines, memory: int, first: int
) -> tuple[Estimate, Lines]:
    """The lines hold for `memory` samples, and the colour since `first`.

    Steady lines stay out of the autoregression, since they are cancelled with no noise fed back.
    """
    assert path.bare
    whole = record.disturbance(max(first, record.samples - LONGEST_RECORD // 2), path.bare)
    recent = whole.last(memory)
    newest = recent.last(GLANCED)
    found = fit_lines(lines, newest, 3)
    steady, count = steady_fit(found, newest), len(newest.values)
    guess = _joined(lines.about(found.lines.origin), steady.lines, count)
    if not _whitening(steady, newest, GLANCE)[0].any():
        return path._replace(arx=path.bare, noise=steady.noise), guess
    first = max(recent.first, record.samples - PROVING, record.start + LINE_LAGS)
    orders = Orders.of(record.probes, record.sensors, record.actuators, 1)
    orders = orders._replace(a=min(orders.for_record(record.samples - first).a, LINE_LAGS))
    lines = Identification(record, first, orders, path.bare).around(guess).fit.lines
    # The path's own error makes a true tone wobble while the input is rising to it.
    is_sure = dominant(found.lines, newest.values) | (found.wobbles() < WOBBLE * found.strengths())
    lines = _joined(lines, found.lines.only(is_sure).about(lines.origin), count)
    fit = solve_lines(lines, whole) if whole.first >= first else fit_lines(lines, whole, 0)
    a, noise = _whitening(fit, whole, MOST_LAGS)
    arx = Arx(trimmed(a, 0), 0 * path.bare.b[:1]).after(path.bare)
    foreseeable = float(np.max(1 - noise / fit.noise).clip(0))
    return path._replace(arx=arx, noise=noise, foreseeable=foreseeable), fit.lines


def _joined(lines: Lines, others: Lines, count: int) -> Lines:
    return lines.joined_by(new_rates(others.rates, lines, count, MOST_LINES))


def steady_fit(fit: LineFit, stretch: Stretch) -> LineFit:
    """Without the lines that wobble, as the peaks of a rumble do."""
    while len(fit.lines):
        steady = fit.wobbles() < WOBBLE * fit.strengths() + 10 * len(fit.noise)
        if steady.all():
            break
        fit = fit_lines(fit.lines.only(steady), stretch, 0)
    return fit


def _whitening(fit: LineFit, stretch: Stretch, most: int) -> tuple[Array, Array]:
    """A stable autoregression of each sensor's errors on their own past, and what it leaves."""
    rows, sensors = fit.errors.shape
    lags = max(min(rows // ROWS_PER_LAG, most), 2)
    a, noise = np.zeros((lags, sensors, sensors)), fit.noise.copy()
    weights = stretch.weights * (np.arange(rows) >= lags)
    for sensor, errors in enumerate(fit.errors.T):
        gram = lagged_gram(errors[None], [range(lags + 1)], weights)
        count, power = weights.sum(), max(gram[0, 0], stretch.floor[sensor] * weights.sum())
        found = posterior(gram, np.zeros(lags + 1, int), lag_groups(lags), count, PASSES + 1)
        left = max(found.noise[0], stretch.floor[sensor])
        if left * (count + 3 * found.decided.sum()) < (1 - WORTHWHILE) * power:
            a[:, sensor, sensor], noise[sensor] = _stabilised(found.weights[:, 0]), left
    return a, noise


def _stabilised(weights: Array) -> Array:
    pull = PULL
    while roots_outside(np.append(1, -weights)[:, None, None], -PULL):
        weights, pull = weights * np.exp(-pull * np.arange(1, len(weights) + 1)), 2 * pull
    return weights
