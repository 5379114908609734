"""Telling chaos from a loose cycle, by following nearest neighbours in the stream's own past.

In chaos the closest earlier state foretells the next turn far better than the cycle does, and then
drifts off. Noise and jitter lack the first; beats, modulation and transients lack the second.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.online.gaps import bridged

# A turn is the stream's main swing, which may be a fraction of the period. It is thinned to about
# this many points. A sine's autocorrelation falls to a half in a sixth of a turn.
TURN_POINTS, FEWEST_POINTS, HALF_LIVES_PER_TURN = 24, 4, 6
# The newest turns are judged, with neighbours from a longer past.
FEWEST_TURNS, JUDGED_TURNS, PAST_TURNS = 12, 32, 128
FOLLOWED_TURNS = 5
# Each comparison may shift by this share of its lag or turn, so that jitter is no mismatch.
SLIP = 1 / 8
# Mismatches are shares of the variance. A cycle that misses by less than this is one in any case.
CLOSE_CYCLE = 0.01
# How many times better the neighbours must foretell, and how many times their error must grow.
ADVANTAGE, GROWTH, GROWTH_PER_TURN = 10.0, 4.0, 1.25
# A cycle within this factor of the neighbours does as well as they do.
AS_WELL = 3.0
ROUNDING = 1e-9


def is_chaotic(values: Array, period: float) -> bool:
    """Judged on the channel that repeats best, so that one true cycle among many is enough."""
    lag = round(period)
    if len(values) < 2 * lag or (series := _steadiest(bridged(values), lag)) is None:
        return False
    turn = min(HALF_LIVES_PER_TURN * _half_life(series), lag)
    stride = max(turn // TURN_POINTS, 1)
    turn, period = max(turn // stride, FEWEST_POINTS), period / stride
    series = series[len(series) % stride :].reshape(-1, stride).mean(axis=1)[-PAST_TURNS * turn :]
    count = min(JUDGED_TURNS, int(len(series) - period) // turn)
    if count < FEWEST_TURNS:
        return False
    starts = len(series) - turn * np.arange(count, 0, -1)
    misses = _mismatches(series, starts, turn)
    by_cycle = _closest(misses, starts - round(period), SLIP * max(turn, period))[1]
    if np.log(by_cycle).mean() < np.log(CLOSE_CYCLE):
        return False
    followed = _follow_neighbours(misses, starts, turn)
    if by_cycle[-FOLLOWED_TURNS:].max() < AS_WELL * np.median(followed[0]):
        # Whatever went before, the cycle now does as well as any neighbour.
        return False
    advantage = np.median(by_cycle[1 : 1 + followed.shape[1]] / followed[0])
    # A change of regime parts neighbours too, but at a stroke; a beat, slowly and not for long.
    steadily = np.median(followed[1:] / followed[:-1]) > GROWTH_PER_TURN
    far = np.median(followed[-1] / followed[0]) > GROWTH
    return bool(advantage > ADVANTAGE and steadily and far)


def _steadiest(values: Array, lag: int) -> Array | None:
    spread = values.std(axis=0)
    if not (moving := spread > 0).any():
        return None
    scaled = (values - values.mean(axis=0))[:, moving] / spread[moving]
    series: Array = scaled[:, (scaled[lag:] - scaled[:-lag]).var(axis=0).argmin()]
    return series


def _half_life(series: Array) -> int:
    size = fft.next_fast_len(2 * len(series), real=True)
    correlation = fft.irfft(abs(fft.rfft(series, size)) ** 2, size)
    return int(np.argmax(correlation < correlation[0] / 2))


def _mismatches(series: Array, starts: Array, turn: int) -> Array:
    """(starts, positions): the mean squared difference of the turns that begin at each."""
    turns = np.ascontiguousarray(sliding_window_view(series, turn))
    power = np.einsum("pt,pt->p", turns, turns)
    misses: Array = (power[starts, None] + power - 2 * turns[starts] @ turns.T) / turn
    # The best match lies between samples, at the bottom of a parabola.
    before, at, after = misses[:, :-2], misses[:, 1:-1], misses[:, 2:]
    dips = (at <= before) & (at < after)
    at[dips] -= (before - after)[dips] ** 2 / (8 * (before - 2 * at + after)[dips])
    return np.maximum(misses, ROUNDING)


def _closest(misses: Array, positions: Array, slip: float) -> tuple[Array, Array]:
    """For each row, where near its position the mismatch is least, and that mismatch."""
    reach, rows = int(slip) + 1, np.arange(len(positions))
    tried = (positions[:, None] + np.arange(-reach, reach + 1)).clip(0, misses.shape[1] - 1)
    best = tried[rows, misses[rows[:, None], tried].argmin(axis=1)]
    return best, misses[rows, best]


def _follow_neighbours(misses: Array, starts: Array, turn: int) -> Array:
    """(turns ahead, starts but the newest few): how far each one's nearest neighbour then is."""
    followable = misses[:-FOLLOWED_TURNS, : -FOLLOWED_TURNS * turn]
    apart = abs(np.arange(followable.shape[1]) - starts[:-FOLLOWED_TURNS, None]) > 0.75 * turn
    neighbours, followed = np.where(apart, followable, np.inf).argmin(axis=1), []
    for ahead in range(1, FOLLOWED_TURNS + 1):
        neighbours, miss = _closest(misses[ahead:], neighbours + turn, SLIP * turn)
        followed.append(miss)
    return np.array(followed)
