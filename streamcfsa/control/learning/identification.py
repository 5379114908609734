"""Fits the dynamics and the lines together, to one stretch of a record made in closed loop.

The lines are projected out of the regression. Those not yet known are absorbed by the
autoregression, as poles near the unit circle, which is where the next fit looks for them.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from streamcfsa.control.arx import Arx, lagged
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.lines import MOST_GROWTH, SAMPLES_PER_LINE, LineFit, fit_lines
from streamcfsa.control.learning.periodogram import new_rates, resonances
from streamcfsa.control.learning.record import Record
from streamcfsa.control.learning.regression import Evidence, Orders, regress
from streamcfsa.control.learning.relevance import Posterior
from streamcfsa.control.spectrum import MOST_LINES, Lines
from streamcfsa.model.arrays import Array

# Fewer rows cannot tell a line from a pole.
FEWEST_ROWS_FOR_LINES = 96
# The chi-squared value that a line needs, with the dynamics' uncertainty counted in.
PROVEN = 30.0
# In fewer rows a rumble can pass for a line, but it wobbles by more than this share of its power.
FEWEST_ROWS_FOR_WOBBLE, WOBBLE = 480, 0.02
# A line of this many times the noise's power is surely real, and may bend within the stretch.
STRONG = 30.0
# Rows count for less where the errors' power over this many samples is twice the usual or more.
BURST_SAMPLES, BURST = 12, 2.0


class Identified(NamedTuple):
    estimate: Estimate
    fit: LineFit
    evidence: Evidence
    """Of this stretch alone, in units of its noise."""
    posterior: Posterior


class Identification:
    """With a `start`, a model that the user gave, only what that leaves is regressed."""

    def __init__(self, record: Record, first: int, orders: Orders, start: Arx | None) -> None:
        self._record, self._first, self._orders, self._start = record, first, orders, start
        lags, count = max(orders.a, orders.b - 1), record.samples - first
        outputs, inputs = np.hsplit(record.rows(first - lags), [orders.sensors])
        if start:
            outputs = start.disturbance(record.rows(first - lags - start.lags))
        self._table = np.hstack(
            [lagged(outputs, orders.a + 1)[-count:], lagged(inputs, orders.b)[-count:]]
        )
        self._known = record.known(first).astype(float)

    def alone(self, earlier: Identified | None, sure: Lines | None = None) -> Identified:
        """From this stretch only. An `earlier` fit says where the lines may be, unless `sure`."""
        count, lines = len(self._table), Lines.none(self._orders.sensors)
        if count < FEWEST_ROWS_FOR_LINES:
            return self._fit(lines, self._known, self._evidence(lines, self._known))
        if sure:
            lines = sure.about(self._first + count // 2)
            return self._fit(
                lines, self._known, self._evidence(lines, self._known, np.ones(len(sure), bool))
            )
        if earlier:
            lines = earlier.fit.lines.about(self._first + count // 2)
            most = min(MOST_LINES, count // (2 * SAMPLES_PER_LINE))
            lines = lines.joined_by(new_rates(resonances(earlier.estimate.arx), lines, count, most))
        elif self._start:
            lines = fit_lines(lines, self._record.disturbance(self._first, self._start), 3).lines
        return self.around(lines)

    def around(self, lines: Lines) -> Identified:
        """With those of the `lines` that prove to be such, and any that they leave."""
        count = len(self._table)
        rough = self._evidence(lines, self._known, np.ones(len(lines), bool))
        trial = self._fit(lines, self._known, rough, searches=1)
        proven, weights = self._proven(trial), self._weights(trial.fit)
        lines, strong = trial.fit.lines.only(proven), trial.fit.strengths()[proven] > STRONG * count
        return self._fit(lines, weights, self._evidence(lines, weights, strong))

    def pooled(self, past: Evidence, arx: Arx, lines: Lines) -> Identified:
        """Together with the evidence of earlier stretches, which gave `arx` and `lines`."""
        fit = fit_lines(lines, self._record.disturbance(self._first, arx))
        weights = self._weights(fit)
        evidence = self._evidence(fit.lines, weights).times(1 / fit.noise.mean())
        return self._fit(fit.lines, weights, evidence, past)

    def _fit(
        self,
        lines: Lines,
        weights: Array,
        evidence: Evidence,
        past: Evidence | None = None,
        searches: int = 0,
    ) -> Identified:
        estimate, posterior = regress(evidence.plus(past), self._start)
        stretch = self._record.disturbance(self._first, estimate.arx)._replace(weights=weights)
        fit = fit_lines(lines, stretch, searches)
        evidence = evidence if past else evidence.times(1 / fit.noise.mean())
        # Pooled evidence is in units of each stretch's noise.
        estimate = estimate._replace(noise=fit.noise) if past else estimate
        return Identified(estimate, fit, evidence, posterior)

    def _evidence(self, lines: Lines, weights: Array, bending: Array | None = None) -> Evidence:
        """The `bending` lines may change in size and phase, along a parabola."""
        count, roots = len(weights), np.sqrt(weights)
        basis, table = lines.basis(self._first, count) * roots, self._table * roots[:, None]
        if bending is not None:
            free, times = basis[:-1][np.tile(bending, 2)], np.linspace(-1, 1, count)
            basis = np.vstack([basis, free * times, free * times**2])
        sizes, axes = np.linalg.eigh(basis @ basis.T)
        spanned = sizes > 1e-9 * sizes[-1]
        along = (axes[:, spanned] / np.sqrt(sizes[spanned])).T @ (basis @ table)
        gram = table.T @ table
        # Rounding must not leave the matrix indefinite.
        gram += np.diag(1e-12 * gram.diagonal()) - along.T @ along
        return Evidence(gram, max(int(np.count_nonzero(weights)) - len(along), 0), self._orders)

    def _proven(self, trial: Identified) -> Array:
        """Which lines no likely dynamics could stand in for, as a resonance or a rumble can."""
        found, fit, probes = trial.posterior, trial.fit, self._orders.sensors
        inverse = np.linalg.pinv(fit.basis @ fit.basis.T, hermitian=True)
        leaning = inverse @ (fit.basis @ self._table)[:, probes + found.kept]
        doubts = np.sum(leaning @ found.covariance * leaning, axis=1)
        variances = np.outer(inverse.diagonal(), fit.noise) + np.outer(doubts, found.noise)
        variances = variances[:-1].reshape(2, len(fit.lines), probes).mean(axis=0)
        scores = np.sum(abs(fit.lines.amplitudes) ** 2 / variances, axis=1)
        proven: Array = scores > PROVEN + 2 * probes
        if len(fit.errors) < FEWEST_ROWS_FOR_WOBBLE:
            proven &= fit.wobbles() < WOBBLE * fit.strengths() + 10 * probes
            proven &= abs(fit.lines.growths) * len(fit.errors) / 2 < 0.8 * MOST_GROWTH
        return proven

    def _weights(self, fit: LineFit) -> Array:
        power = uniform_filter1d(np.mean(fit.errors**2 / fit.noise, axis=1), BURST_SAMPLES)
        bound = BURST * max(float(np.median(power)), 1e-4)
        weights: Array = self._known * bound / np.maximum(power, bound)
        return weights
