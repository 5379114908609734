"""How well a model's gains are known at each frequency, for each of its two forms."""

from typing import NamedTuple, Protocol

import numpy as np

from streamcfsa.control.arx import MOST_LAGS, Arx
from streamcfsa.control.law import check_array
from streamcfsa.control.learning.polynomials import on_grid, smoothed
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

# A path's strength is its spectrum, with no more detail than so many lags give.
STRENGTH_LAGS = 24


class Uncertainty(Protocol):
    """All results are on the grid of so many `points`."""

    def of_inputs(self, points: int) -> tuple[Array, Array]:
        """The variance and the value of each input's gain, (rates, sensors, actuators)."""

    def of_loop(self, responses: Array, terms: Array, points: int) -> Array:
        """The variance of the gain round the loop that the model's own error closes.

        `responses` are those of [y, u] to r, and `terms` the model's polynomial.
        """


class PathUncertainty(NamedTuple):
    """Of impulse responses, whose errors reach r through the disturbance's whitening."""

    taps: Array
    spread: Array
    """(lags, sensors, actuators): the sums along the diagonals of each one's covariance."""

    def check(self, sensors: int, actuators: int) -> None:
        check_array(self.taps, (-1, sensors, actuators))
        check_array(self.spread, self.taps.shape)
        if not 0 < len(self.taps) <= MOST_LAGS:
            raise InputError("the path is empty, or too long")

    def of_inputs(self, points: int) -> tuple[Array, Array]:
        return self._variances(points), on_grid(self.taps, points)

    def of_loop(self, responses: Array, terms: Array, points: int) -> Array:
        sensors = self.taps.shape[1]
        whitening = terms[:, range(sensors), range(sensors), None]
        back = abs(responses[:, sensors:].swapaxes(1, 2) * whitening) ** 2
        variance: Array = np.sum(back * self._variances(points), axis=(1, 2))
        return variance

    def _variances(self, points: int) -> Array:
        # The prior is white, and so too sure of what the data leave open where the path is strong.
        strength = smoothed(abs(on_grid(self.taps, points)) ** 2, STRENGTH_LAGS)
        strength = (strength / (strength.mean(axis=0) + 1e-300)).clip(1)
        variances: Array = strength * (2 * on_grid(self.spread, points).real - self.spread[0]).clip(
            0
        )
        return variances


class ArxUncertainty(NamedTuple):
    """Of a regression on the rows [y, u], or on [r, u] if it corrects a `start`."""

    b: Array
    lags: Array
    signals: Array
    """For each regressor that was kept, its lag and its column."""
    covariance: Array
    """Of their weights, for each unit of `noise`."""
    noise: Array
    start: Arx | None = None

    def check(self, sensors: int, actuators: int) -> None:
        count = self.lags.size
        check_array(self.b, (-1, sensors, actuators))
        check_array(self.covariance, (count, count))
        check_array(self.noise, (sensors,))
        for part in self.lags, self.signals:
            check_array(part, (count,), np.int64)
        if not ((self.signals >= 0) & (self.signals < sensors + actuators)).all():
            raise InputError("the uncertainty is of other sensors")

    def of_inputs(self, points: int) -> tuple[Array, Array]:
        own = self._spectra(points).diagonal(0, 1, 2).real[:, None, len(self.noise) :]
        return own.clip(0) * self.noise[:, None], on_grid(self.b, points)

    def of_loop(self, responses: Array, terms: Array, points: int) -> Array:
        """Either bound will do: that on all of y, or that on the part which the inputs cause.

        The first suits an unstable plant, and the second poles that are the disturbance's.
        """
        sensors, spectra = len(self.noise), self._spectra(points)
        caused = responses.copy()
        caused[:, :sensors] -= np.linalg.inv(terms[:, :, :sensors] + 1e-9 * np.eye(sensors))
        variances = []
        for signals in responses, caused:
            if self.start:
                left = on_grid(self.start.polynomial(), points) @ signals
                signals = np.concatenate([left, signals[:, sensors:]], axis=1)
            variances.append(np.sum(signals * (spectra @ signals.conj()), axis=1).real @ self.noise)
        variance: Array = np.min(variances, axis=0).clip(0)
        return variance

    def _spectra(self, points: int) -> Array:
        width = sum(self.b.shape[1:])
        gaps = np.subtract.outer(self.lags, self.lags) % points
        places = (gaps * width + self.signals[:, None]) * width + self.signals
        sums = np.bincount(places.ravel(), self.covariance.ravel(), points * width**2)
        return on_grid(sums.reshape(points, width, width), points)


def diagonal_sums(covariance: Array, lags: Array, length: int) -> Array:
    """For weights at those lags, the sum of the covariances of all pairs each distance apart."""
    gaps = np.subtract.outer(lags, lags)
    return np.bincount(gaps[gaps >= 0], covariance[gaps >= 0], length)
