"""The control law, as the slow half designs it and the fast half applies it."""

import msgspec
import numpy as np

from streamcfsa.control.arx import LARGEST_TAP, MOST_LAGS
from streamcfsa.control.settings import LONGEST_HORIZON
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

LONGEST_MASK = 256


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
    """(samples, actuators, sensors): the oracle's push for each coming value at the probes."""

    def check(self, sensors: int, actuators: int) -> None:
        lags = self.gains.shape[1] if self.gains.ndim == 3 else 0
        check_array(self.gains, (actuators, lags, sensors + actuators))
        check_array(self.yields, (-1, actuators, actuators))
        check_array(self.masked, (-1,))
        check_array(self.preview, (-1, actuators, sensors))
        lengths = lags, len(self.yields), len(self.masked), len(self.preview) + 1
        longest = MOST_LAGS + 1, LONGEST_HORIZON, LONGEST_MASK, LONGEST_HORIZON + 1
        if not all(0 < length <= most for length, most in zip(lengths, longest, strict=True)):
            raise InputError("the law is empty, or too long")


class Pushes(msgspec.Struct, frozen=True, eq=False):
    """The complex pushes that hold the loop in its best steady state against each sinusoid."""

    lines: Array
    """(lines + 1, actuators, sensors), for a unit amplitude. The last is the offset's."""
    slopes: Array
    """The change of those in each sample from the lines' origin, as they chirp."""
    tones: Array
    """(tones + 1, actuators), for the reference's tones at sample 0, and then for its offsets."""

    def check(self, lines: int, sensors: int, actuators: int) -> None:
        for part in self.lines, self.slopes:
            check_array(part, (lines + 1, actuators, sensors), complex)
        check_array(self.tones, (-1, actuators), complex)


def check_array(array: Array, shape: tuple[int, ...], kind: type = float) -> None:
    """A length of −1 allows any."""
    fits = array.ndim == len(shape) and all(
        wanted in (-1, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not (fits and array.dtype == kind and (np.abs(array) < LARGEST_TAP**2).all()):
        raise InputError("the law does not fit the plant, or is not finite")
