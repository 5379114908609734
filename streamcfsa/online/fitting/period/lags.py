"""How well a stretch of the stream matches itself at each lag.

The curves are normalised as in YIN: de Cheveigné and Kawahara, J. Acoust. Soc. Am. 111 (2002).
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, bridged, extent
from streamcfsa.online.samples.outliers import SPIKE_RANGES

# While ranking lags, a channel counts for no more than one that matches this well.
BEST_CREDIT = 1e-4


def best_lag(values: Array, stretch: int, shortest: float, longest: float) -> float | None:
    """Where the channels match best, each judged against its own noise; None if that is chance."""
    raw, typical = _curves(values, stretch)
    first, last = max(math.floor(shortest), 2), math.ceil(min(longest, raw.shape[1] - 2))
    if first > last or not len(raw):
        return None
    curves = raw[:, first : last + 1] / typical[:, first : last + 1]
    lag = first + int(np.log(np.minimum(curves, 1) + BEST_CREDIT).sum(axis=0).argmin())
    before, at, after = (raw[:, lag - 1 : lag + 2] / typical[:, lag, None]).T
    # However short the stretch, a dip to a third is worth a look.
    if not at.min() < max(1 - 1.3 * CHANCE / math.sqrt(stretch), 1 / 3):
        return None
    weights = np.maximum(1 - at, 0) / (at + BEST_CREDIT)
    bend = weights @ (before - 2 * at + after)
    if bend <= 0 or weights @ at <= ROUNDING**0.5 * bend:
        return float(lag)
    return lag + float(np.clip(weights @ (before - after) / (2 * bend), -0.5, 0.5))


def lag_curve(samples: ArrayLike, longest: int) -> Array:
    """The geometric mean of the channels' curves, by lag: 0 is a perfect match, and 1 is none."""
    values = np.asarray(samples).reshape(len(np.asarray(samples)), -1)
    if np.iscomplexobj(values):
        values = np.hstack([values.real, values.imag])
    longest = min(longest, len(values) * 2 // 3)
    raw, typical = _curves(values.astype(float), len(values) - longest)
    if not len(raw):
        return np.zeros(longest + 1)
    curve: Array = np.exp(np.log(raw / typical).mean(axis=0))
    return curve


def _curves(values: Array, stretch: int) -> tuple[Array, Array]:
    """(channels, lags): the variance of x(t) − x(t − lag) over the newest samples, and its mean
    over the shorter lags. A smooth stream matches itself at lag 1, but only a cycle comes back.
    """
    values = bridged(values)
    middle, reach = extent(values[-stretch:])
    moving, length = reach > ROUNDING, len(values)
    # Older values are clipped, or a huge transient would drown the FFT.
    series = (values.T[moving] - middle[moving, None]) / reach[moving, None]
    series = series.clip(-2 * SPIKE_RANGES, 2 * SPIKE_RANGES)
    size = fft.next_fast_len(length, real=True)
    spectrum = fft.rfft(series, size) * fft.rfft(series[:, -stretch:], size).conj()
    products = fft.irfft(spectrum, size)[:, length - stretch :: -1]
    totals = np.zeros((2, len(series), length + 1))
    np.cumsum([series, series**2], axis=2, out=totals[:, :, 1:])
    sums, squares = (totals[:, :, stretch:] - totals[:, :, :-stretch])[:, :, ::-1]
    # The mean difference is left out, so that a trend hides no cycle.
    spread = squares[:, :1] + squares - 2 * products - (sums[:, :1] - sums) ** 2 / stretch
    raw = np.maximum(spread / stretch, 100 * ROUNDING)
    return raw, np.cumsum(raw, axis=1) / np.maximum(np.arange(raw.shape[1]), 1)
