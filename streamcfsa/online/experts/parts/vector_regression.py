"""Fits each channel's next value to the last values of all channels, and to known inputs.

The regressors are made orthogonal in the order of their lags. Each is then kept as far as those of
its kind and lag stand above the noise (James and Stein's rule), so every equation finds its order.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import CHANCE, ROUNDING

# An equation has at most so many regressors and lags, and so many samples for each regressor.
REGRESSORS, MOST_LAGS, ROWS_PER_REGRESSOR = 192, 96, 4
# Lags within about this ratio are judged together.
LAG_BAND = 0.1
# Collinear columns are told apart by a ridge of this share of their power.
RIDGE = 10 * ROUNDING


class Fitted(NamedTuple):
    taps: Array
    """(rank, lags, columns), newest first."""
    noise: Array
    """The variance of each equation's error, as expected on new samples."""


def order_for(rows: int, columns: int) -> int:
    return min(min(REGRESSORS, rows // ROWS_PER_REGRESSOR) // columns, MOST_LAGS)


class Moments:
    """Of (time, columns) values of unit size: `rank` channels, then inputs. Some rows are sound."""

    def __init__(self, values: Array, sound: Array, rank: int) -> None:
        self.rank, self.columns = rank, values.shape[1]
        self.order = order_for(int(sound.sum()), self.columns)
        self._gram, self.count = _lagged_gram(values, sound, self.order)
        self._gram.flat[:: len(self._gram) + 1] += RIDGE * len(values)
        self._places = np.arange(len(self._gram)).reshape(-1, self.columns)

    def fit(self) -> Fitted:
        factor, scores, left = self._orthogonal(self._places[1:].ravel())
        variance = left / max(self.count - len(scores), 1)
        gains = _gains((scores**2 / variance).reshape(self.order, self.columns, self.rank))
        gains = gains.reshape(scores.shape)
        taps = linalg.solve_triangular(factor, gains * scores, "T", lower=True, check_finite=False)
        # Stein's estimate of the risk.
        risk = left + np.sum(((1 - gains) * scores) ** 2 + 2 * gains * variance, axis=0)
        return Fitted(taps.T.reshape(self.rank, self.order, self.columns), risk / self.count)

    def noise_alone(self) -> Array:
        """As `Fitted.noise`, from each channel's own past at its best order."""
        places = np.roll(self._places[:, : self.rank], -1, axis=0).T
        rows = np.linalg.cholesky(self._gram[places[:, :, None], places[:, None]])[:, -1]
        left = np.cumsum(rows[:, ::-1] ** 2, axis=1)[:, ::-1] / self.count
        return np.asarray((left * (1 + 2 * np.arange(self.order + 1) / self.count)).min(axis=1))

    def telling_inputs(self) -> Array:
        """Which inputs foretell something that the channels' own past does not."""
        channels, inputs = np.split(self._places[1:], [self.rank], axis=1)
        _, scores, left = self._orthogonal(np.append(channels, inputs))
        squares = scores[channels.size :] ** 2 * (self.count - len(scores)) / left
        excess = np.cumsum(squares.reshape(*inputs.shape, self.rank) - 1, axis=0)
        chance = CHANCE * np.sqrt(2 * np.arange(1, self.order + 1)) + CHANCE**2
        return np.asarray((excess > chance[:, None, None]).any(axis=(0, 2)))

    def _orthogonal(self, regressors: Array) -> tuple[Array, Array, Array]:
        """The Cholesky factor, each orthogonal regressor's scores, and the squared errors left."""
        rows = self._gram.take(regressors, axis=0)
        factor = linalg.cholesky(rows.take(regressors, axis=1), lower=True, check_finite=False)
        scores = linalg.solve_triangular(
            factor, rows[:, : self.rank], lower=True, check_finite=False
        )
        left = self._gram.diagonal()[: self.rank] - np.sum(scores**2, axis=0)
        return factor, scores, np.maximum(left, RIDGE * self.count)


def _lagged_gram(values: Array, sound: Array, order: int) -> tuple[Array, int]:
    """Over the windows of order + 1 sound rows, newest first; and their number.

    That over all windows of the padded series is block Toeplitz, and the few others are taken off.
    """
    size, columns = values.shape
    padded, held = np.zeros((size + 2 * order, columns)), np.zeros(size + 2 * order)
    padded[order : order + size], held[order : order + size] = values * sound[:, None], sound
    shifted = sliding_window_view(padded[order:], size, axis=0)
    products = shifted @ padded[order : order + size]
    both = np.concatenate([products[:0:-1].swapaxes(1, 2), products])
    lags = np.arange(order + 1)
    gram = both[order + lags - lags[:, None]].swapaxes(1, 2).reshape(len(lags) * columns, -1)
    counts = np.convolve(held, np.ones(order + 1), "valid")
    partial = np.flatnonzero((counts > 0) & (counts <= order))
    windows = padded[partial[:, None] + order - lags].reshape(len(partial), len(gram))
    return gram - windows.T @ windows, int(np.count_nonzero(counts > order))


def _gains(squares: Array) -> Array:
    """For (lags, columns, rank) squared scores, of which noise gives one on average."""
    order, _, rank = squares.shape
    places = np.log(np.arange(order) + math.e)
    band = np.exp(-(((places[:, None] - places) / LAG_BAND) ** 2) / 2)
    means = np.tensordot(band / band.sum(axis=1, keepdims=True), squares, 1)
    # A channel's own past is one kind, that of the others a second, and each input one more.
    others = ~np.eye(rank, dtype=bool)
    pooled = (means[:, :rank] * others).sum(axis=1, keepdims=True) / max(rank - 1, 1)
    means[:, :rank] = np.where(others, pooled, means[:, :rank])
    return np.asarray(1 - 1 / np.maximum(means, 1))
