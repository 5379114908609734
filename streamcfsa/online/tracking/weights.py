"""Moves the weights, sample by sample, toward the experts that are coping with a surprise.

These are exponential weights with a fixed share (Herbster and Warmuth, Machine Learning 32, 1998),
on the logarithm of the squared error. They look back only a few samples, so that a block gives just
what its samples would one by one, and costs no more than one of them.
"""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Tracker
from streamcfsa.online.fit import Intervals, Model
from streamcfsa.online.samples.missing import CHANCE, ROUNDING
from streamcfsa.online.samples.recent import Recent
from streamcfsa.online.tracking.blending import Blend
from streamcfsa.online.tracking.intervals import IntervalTracker
from streamcfsa.runtime.jit import kernel

# The experts are tried on the newest so many samples: at every so many, or in a surprise at each.
TRIAL, STRIDE = 3, 6
STEPS = np.arange(1, TRIAL + 1)
# Every expert starts with this share, so that one that had no weight can take over. An understudy
# gets more, since its errors do not grow beyond the trial as a recursion's do.
SHARE, UNDERSTUDY_SHARE = 0.1, 0.5
# The moved weights must do this many times better in the trial.
MARGIN = 2.0
# One channel's verdict on an expert counts for no more than this ratio of squared errors.
HARSHEST = 1e3


class MovingWeights:
    def __init__(self, model: Model, calm: Blend, in_use: dict[int, Tracker]) -> None:
        """`in_use` are the trackers of the `calm` blend, by their places in the model."""
        self._model, self._calm, self._in_use = model, calm, in_use
        found, rank = model.intervals, model.coordinates.rank
        typical = found.variances if found.typical is None else found.typical
        spread = IntervalTracker(Intervals(typical, found.growth, found.tails), np.ones(rank))
        horizons = model.horizons.clip(TRIAL, 2**53).astype(np.int64)
        # A far horizon's experts may well miss a short trial by more than the near ones do.
        usual = spread.variances_at(horizons) + ROUNDING**1.5
        self._usual = np.sqrt(usual * usual[0])
        self._checked, self._moved, self._is_surprised = -1, -1, False
        self._reserve: Reserve | None = None

    def blend_at(self, recent: Recent) -> Blend:
        """The blend to forecast with from the newest of these samples."""
        if (check := recent.stop - recent.stop % STRIDE) != self._checked:
            self._checked, first = check, check - TRIAL - recent.start
            self._is_surprised = first > 0 and surprises(
                recent.series,
                first,
                _tried(self._calm, recent, check),
                self._calm.weights,
                self._usual,
            )
        if not self._is_surprised:
            return self._calm
        reserve = self._reserve = self._reserve or Reserve(self._model, self._in_use)
        if self._moved != recent.stop:
            self._moved = recent.stop
            move(
                recent.series, recent.end - TRIAL, _tried(reserve.blend, recent, recent.stop),
                self._usual, reserve.prior, reserve.shares, reserve.losses, reserve.blend.weights,
            )  # fmt: skip
        return reserve.blend


class Reserve:
    """All that can take over: the experts in use, and any tracker that keeps no state."""

    def __init__(self, model: Model, in_use: dict[int, Tracker]) -> None:
        # Those in use may leave channels out, so new ones are made where that needs no past.
        made = [expert.tracker() for expert in model.experts]
        own = [in_use.get(place) if new.listens else new for place, new in enumerate(made)]
        offered = [*own, *(expert.understudy() for expert in model.experts)]
        trackers = [tracker for tracker in offered if tracker]
        weights = np.concatenate([model.weights, 0 * model.weights], axis=2)
        weights = weights[..., [bool(tracker) for tracker in offered]].transpose(1, 2, 0)
        self.prior = np.broadcast_to(weights, (model.coordinates.rank, *weights.shape[1:])).copy()
        able = np.logical_or(self.prior.any(axis=2), [not each.listens for each in trackers])
        self.shares = able * np.array(
            [SHARE if each in own else UNDERSTUDY_SHARE for each in trackers]
        )
        self.losses = np.empty((len(able) + 1, len(trackers)))
        self.blend = Blend(model, trackers, self.prior.copy(), asks_all=True)


