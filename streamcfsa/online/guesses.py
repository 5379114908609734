"""Simple guesses at a future residual, made from the recent ones."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.autoregression import LONGEST, REACH

# The lengths, in spans, of the mean residuals and of the mean changes in the cycle's gain.
MEAN_SPANS = (0.125, 0.5, 1, 2, 4)
GAIN_SPANS = (1, 2)
# The residual at the same phase is taken from this many earlier spans.
SPANS_BACK = 4

# A trend, the difference of two means times the horizon, is followed this many spans at most.
TREND_SPANS = 2

# The guesses, in order. RETURN is the last span's mean, times what the recursion has forgotten.
RECURSION, LAST, RETURN = 0, 1, 2
MEANS = slice(3, 3 + len(MEAN_SPANS))
GAINS = slice(MEANS.stop, MEANS.stop + len(GAIN_SPANS))
TRENDS = slice(GAINS.stop, GAINS.stop + len(MEAN_SPANS) - 1)
EARLIER = slice(TRENDS.stop, TRENDS.stop + SPANS_BACK)
GUESSES = EARLIER.stop


def rows_to_keep(span: float) -> int:
    return max(math.ceil(SPANS_BACK * span) + 2, LONGEST)


class Trail:
    """Recent residuals, with running sums that make a mean of any length one subtraction."""

    def __init__(self, residuals: Array, shapes: Array, keep: int) -> None:
        self._keep = self.end = keep
        self.rows = np.zeros((2 * keep + len(residuals), 3, residuals.shape[1]))
        self.extend(residuals, shapes)

    def newest(self, count: int) -> Array:
        """A view of the last residuals."""
        return self.rows[self.end - count : self.end, 0]

    def extend(self, residuals: Array, shapes: Array) -> None:
        """`shapes` is the cycle at those samples, less its mean and over its rms."""
        if self.end + len(residuals) > len(self.rows):
            kept = self.rows[self.end - self._keep : self.end]
            room = np.zeros((len(residuals) + self._keep, *kept.shape[1:]))
            self.rows, self.end = np.concatenate([kept, room]), self._keep
        new = self.rows[self.end - 1 : self.end + len(residuals)]
        new[1:, :2] = residuals[:, None]
        new[1:, 2] = residuals * shapes
        np.add.accumulate(new[:, 1:], axis=0, out=new[:, 1:])
        self.end += len(residuals)


class Guesser:
    """The guesses at fixed horizons."""

    def __init__(self, span: float, unrolled: Array, steps: Array) -> None:
        self._recursion = unrolled[:, np.minimum(steps, REACH) - 1]
        if (beyond := steps > REACH).any():
            # Past its reach a recursion keeps its level if it forgets nothing, and else is spent.
            holds = abs(unrolled[:, :1].sum(axis=2, keepdims=True) - 1) < 1e-9
            self._recursion[:, beyond] = holds * unrolled[:, REACH // 2 :].mean(1, keepdims=True)
        self._forgotten = 1 - self._recursion.sum(axis=2).T
        lengths = np.rint(span * np.array(MEAN_SPANS + GAIN_SPANS))
        self._lengths = np.maximum(lengths, 1).astype(np.intp)
        self._kinds = np.repeat([1, 2], [len(MEAN_SPANS), len(GAIN_SPANS)])
        self._reach = np.minimum(steps / span, TREND_SPANS)[:, None]
        back = np.ceil(steps / span) + np.arange(SPANS_BACK)[:, None]
        positions = np.minimum(steps - span * back, 0)
        self._above = np.ceil(positions).astype(np.intp)
        self._share = (self._above - positions)[:, :, None]

    def level_responses(self) -> Array:
        """(guesses, steps, channels): how each guess moves when all residuals rise by one."""
        responses = np.ones((GUESSES, *self._forgotten.shape))
        responses[RECURSION], responses[RETURN] = self._recursion.sum(axis=2).T, self._forgotten
        responses[GAINS] = responses[TRENDS] = 0
        return responses

    def guesses(self, trail: Trail, origins: Array, shapes: Array) -> Array:
        """(guesses, origins, steps, channels); `shapes` is the cycle's shape at the targets."""
        guesses = np.empty((GUESSES, *shapes.shape))
        rows, residuals, at = trail.rows, np.ascontiguousarray(trail.rows[:, 0]), origins[:, None]
        recent = residuals.take(at + np.arange(1 - self._recursion.shape[2], 1), axis=0)
        guesses[RECURSION] = (self._recursion @ np.ascontiguousarray(recent.T)).T
        guesses[LAST] = residuals[at]
        sums = rows[at, self._kinds] - rows[at - self._lengths, self._kinds]
        means = (sums / self._lengths[:, None]).transpose(1, 0, 2)[:, :, None]
        guesses[RETURN] = self._forgotten * means[MEAN_SPANS.index(1)]
        guesses[MEANS.start : GAINS.stop] = means
        guesses[GAINS] *= shapes
        guesses[TRENDS] = np.diff(means[: len(MEAN_SPANS)], axis=0) * self._reach
        above = self._above[:, None] + at
        later, share = residuals.take(above, axis=0), self._share[:, None]
        guesses[EARLIER] = later + share * (residuals.take(above - 1, axis=0) - later)
        return guesses

    def blended(self, weights: Array) -> "Blend":
        """The sum of the guesses under (guesses, steps, channels) weights, made quick to apply."""
        recursion = self._recursion * weights[RECURSION].T[:, :, None]
        recursion[:, :, -1] += weights[LAST].T
        means = weights[MEANS.start : GAINS.stop].copy()
        means[MEAN_SPANS.index(1)] += weights[RETURN] * self._forgotten
        trends = weights[TRENDS] * self._reach
        means[: len(MEAN_SPANS)] -= np.diff(trends, axis=0, prepend=0, append=0)
        means /= self._lengths[:, None, None]
        earlier = np.concatenate(
            [weights[EARLIER] * (1 - self._share), weights[EARLIER] * self._share]
        )
        # Places in a trail's flattened rows, counted from its end.
        sums = np.stack([self._kinds - 3, self._kinds - 3 * (self._lengths + 1)])
        places = 3 * (np.concatenate([self._above, self._above - 1]) - 1)
        return Blend(recursion, sums, means, places, earlier)


class Blend:
    def __init__(
        self, recursion: Array, sums: Array, means: Array, places: Array, earlier: Array
    ) -> None:
        self._recursion, self._sums, self._places = recursion, sums, places
        self._levels, self._gains = np.split(means, [len(MEAN_SPANS)])
        self._earlier = earlier if earlier.any() else None
        self.uses_shape = bool(self._gains.any())

    def of(self, trail: Trail, shapes: Array | None) -> Array:
        """(steps, channels): the residuals expected after the trail's last."""
        rows = trail.rows[: trail.end].reshape(3 * trail.end, -1)
        recent = trail.newest(self._recursion.shape[2])
        total: Array = (self._recursion @ np.ascontiguousarray(recent.T)[:, :, None])[:, :, 0].T
        ends = rows.take(self._sums, axis=0)
        sums = (ends[0] - ends[1])[:, None]
        total += np.add.reduce(self._levels * sums[: len(MEAN_SPANS)])
        if shapes is not None:
            total += np.add.reduce(self._gains * sums[len(MEAN_SPANS) :]) * shapes
        if self._earlier is not None:
            total += np.add.reduce(self._earlier * rows.take(self._places, axis=0))
        return total
