"""Fits one sensor's lags and delays by maximum likelihood, for a given number of lags.

The numerators, the state at the start and any sinusoids are linear, and are projected out. The few
other parameters are searched: Golub and Pereyra, SIAM J. Numerical Analysis 10 (1973).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

from streamcfsa.control.characteristic import Characteristic
from streamcfsa.control.learning.process.lags import (
    FASTEST,
    LONGEST_DELAY,
    SLOWEST,
    Lags,
    drifting_factors,
    faded,
)
from streamcfsa.model.arrays import Array

# The load may not change so fast that it would stand in for the plant.
FASTEST_FADING = 0.25
# Delays are first tried this far apart, as a ratio.
DELAY_RATIO = 1.12
# In twice the log likelihood: the price of a parameter, on top of Schwarz's.
PARAMETER = 3.0
# An input with a smaller χ² than this may be noise, since so many delays were tried.
NOTICED = 20.0
MOST_STEPS = 20
# A slope may change by this exponent from the middle of the inputs to either end, in each term.
MOST_BEND = 2.5
# Rows count for less where the errors' power over this many samples is so many times the usual.
BURST_SAMPLES, BURST = 8, 3.0
# A load that curves is a random walk summed twice more.
CURVING = np.array([1.0, -2.0, 1.0])
# Errors are foreseen from so many before them.
FORESEEING = 8


class Signals(NamedTuple):
    readings: Array
    inputs: Array
    """(inputs, time), beginning LONGEST_DELAY + 2 samples before the readings."""
    known: Array
    """Which readings count."""
    waves: Array
    """(count, time): sinusoids to leave out."""
    floor: float
    """Errors of less than this variance matter little."""
    held: float = 1.0
    """For how many samples a coarse sensor's rounding error lasts."""


