"""The control law, as the slow half designs it and the fast half applies it."""

import msgspec
import numpy as np

from streamcfsa.control.arx import LARGEST_TAP, MOST_LAGS
from streamcfsa.control.settings import LONGEST_HORIZON
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

LONGEST_MASK = 256
# A probe's limits are foreseen over the horizon and its delay, of up to so many samples.
FURTHEST_LIMIT = 512
# A push has reached a probe once its effect there is this share of the largest.
ARRIVED = 1e-3


class Law(msgspec.Struct, frozen=True, eq=False):
    """u[t + 1] = c[t + 1] − Σ gains[:, k] · [y, u][t − k], where c is a push from outside the loop.

    Pushes answer what is foreseen, keep the limits, and carry the dither.
    """

    gains: Array
    """(actuators, lags, sensors + actuators)"""
    yields: Array
    """(horizon, actuators, actuators): the inputs that follow from each push of unit cost."""
    masked: Array
    """Taps that shape white signs into dither which the disturbance hides."""
    preview: Array
    """(samples, actuators, probes): the oracle's push for each coming value at the probes."""
    anticipation: Array | None = None
    """(samples, actuators, probes): the push for each coming step of the target."""
    strains: Array | None = None
    """(samples, probes, actuators): like `yields`, the probes that follow, if they have limits."""
    firmness: Array | None = None
    """For each probe, the push that costs as much as a unit beyond its limit."""

    def check(self, sensors: int, probes: int, actuators: int) -> None:
        lags = self.gains.shape[1] if self.gains.ndim == 3 else 0
        check_array(self.gains, (actuators, lags, sensors + actuators))
        check_array(self.yields, (-1, actuators, actuators))
        check_array(self.masked, (-1,))
        check_array(self.preview, (-1, actuators, probes if len(self.preview) else -1))
        lengths = [(lags, MOST_LAGS + 1), (len(self.yields), LONGEST_HORIZON)]
        lengths += [(len(self.masked), LONGEST_MASK), (len(self.preview) + 1, LONGEST_HORIZON + 1)]
        if self.anticipation is not None:
            check_array(self.anticipation, (-1, actuators, probes))
            lengths.append((len(self.anticipation), LONGEST_HORIZON))
        if self.strains is not None:
            check_array(self.strains, (-1, probes, actuators))
            check_array(np.asarray(self.firmness), (probes,))
            lengths.append((len(self.strains) + 1 - len(self.yields), FURTHEST_LIMIT + 1))
        if not all(0 < length <= most for length, most in lengths):
            raise InputError("the law is empty, or too long")


class Pushes(msgspec.Struct, frozen=True, eq=False):
    """The complex pushes that hold the loop in its best steady state against each sinusoid."""

    lines: Array
    """(lines + 1, actuators, sensors), for a unit amplitude. The last is the offset's."""
    slopes: Array
    """The change of those in each sample from the lines' origin, as they chirp."""
    tones: Array
    """(tones + 1, actuators), for the reference's tones at sample 0, and then for its offsets."""
    target: Array | None = None
    """(actuators, probes), for a unit of each probe's target."""

    def check(self, lines: int, sensors: int, probes: int, actuators: int) -> None:
        for part in self.lines, self.slopes:
            check_array(part, (lines + 1, actuators, sensors), complex)
        check_array(self.tones, (-1, actuators), complex)
        if self.target is not None:
            check_array(self.target, (actuators, probes))


def arrivals(strains: Array) -> Array:
    """For each probe, the first sample that a push reaches."""
    felt = abs(strains).max(axis=2)
    first: Array = np.argmax(felt >= ARRIVED * felt.max(axis=0), axis=0)
    return first


def check_array(array: Array, shape: tuple[int, ...], kind: type = float) -> None:
    """A length of −1 allows any."""
    fits = array.ndim == len(shape) and all(
        wanted in (-1, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not (fits and array.dtype == kind and (np.abs(array) < LARGEST_TAP**2).all()):
        raise InputError("the law does not fit the plant, or is not finite")
