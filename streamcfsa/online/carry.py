"""How what the cycle leaves unexplained is carried into the future, and how well that works."""

import math
from functools import cached_property

import msgspec
import numpy as np
from scipy import special

from streamcfsa.model.arrays import Array
from streamcfsa.online.autoregression import unrolled
from streamcfsa.online.guesses import RECURSION, Blend, Guesser, rows_to_keep

# The intervals' levels that are measured; others are interpolated.
LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])
# Variances that grow with less than this power of the horizon have levelled off.
LEVELLED = 0.2
# Residuals are free of noise if their next step is foreseen to this share of their variance.
NOISELESS = 1e-3


class Carry(msgspec.Struct, frozen=True, dict=True):
    span: float
    """Whole cycles; without a cycle, just the time scale of the means."""
    recursion: Array
    """(channels, order): the residuals' autoregression, oldest sample first."""
    knots: Array
    """The horizons that were backtested."""
    weights: Array
    """(knots, channels, guesses)."""
    variances: Array
    """(knots, channels), of the backtest's errors."""
    power: Array
    """Each channel's mean square residual."""
    quantiles: Array
    """(levels, channels): the errors' quantiles over those of a Gaussian."""

    @property
    def keep(self) -> int:
        return rows_to_keep(self.span)

    @property
    def order(self) -> int:
        return int(self.recursion.shape[1])

    @cached_property
    def idle(self) -> bool:
        """Whether the residuals are white, so that there is nothing to carry."""
        return not (self.recursion.any() or self.weights[:, :, RECURSION + 1 :].any())

    @property
    def is_noiseless(self) -> bool:
        return bool((self.variances[0] < NOISELESS * self.power).all())

    @cached_property
    def _unrolled(self) -> Array:
        return unrolled(self.recursion)

    def blend(self, steps: Array) -> Blend:
        weights = _at(self.knots, self.weights, steps).transpose(2, 0, 1)
        return Guesser(self.span, self._unrolled, steps).blended(np.ascontiguousarray(weights))

    def variance(self, steps: Array) -> Array:
        """Beyond the backtest, errors grow as they did at its end, at most as a walk's do."""
        variances = _at(self.knots, self.variances, steps)
        if len(self.knots) > 2:
            ratio = (self.variances[-1] + 1e-300) / (self.variances[-3] + 1e-300)
            growth = np.log(ratio) / math.log(self.knots[-1] / self.knots[-3])
            growth = np.where(growth > LEVELLED, np.minimum(growth, 1), 0)
            variances *= np.maximum(steps / self.knots[-1], 1)[:, None] ** growth
        return variances

    def unexplained(self, steps: Array) -> Array:
        """The share of the residuals' size that is left at each horizon."""
        shares: Array = np.sqrt(np.minimum(self.variance(steps) / (self.power + 1e-300), 1))
        return shares

    def widths(self, level: float) -> Array:
        """Each channel's half width at this level, in standard deviations."""
        widths: Array = _at(LEVELS, self.quantiles, np.array([level]))[0] * gaussian_width(level)
        return widths


def gaussian_width(level: float | Array) -> Array:
    return np.asarray(special.ndtri(0.5 + level / 2))


def _at(knots: Array, values: Array, places: Array) -> Array:
    rank = np.interp(places, knots, np.arange(len(knots)))
    below = rank.astype(np.intp)
    share = (rank - below).reshape(-1, *[1] * (values.ndim - 1))
    above = np.minimum(below + 1, len(knots) - 1)
    blended: Array = values[below] + share * (values[above] - values[below])
    return blended