class LagFit:
    def __init__(self, signals: Signals) -> None:
        self._readings = signals.readings - signals.readings[0]
        self._moves = np.diff(signals.inputs)
        self._inputs, self._valve = signals.inputs, cast(Characteristic | None, None)
        self._known = slice(None) if signals.known.all() else np.flatnonzero(signals.known)
        self._waves, self._floor = signals.waves[:, self._known], signals.floor
        self.length, self.rows = len(signals.known), int(np.count_nonzero(signals.known))
        self.inputs, self.fastest_fading = len(self._moves), FASTEST_FADING / signals.held
        self.spare = self.rows - len(self._waves)
        self._roots = np.ones(self.rows)

    def weigh(self, lags: Lags) -> None:
        """From now on a burst in this model's errors, such as a step of the load, counts less."""
        self._roots = np.ones(self.rows)
        blocks = np.arange(self.rows) // BURST_SAMPLES
        powers = np.bincount(blocks, self.errors(lags) ** 2) / np.bincount(blocks)
        bound = BURST * (np.median(powers) + self._floor)
        self._roots = np.sqrt(bound / np.maximum(powers, bound))[blocks]

    def scanned(self, start: Lags) -> Lags:
        """With the best delay on a grid, for each input in turn."""
        steps = np.arange(math.log(self._longest(start) + 1, DELAY_RATIO))
        grid, order = np.unique(np.rint(DELAY_RATIO**steps)) - 1, len(start.rates)
        start = start._replace(delays=start.delays.copy())
        for turn in range(2 * self.inputs - 1):
            at = turn % self.inputs
            target, columns = self._columns(start)
            others = np.delete(columns, slice(at * order, (at + 1) * order), axis=0)
            basis = np.linalg.qr(others[others.any(axis=1)].T).Q
            moves = np.array([self._shifted(at, delay) for delay in grid])
            tried = self._table(self._faded(moves, start), order)
            sizes = np.sqrt(np.sum(tried**2, axis=2, keepdims=True)) + 1e-300
            tried = (tried - tried @ basis @ basis.T) / sizes
            pulls = (tried @ target)[:, :, None]
            weights = np.linalg.solve(tried @ tried.mT + 1e-12 * np.eye(order), pulls)
            start.delays[at] = grid[np.argmax(np.sum(pulls * weights, axis=(1, 2)))]
        return self._completed(start)

    def refined(self, start: Lags, tried: Array | None = None) -> Lags:
        """Given each actuator's (lowest, highest) input, its characteristic is searched too."""
        bends = np.zeros(0 if tried is None else tried.size)
        # Rates are searched on a logarithmic scale, which turns linear where the record ends.
        order, knee = len(start.rates), 1 / self.length

        def packed(rates: Sequence[float] | Array, fading: float, delays: Array | float) -> Array:
            return np.append(np.arcsinh(np.append(rates, fading) / knee), delays + 0 * start.delays)

        lower = packed([SLOWEST] * order, min(knee, self.fastest_fading / 2), 0.0)
        upper = packed([FASTEST] * order, self.fastest_fading, self._longest(start))
        lower, upper = np.append(lower, bends - MOST_BEND), np.append(upper, bends + MOST_BEND)

        def unpacked(point: Array) -> Lags:
            rates, delays, bends = np.split(lower + point - 1, [order + 1, order + 1 + self.inputs])
            rates, valve = knee * np.sinh(rates), start.characteristic
            valve = valve if tried is None else Characteristic.bent(tried, bends.reshape(2, -1))
            return Lags(rates[:-1], delays, start.numerators, float(rates[-1]), start.curves, valve)

        def errors(point: Array) -> Array:
            left = _solved(*self._columns(lags := unpacked(point))).errors
            # The longer the memory, the more the unknown start could have been.
            scale = lags.fading ** (-0.5 / self.rows) / size
            scaled = scale * np.append(left, math.sqrt(self.rows * self._floor))
            # A bend that the inputs have not shown stays at nothing.
            return np.append(
                scaled, (lower + point - 1)[len(point) - len(bends) :] / self.rows**0.5
            )

        # Counted from 1, since the solver's steps are relative.
        first = np.append(packed(start.rates, start.fading, start.delays), bends)
        first, size = first.clip(lower + 0.02, upper - 0.02) - lower + 1, 1.0
        size = float(np.linalg.norm(errors(first)))
        found = least_squares(
            errors,
            first,
            bounds=(np.ones_like(lower), upper - lower + 1),
            x_scale=np.concatenate([np.ones(order + 1), 1 + start.delays / 4, 1 + bends]),
            diff_step=np.full(len(first), 1e-5),
            ftol=0.1 / self.rows,
            max_nfev=MOST_STEPS,
        )
        return self._completed(unpacked(found.x))

    def cost_of(self, lags: Lags) -> float:
        """Of a model that was not fitted here, under the load that suits it best."""
        fadings = self.fastest_fading / 2.0 ** np.arange(math.log2(self.length))
        loads = (
            lags._replace(fading=f, curves=curves) for f in fadings for curves in (False, True)
        )
        return min(self._cost(self.errors(load), load, 0) for load in loads)

    def errors(self, lags: Lags) -> Array:
        """Of the known samples."""
        (target, columns), count = self._columns(lags), lags.numerators.size
        return _solved(target - lags.numerators.ravel() @ columns[:count], columns[count:]).errors

    def foreseeable(self, lags: Lags) -> float:
        """The power in its errors that their own past foretells, if that is most of it."""
        errors = self.errors(lags)
        table = sliding_window_view(errors, min(FORESEEING, len(errors) // FORESEEING) + 1)
        foretold = table[:, :-1] @ np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
        left = np.mean((table[:, -1] - foretold) ** 2) + self._floor
        return max(float(np.mean(foretold**2) - 2 * left), 0.0)

    def turns(self, lags: Lags) -> int:
        """How often its errors swing from one side to the other."""
        errors = self.errors(lags)
        return int(np.count_nonzero(np.diff(np.sign(errors[abs(errors) > errors.std() / 2]))))

    def _longest(self, start: Lags) -> float:
        return float(np.clip(max(self.length - 4, start.delays.max()), 1, LONGEST_DELAY))

    def _completed(self, lags: Lags) -> Lags:
        """With the numerators that suit its rates and delays, and with its figures."""
        (target, columns), order = self._columns(lags), len(lags.rates)
        found, count = _solved(target, columns), self.inputs * order
        unknowns = 2 * order + count + self.inputs
        noise = self._noise(found.errors, len(columns) + order + self.inputs)
        covariance, clarities = np.linalg.inv(found.gram), np.zeros(self.inputs)
        for at in range(self.inputs):
            own = slice(at * order, (at + 1) * order)
            weights = found.weights[own]
            clarities[at] = weights @ np.linalg.solve(covariance[own, own], weights) / noise
        if (unnoticed := np.repeat(clarities < NOTICED, order)).any():
            columns[:count][unnoticed] = 0
            found = _solved(target, columns)
        numerators = found.weights[:count] / (np.linalg.norm(columns[:count], axis=1) + 1e-300)
        return lags._replace(
            numerators=numerators.reshape(-1, order),
            noise=noise,
            clarities=clarities,
            cost=self._cost(found.errors, lags, unknowns),
        )

    def _noise(self, errors: Array, unknowns: int) -> float:
        return float(errors @ errors) / max(self.rows - unknowns, 1) + self._floor

    def _cost(self, errors: Array, lags: Lags, unknowns: int) -> float:
        unknowns += 2 * lags.curves
        price = unknowns * (PARAMETER + math.log(self.rows)) - math.log(lags.fading)
        return self.rows * math.log(self._noise(errors, unknowns)) + price

    def _columns(self, lags: Lags) -> tuple[Array, Array]:
        """Δ A y / C; and each input's regressors, then those of the start, then the sinusoids."""
        if lags.characteristic is not self._valve:
            self._take(lags.characteristic)
        order, signals = len(lags.rates), np.zeros((self.inputs + 2, self.length))
        signals[:-2] = [self._shifted(at, delay) for at, delay in enumerate(lags.delays)]
        signals[-1] = self._readings
        for part in drifting_factors(lags.rates):
            signals[-1] = np.convolve(signals[-1], part)[: self.length]
        signals[-2, 0] = 1
        signals = self._faded(signals, lags, is_start=-2)
        inputs = self._table(signals[:-2], order).reshape(-1, self.rows)
        start = self._table(signals[-2:-1], order + 1 + 2 * lags.curves)[0]
        columns = np.vstack([inputs, start, self._waves * self._roots])
        return signals[-1, self._known] * self._roots, columns

    def _take(self, valve: Characteristic | None) -> None:
        flows, self._valve = self._inputs.copy(), valve
        if valve:
            flows[: valve.inputs.shape[1]] = valve.flow(flows[: valve.inputs.shape[1]].T).T
        self._moves = np.diff(flows)

    def _faded(self, signals: Array, lags: Lags, is_start: int | None = None) -> Array:
        parts = drifting_factors(lags.rates)
        if lags.curves:
            curved = np.diff(signals, 2, prepend=np.zeros((len(signals), 2)))
            if is_start is not None:
                curved[is_start] = signals[is_start]
            signals, parts = curved, [*parts, CURVING]
        return faded(signals, parts, lags.fading)

    def _table(self, signals: Array, count: int) -> Array:
        """(signals, count, rows): each one, and its differences of rising order, weighted."""
        table = np.empty((len(signals), count, self.length))
        table[:, 0], table[:, 1:, 0] = signals, signals[:, :1]
        for order in range(1, count):
            np.subtract(table[:, order - 1, 1:], table[:, order - 1, :-1], out=table[:, order, 1:])
        weighted: Array = table[:, :, self._known] * self._roots
        return weighted

    def _shifted(self, at: int, delay: float) -> Array:
        whole, part = divmod(delay, 1)
        moves = self._moves[at, LONGEST_DELAY - int(whole) :][: self.length + 1]
        shifted: Array = (1 - part) * moves[1:] + part * moves[:-1]
        return shifted


class Solution(NamedTuple):
    errors: Array
    weights: Array
    """Of the columns at unit length."""
    gram: Array


def _solved(target: Array, columns: Array) -> Solution:
    gram = columns @ columns.T
    sizes = np.sqrt(gram.diagonal()) + 1e-300
    gram = gram / sizes / sizes[:, None] + 1e-12 * np.eye(len(gram))
    weights = np.linalg.solve(gram, columns @ target / sizes)
    return Solution(target - (weights / sizes) @ columns, weights, gram)