def _tried(blend: Blend, recent: Recent, stop: int) -> Array:
    """The (trackers, rank, TRIAL) forecasts of the samples before `stop`."""
    now = recent.stop
    recent.rewind(stop - TRIAL)
    trials = blend.parts(recent, STEPS, asks_all=True)
    recent.rewind(now)
    return trials


@kernel("f8(f8[:, ::1], i8, f8[:, :, ::1], f8[:, :, ::1], i8, i8)")
def _loss(
    series: Array, first: int, trials: Array, weights: Array, channel: int, knot: int
) -> float:
    """The mean square error of the trials under one channel's weights at one horizon."""
    total, seen = 0.0, ROUNDING
    for step in range(TRIAL):
        miss = series[channel, first + step]
        if not np.isnan(miss):
            for expert in range(len(trials)):
                weight = weights[min(channel, len(weights) - 1), expert, knot]
                miss -= weight * trials[expert, channel, step] if weight else 0.0
            total, seen = total + miss * miss, seen + 1
    return total / seen


@kernel("b1(f8[:, ::1], i8, f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1])")
def surprises(series: Array, first: int, trials: Array, weights: Array, usual: Array) -> bool:
    """Whether any horizon's weights miss the columns from `first` on by far more than is usual."""
    for knot in range(len(usual)):
        excess = 0.0
        for channel in range(len(series)):
            excess += _loss(series, first, trials, weights, channel, knot) / usual[knot, channel]
        if excess > CHANCE * len(series):
            return True
    return False


@kernel(
    "void(f8[:, ::1], i8, f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1],"
    " f8[:, :, ::1])"
)
def move(
    series: Array, first: int, trials: Array, usual: Array, prior: Array, shares: Array,
    losses: Array, out: Array,
) -> None:  # fmt: skip
    """Write (rank, experts, horizons) weights, from the trials on the columns from `first` on.

    A fault seldom keeps to one channel, so each is judged by its own errors and by those of all.
    The weights move as far as their gain in the trial is large beside the `usual` variance.
    """
    rank, experts = len(series), len(trials)
    losses[rank] = 0.0
    for channel in range(rank):
        least = np.inf
        for expert in range(experts):
            loss = ROUNDING**2
            for step in range(TRIAL):
                seen = series[channel, first + step]
                loss += 0.0 if np.isnan(seen) else (trials[expert, channel, step] - seen) ** 2
            losses[channel, expert] = loss if shares[channel, expert] and loss > 0 else np.inf
            least = min(least, losses[channel, expert])
        for expert in range(experts):
            losses[channel, expert] /= least
            losses[rank, expert] += math.log(min(losses[channel, expert], HARSHEST)) / rank
    for expert in range(experts):
        shared = math.exp(-losses[rank, expert])
        for channel in range(rank):
            losses[channel, expert] = shared / math.sqrt(losses[channel, expert])
    for channel in range(rank):
        for knot in range(len(usual)):
            total = 0.0
            for expert in range(experts):
                start = prior[channel, expert, knot] + shares[channel, expert]
                out[channel, expert, knot] = start * losses[channel, expert]
                total += out[channel, expert, knot]
            for expert in range(experts):
                out[channel, expert, knot] /= total
            gain = _loss(series, first, trials, prior, channel, knot)
            gain -= MARGIN * _loss(series, first, trials, out, channel, knot)
            share = 1 / (1 + (usual[knot, channel] / (CHANCE * gain)) ** 2) if gain > 0 else 0.0
            for expert in range(experts):
                before = prior[channel, expert, knot]
                moved = share * (out[channel, expert, knot] - before) if share else 0.0
                out[channel, expert, knot] = before + moved
