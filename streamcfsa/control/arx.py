"""The plant's dynamics, as an autoregression with exogenous inputs."""

from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.lapack import dtbtrs

from streamcfsa.control.settings import LONGEST_PATH, USUAL_RESPONSE
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

# An unstable response is cut off here, long before it overflows.
LARGEST_TAP = 1e100
# Room for the longest delay and ringing, a reference sensor's path, and the disturbance's colour.
MOST_LAGS = 2 * LONGEST_PATH + 512
# A plant settles if no more than this share of its response's energy comes late.
UNSETTLED = 0.02
# Taps that hold less than this share of the energy (−60 dB) are not worth their cost.
FAINT = 1e-6


class Arx(msgspec.Struct, frozen=True, eq=False):
    """y[t] = Σ a[k] y[t − 1 − k] + Σ b[k] u[t − k] + r[t], where the input u[t] led to y[t].

    `a` is (lags, probes, probes) and `b` is (lags, probes, actuators). The rest, r, is the
    disturbance that the model sees. See Ljung, System Identification, 2nd edition, §4.2.
    """

    a: Array
    b: Array

    @classmethod
    def of_taps(cls, taps: Array) -> Self:
        return cls(np.zeros((0, taps.shape[1], taps.shape[1])), taps)

    @property
    def lags(self) -> int:
        """How many samples before the present one the model reads."""
        return max(len(self.a), len(self.b) - 1)

    def check(self, probes: int, actuators: int) -> None:
        """Raise InputError unless this is a usable model of such a plant."""
        for terms, columns in (self.a, probes), (self.b, actuators):
            if terms.dtype != np.float64 or terms.shape[1:] != (probes, columns):
                raise InputError(f"the model is not of {probes} probe(s), {actuators} actuator(s)")
            if len(terms) > MOST_LAGS or not (abs(terms) < LARGEST_TAP).all():
                raise InputError("the model is too long, or not finite")
        if not self.b.any():
            raise InputError("the model is zero: no actuator reaches a probe")

    def of_sensors(self, own: Sequence[int], wanted: Sequence[int]) -> "Arx":
        """For the `wanted` sensors, with zeros for those that are not among its `own`."""
        chosen = np.equal.outer(wanted, own).astype(float)
        return Arx(chosen @ self.a @ chosen.T, chosen @ self.b)

    def scaled(self, factors: Array) -> "Arx":
        """For sensors that read so many times as much."""
        return Arx(self.a * factors[:, None] / factors, self.b * factors[:, None])

    def at_rest(self) -> tuple[Array, Array]:
        """A and B of a steady state, A y = B u + r."""
        return np.eye(self.b.shape[1]) - self.a.sum(axis=0), self.b.sum(axis=0)

    def input_for(self, drive: Array) -> Array:
        """The steady u for which B u comes nearest to `drive`, whatever the probes' units."""
        zeros = self.b.sum(axis=0)
        sizes = np.maximum(abs(self.b).sum(axis=0).max(axis=1), np.finfo(float).tiny)
        inputs: Array = np.linalg.lstsq(zeros / sizes[:, None], drive * zeros.any(axis=1) / sizes)[
            0
        ]
        return inputs

    def stacked(self) -> Array:
        """(probes, lags + 1, probes + actuators): the weights on the rows [y, u], newest first."""
        _, probes, actuators = self.b.shape
        weights = np.zeros((self.lags + 1, probes, probes + actuators))
        weights[1 : len(self.a) + 1, :, :probes] = self.a
        weights[: len(self.b), :, probes:] = self.b
        return np.ascontiguousarray(weights.transpose(1, 0, 2))

    def polynomial(self) -> Array:
        """(lags + 1, probes, probes + actuators): [A, −B], of A y − B u = r."""
        terms = -self.stacked().transpose(1, 0, 2)
        terms[0, :, : len(terms[0])] = np.eye(len(terms[0]))
        return terms

    def disturbance(self, rows: Array) -> Array:
        """r for each of the rows [y, u], oldest first, but for the first `lags` of them."""
        weights = self.stacked()
        rest: Array = rows[self.lags :, : len(weights)].copy()
        for probe, column in np.argwhere(weights.any(axis=1)):
            rest[:, probe] -= np.convolve(rows[:, column], weights[probe, :, column], "valid")
        return rest

    def respond(self, drive: Array) -> Array:
        """y from rest, where y[t] = Σ a[k] y[t − 1 − k] + drive[t]; (time, probes, cases)."""
        steps, probes, cases = drive.shape
        if not len(a := self.a[: steps - 1]):
            return drive
        band = np.zeros(((len(a) + 1) * probes, probes))
        for probe in range(probes):
            band[probes - probe : len(band) - probe, probe] = -a[:, :, probe].ravel()
        solved = dtbtrs(np.tile(band, steps), drive.reshape(-1, cases), uplo="L", diag="U")[0]
        bounded: Array = np.nan_to_num(solved).clip(-LARGEST_TAP, LARGEST_TAP)
        return bounded.reshape(drive.shape)

    def taps(self, length: int) -> Array:
        """The impulse response, (length, probes, actuators)."""
        return self.respond(_padded(self.b, length))

    def tail(self, length: int) -> float:
        """The share of the impulse response's energy, over twice `length`, in its second half."""
        energy = np.sum(self.taps(2 * length) ** 2, axis=(1, 2))
        return float(energy[length:].sum() / (energy.sum() + 1e-300))

    def settles(self, within: int = USUAL_RESPONSE) -> bool:
        """Whether the plant soon comes to rest by itself, so that the safe input is safe."""
        return self.tail(max(within, len(self.b))) < UNSETTLED

    def without_poles(self) -> "Arx":
        """A plant that settles, as its impulse response."""
        taps = self.taps(max(USUAL_RESPONSE, len(self.b)))
        left = np.cumsum(np.sum(taps**2, axis=(1, 2))[::-1])
        return Arx.of_taps(taps[: max(int(np.count_nonzero(left > FAINT * left[-1])), 1)])

    def frequency_response(self, rates: Array) -> Array:
        """(rates, probes, actuators), from the decision on, at rates in radians a sample."""
        turns = np.exp(-1j * np.outer(rates, np.arange(1, self.lags + 2)))
        a, b = (np.tensordot(turns[:, : len(part)], part, 1) for part in (self.a, self.b))
        gains: Array = np.linalg.pinv(np.eye(self.b.shape[1]) - a) @ b
        return gains

    def after(self, first: "Arx") -> "Arx":
        """The whole model, if this one's y is the disturbance that `first` sees."""
        own, theirs = (np.concatenate([np.eye(x.b.shape[1])[None], -x.a]) for x in (self, first))
        b = _product(own, first.b)
        length = max(len(b), len(self.b))
        return Arx(-_product(own, theirs)[1:], _padded(b, length) + _padded(self.b, length))


