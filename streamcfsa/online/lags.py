"""How well a stretch of the stream matches itself at each lag, and which lag is the period."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.online.gaps import bridged, extent

# Older values are clipped this many half ranges out, or a huge transient would drown the FFT.
CLIP_RANGES = 8.0
# The FFT's rounding error, relative to the stretch's range squared.
ROUNDING = 1e-11
# While ranking lags, a channel counts for no more than one that matches this well.
BEST_CREDIT = 1e-4
# A shorter lag is as good as a longer one until its mismatch is greater by this log ratio...
AS_GOOD = 0.25
# ...and by this many standard errors.
CHANCE_ERRORS = 6.0
# No single channel counts as worse than this ratio.
MOST_EXCESS = 1e4
# A mismatch below this is no reason for a longer period, unless that is this many times better.
SLIGHT, OVERWHELMING = 3e-3, 1e4
# White noise up to this share of the variance never makes a period longer.
SLIGHT_NOISE = 0.05
# A dip this deep is looked at however short the stretch.
DEEP_DIP = 0.3
# Allows for a stretch that holds one edge more or less than its counterpart.
FRACTION_MARGIN = 1.25
# In a shorter cycle an edge cannot be told from the alias of a longer, smooth wave.
SHORTEST_WITH_EDGES = 6
# How far, in samples, a dip may lie from where the best lag puts it: if that is whole, and more.
LEAST_SLACK, SLACK = 0.02, 0.4
# The most fractions, and multiples of each, that are tried.
TRIED, MULTIPLES = 8, 9
# A shorter lag never forgoes more than this share of what the best repeats.
MOST_FORGONE = 0.5
# Continues lags 1 to 4 to lag 0, as an edge (lag) and a smooth wave (lag², lag⁴) would run.
TO_LAG_ZERO = np.linalg.inv(np.arange(1.0, 5)[:, None] ** [0, 1, 2, 4])[0]


class LagCurves:
    """For each channel, the variance of x(t) − x(t − lag) over the newest `stretch` samples.

    Each curve is divided by its running mean, as in the YIN pitch detector: a smooth stream
    matches itself at lag 1, but only a cycle comes back. 0 is a perfect match, 1 is none.
    """

    def __init__(self, values: Array, stretch: int) -> None:
        values = bridged(values)
        middle, reach = extent(values[-stretch:])
        moving = reach > 0
        scaled = (values.T[moving] - middle[moving, None]) / reach[moving, None]
        self._stretch = stretch
        self._raw = _difference_variance(scaled.clip(-CLIP_RANGES, CLIP_RANGES), stretch)
        self.longest = len(values) - stretch
        lags = np.maximum(np.arange(self.longest + 1), 1)
        self._typical = np.cumsum(self._raw, axis=1) / lags + ROUNDING
        self.curves: Array = (self._raw + ROUNDING) / self._typical

    def best(self, shortest: float, longest: float) -> float | None:
        """The lag at which the channels match best, each judged against its own noise."""
        first, last = max(math.floor(shortest), 2), math.ceil(min(longest, self.longest - 1))
        if first > last or not len(self.curves):
            return None
        scores = np.log(np.minimum(self.curves[:, first : last + 1], 1) + BEST_CREDIT).sum(axis=0)
        lag = first + int(scores.argmin())
        before, at, after = (self._raw[:, lag - 1 : lag + 2] / self._typical[:, lag, None]).T
        weights = np.maximum(1 - at, 0) / (at + BEST_CREDIT)
        bend = weights @ (before - 2 * at + after)
        if weights @ at <= ROUNDING * bend or bend <= 0:
            return float(lag)
        return lag + float(np.clip(weights @ (before - after) / (2 * bend), -0.5, 0.5))

    def stands_out(self, lag: float) -> bool:
        """Whether any channel's dip there is deep enough to be worth a closer look."""
        chance = min(CHANCE_ERRORS / math.sqrt(self._stretch), 1 - DEEP_DIP)
        return bool(self.curves[:, round(lag)].min() < 1 - chance)

    def fundamental(self, lag: float, shortest: float, strictness: float = 1.0) -> float:
        """The shortest whole fraction of `lag` that matches as well as it does."""
        fractions = lag / np.arange(2, (lag / max(shortest, 2) + 1e-3) // 1 + 1)
        for fraction in fractions[self._excess(fractions, lag) <= 1 / strictness][::-1][:TRIED]:
            if self.as_good(float(fraction), lag, strictness):
                return float(fraction)
        return lag

    def as_good(self, lag: float, best: float, strictness: float = 1.0) -> bool:
        """A period's multiples match too; a weak fundamental shows best halfway through them."""
        count = max(round(best / lag) - 1, 1)
        multiples = lag * np.unique(np.linspace(1, count, MULTIPLES).round())
        excess = self._excess(multiples, best)
        return bool(max(excess[0], excess.mean()) <= 1 / strictness)

    def _excess(self, lags: Array, best: float) -> Array:
        """How much worse than the best each lag matches, where 1 is all that is allowed."""
        slack = LEAST_SLACK + (best % 1 > 0) * SLACK * np.append(lags, best) / best
        depths = self._depths(np.append(lags, best), slack)
        floor = np.maximum(depths[:, -1], self.curves[:, round(best)])
        floor = np.maximum(floor, np.minimum(SLIGHT, OVERWHELMING * floor))
        floor = np.maximum(floor, self._white_noise(round(best)))[:, None] + ROUNDING
        weights = np.maximum(1 - depths[:, -1], 0) ** 2 + ROUNDING
        worse = weights @ np.log(np.clip(depths[:, :-1] / floor, 1, MOST_EXCESS)) / weights.sum()
        # In heavy noise no ratio is large, so a lag must also repeat much of what the best does.
        repeats = weights @ (1 - depths[:, :-1]) / max(weights @ (1 - depths[:, -1]), ROUNDING)
        allowed = max(AS_GOOD, CHANCE_ERRORS / math.sqrt(self._stretch))
        excess: Array = np.maximum(worse / allowed, (1 - repeats) / min(allowed, MOST_FORGONE))
        return excess

    def _white_noise(self, lag: int) -> Array:
        """The curves continued to lag 0. Slight noise is noise even if a loop repeats it."""
        if self.longest < 4 or not len(self._raw):
            return np.zeros(len(self._raw))
        noise: Array = (self._raw[:, 1:5] @ TO_LAG_ZERO / self._typical[:, lag]).clip(0)
        usual = float(np.median(noise))
        # The estimates are rough, so each is given room.
        return 1.5 * np.maximum(noise, usual) if usual < SLIGHT_NOISE else 0 * noise

    def _depths(self, lags: Array, slack: Array | float) -> Array:
        """The curves' lowest points within `slack` of each lag.

        Between samples a dip is a parabola for a smooth wave and a V for an edge. The rise at
        lags 1 and 2, above the noise, tells which and how steep.
        """
        below = np.minimum(lags.astype(np.intp), self.longest - 1)
        left, right = self._raw[:, below], self._raw[:, below + 1]
        noise = self._raw[:, 1:].min(axis=1, keepdims=True)
        one, two = self._raw[:, 1:2] - noise, self._raw[:, 2:3] - noise
        edges = FRACTION_MARGIN * np.clip(3 * one - two / 2, one, 2 * one)
        smooth = one + np.maximum(4 * one - two, 0) / 6
        sag = np.where(lags < SHORTEST_WITH_EDGES, smooth, edges) + ROUNDING
        share = np.clip(
            0.5 + (left - right) / (2 * sag), lags - below - slack, lags - below + slack
        )
        share = share.clip(0, 1)
        lowest = left + share * (right - left) - share * (1 - share) * sag
        typical = self._typical[:, np.rint(lags).astype(np.intp)]
        depths: Array = (np.maximum(lowest, 0) + ROUNDING) / typical
        return depths


def _difference_variance(series: Array, stretch: int) -> Array:
    """(channels, lags). The mean difference is left out, so that a trend hides no cycle."""
    length = series.shape[1]
    size = fft.next_fast_len(length, real=True)
    recent = series[:, -stretch:]
    spectrum = fft.rfft(series, size) * fft.rfft(recent, size).conj()
    products = fft.irfft(spectrum, size)[:, length - stretch :: -1]
    totals = np.zeros((2, len(series), length + 1))
    np.cumsum([series, series**2], axis=2, out=totals[:, :, 1:])
    sums, squares = (totals[:, :, stretch:] - totals[:, :, :-stretch])[:, :, ::-1]
    spread = squares[:, :1] + squares - 2 * products - (sums[:, :1] - sums) ** 2 / stretch
    variance: Array = np.maximum(spread / stretch, 0)
    return variance


def lag_curve(samples: ArrayLike, longest: int) -> Array:
    """The geometric mean of the channels' curves for a (time, channels) array, indexed by lag."""
    values = np.asarray(samples).reshape(len(np.asarray(samples)), -1)
    if np.iscomplexobj(values):
        values = np.hstack([values.real, values.imag])
    longest = min(longest, len(values) * 2 // 3)
    curves = LagCurves(values.astype(float), len(values) - longest).curves
    if not len(curves):
        return np.zeros(longest + 1)
    curve: Array = np.exp(np.log(curves + ROUNDING).mean(axis=0))
    return curve
