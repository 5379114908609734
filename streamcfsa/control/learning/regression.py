"""Regresses the sensors on a short past, which finds a plant's poles, and a short delay."""

from typing import NamedTuple

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.relevance import Posterior, posterior
from streamcfsa.control.learning.uncertainty import ArxUncertainty
from streamcfsa.model.arrays import Array

# Where each group of lags begins. From the last on, they are as long as the last step.
EDGES = (0, 2, 4, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80)
PASSES = 7
# The lags of a probe, those that all probes share, and the samples that each unknown needs.
PROBE_LAGS, SHARED_LAGS, ROWS_PER_UNKNOWN = 64, 128, 2.2
# A reference sensor hears the actuators at this χ² for each regressor.
HEARD = 2.0


class Orders(NamedTuple):
    sensors: int
    actuators: int
    a: int
    b: int
    probes: int
    """So many of the sensors, which come first."""

    @classmethod
    def of(cls, probes: int, sensors: int, actuators: int, input_lags: int) -> "Orders":
        lags = max(min(PROBE_LAGS, SHARED_LAGS // sensors), 2)
        return cls(sensors, actuators, lags, input_lags, probes)

    def for_record(self, samples: int) -> "Orders":
        """As many of the lags as so many samples can bear, so that control can start early."""
        a = int(samples / (1 + ROWS_PER_UNKNOWN * (self.sensors + 1.5 * self.actuators)))
        spare = samples - self.a * (1 + ROWS_PER_UNKNOWN * self.sensors)
        b = max(a * 3 // 2, int(spare / ROWS_PER_UNKNOWN / self.actuators))
        return self._replace(a=min(max(a, 2), self.a), b=min(max(b, 3), self.b))


class Evidence(NamedTuple):
    """The Gram matrix of the rows [y now, past y, present and past u], and their number."""

    gram: Array
    rows: float
    orders: Orders

    def plus(self, other: "Evidence | None") -> "Evidence":
        if other is None:
            return self
        return Evidence(self.gram + other.gram, self.rows + other.rows, self.orders)

    def times(self, weight: float) -> "Evidence":
        return self._replace(gram=self.gram * weight)


def regress(evidence: Evidence, start: Arx | None) -> tuple[Estimate, Posterior]:
    """With a `start`, the evidence is of the disturbance which that model sees."""
    orders = sensors, actuators, a, b, probes = evidence.orders
    signals = np.append(
        np.tile(np.arange(sensors), a + 1), sensors + np.tile(np.arange(actuators), b)
    )
    lags = np.append(np.arange(1, a + 1).repeat(sensors), np.arange(b).repeat(actuators))
    found = posterior(evidence.gram, signals, _groups(orders), evidence.rows, PASSES)
    sources = signals[sensors:][found.kept]
    found, is_deaf = _without_faint_leaks(found, (sources < probes) | (sources >= sensors), probes)
    arx, driven = _arx(found.weights, orders), sources >= sensors
    arx = arx.after(start) if start else arx
    variance = found.covariance.diagonal()[driven].sum() * found.noise[:probes].sum()
    # The errors about a sensor that hears nothing of the loop close no loop.
    kept = lags[found.kept], sources, found.covariance, found.noise * ~is_deaf
    estimate = Estimate(
        arx,
        found.noise,
        ArxUncertainty(arx.b, *kept, start),
        float(found.decided.sum()),
        evidence.rows,
        found.clarity(driven, probes),
        min(float(variance / (np.sum(arx.b[:, :probes] ** 2) + 1e-300)), 1e6),
    )
    return estimate, found


def _without_faint_leaks(found: Posterior, in_loop: Array, probes: int) -> tuple[Posterior, Array]:
    """Also says which reference sensors hear nothing of the regressors that are `in_loop`.

    The inputs repeat a reference's past, so a free fit would give it a large and doubtful leak.
    """
    is_deaf = np.arange(len(found.noise)) >= probes
    if is_deaf.any():
        is_deaf &= found.significance(in_loop) < HEARD * np.count_nonzero(in_loop)
    return found.without(in_loop, is_deaf) if is_deaf.any() else found, is_deaf


def lag_groups(lags: int) -> Array:
    edges = np.append(EDGES, np.arange(2 * EDGES[-1] - EDGES[-2], lags, EDGES[-1] - EDGES[-2]))
    return np.searchsorted(edges, np.arange(lags), "right") - 1


def _groups(orders: Orders) -> Array:
    """Each reference sensor has groups of its own, so that a useless one drops out."""
    kinds = (np.arange(orders.sensors) - orders.probes + 1).clip(0)
    past = np.add.outer(lag_groups(orders.a) * (kinds[-1] + 1), kinds).ravel()
    return np.append(past, lag_groups(orders.b).repeat(orders.actuators) + past.max() + 1)


def _arx(weights: Array, orders: Orders) -> Arx:
    a, b = np.split(weights, [orders.a * orders.sensors])
    a = a.reshape(orders.a, orders.sensors, orders.sensors).transpose(0, 2, 1)
    b = b.reshape(orders.b, orders.actuators, orders.sensors).transpose(0, 2, 1)
    return Arx(trimmed(a, 0), trimmed(b, 1))


def trimmed(terms: Array, fewest: int) -> Array:
    used = np.flatnonzero(terms.any(axis=(1, 2)))
    return np.ascontiguousarray(terms[: used[-1] + 1 if len(used) else fewest])