def lagged(signal: Array, lags: int) -> Array:
    """A row for each sample from `lags` − 1 on: it and those before it, newest first."""
    width = signal.shape[1]
    return sliding_window_view(signal[::-1].ravel(), lags * width)[::width][::-1]


def block_toeplitz(taps: Array) -> Array:
    """The matrix that filters a signal from rest, for as many samples as there are taps."""
    steps, rows, columns = taps.shape
    padded = np.concatenate([taps, np.zeros((1, rows, columns))])
    blocks: Array = padded[np.subtract.outer(np.arange(steps), np.arange(steps)).clip(-1)]
    return blocks.transpose(0, 2, 1, 3).reshape(steps * rows, steps * columns)


def _padded(terms: Array, length: int) -> Array:
    padded = np.zeros((length, *terms.shape[1:]))
    padded[: len(terms)] = terms[:length]
    return padded


def _product(left: Array, right: Array) -> Array:
    """Of two polynomials with matrices for coefficients."""
    product = np.zeros((len(left) + len(right) - 1, *right.shape[1:]))
    for row, inner in np.argwhere(left.any(axis=0)):
        for column in np.flatnonzero(right[:, inner].any(axis=0)):
            product[:, row, column] += np.convolve(left[:, row, inner], right[:, inner, column])
    return product
