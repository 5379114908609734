"""What the signal itself says about its stamps: it is smoothest at the times that are true."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcfsa.model.arrays import Array

# Stamps are believed over an even grid on the evidence of this many standard deviations.
SURE = 4.0
# They are also believed if the grid makes the signal rougher by this share.
SMOOTHER = 0.4
# The signal is judged on this many rows and channels.
JUDGED_ROWS, JUDGED_CHANNELS = 20_000, 8
# Each row is predicted from this many before it,
LAGS = 8
# and the signal breaks off where that errs this many times more than elsewhere.
BREAK = 2.0
# A signal that moves by less than this share of its variance stands still.
STILL = 0.2
# Errors below this share of the signal are rounding.
ROUNDING = 1e-6


def favours_stamps(values: Array, times: Array, slots: Array, sureness: float = SURE) -> bool:
    """Whether the rows belong at their times, and not in these slots of an even grid.

    In the slots, each value misses the line through its neighbours. True stamps explain a part of
    that miss, and false ones predict a part that is not there.
    """
    values = _judged(values)
    miss, left = _miss(values, slots), _miss(values, times)
    predicted = miss - left
    before, after = (np.nansum(np.abs(each) ** 2, axis=0) / len(miss) for each in (miss, left))
    variance = np.clip(after, ROUNDING * before, before)
    weights = 1 / np.where(variance > 0, variance, np.inf)
    found = np.nansum((miss * predicted.conj()).real * weights)
    due = np.nansum(np.abs(predicted) ** 2 * weights)
    # A few rows can never be sure, but can be much smoother.
    is_smoother = 2 * found - due > SMOOTHER * len(miss) * np.count_nonzero(weights)
    return bool(is_smoother or found > max(due / 2, sureness * np.sqrt(due)))


def runs_on(values: Array, rows: Array) -> bool:
    """Whether these rows follow from those before them as well as the others do."""
    channels = _judged(values).real.T if len(values) > LAGS else ()
    ratios = [ratio for channel in channels if (ratio := _error_ratio(channel, rows))]
    return bool(ratios) and bool(np.mean(np.log(ratios)) < np.log(BREAK))


def _error_ratio(channel: Array, rows: Array) -> float | None:
    """Of the predictions' errors at these rows to those elsewhere, if the channel can tell."""
    windows = sliding_window_view(channel, LAGS + 1)
    known = np.flatnonzero(np.isfinite(windows).all(axis=1))
    windows, is_asked = windows[known], np.isin(known + LAGS, rows)
    if is_asked.all() or not is_asked.any() or not (spread := windows.std()) > 0:
        return None
    windows = (windows - windows.mean()) / spread
    weights = np.linalg.lstsq(windows[:, :-1], windows[:, -1])[0]
    errors = np.abs(windows[:, -1] - windows[:, :-1] @ weights) + ROUNDING
    return float(np.median(errors[is_asked]) / np.median(errors[~is_asked]))


def sampled_channels(values: Array, firsts: Array) -> Array:
    """Without what belongs to whole packets, such as their counters or a battery's level."""
    values = _judged(values)
    changes = np.diff(values, axis=0)
    within = changes[~np.isin(np.arange(1, len(values)), firsts)]
    is_packets = (within == within[:1]).all(axis=0) & (changes != within[:1]).any(axis=0)
    return np.asarray(values[:, ~is_packets])


def rests_between(values: Array, firsts: Array) -> bool:
    """Whether the signal moves only within the bursts, as where a solver writes only its edges."""
    changes = np.nan_to_num(np.abs(np.diff(_judged(values), axis=0)))
    between = changes[firsts[1:][firsts[1:] <= len(changes)] - 1]
    return bool((between <= ROUNDING * changes.max(axis=0)).all())


def stands_still(values: Array, firsts: Array) -> bool:
    """Whether the signal hardly moves within the bursts that begin at these rows."""
    known = np.ma.masked_invalid(_judged(values))
    bursts = np.searchsorted(firsts, np.arange(len(known)), "right") - 1
    moves = np.mean(np.abs(known - known[firsts[bursts]]) ** 2, axis=0)
    return bool(np.ma.filled(moves <= STILL * known.var(axis=0), True).all())


def _judged(values: Array) -> Array:
    return values[:JUDGED_ROWS, :: values.shape[1] // JUDGED_CHANNELS + 1]


def _miss(values: Array, times: Array) -> Array:
    steps = np.abs(np.diff(times[: len(values)]))[:, None]
    spans = steps[:-1] + steps[1:]
    share = np.divide(steps[:-1], spans, out=np.full(spans.shape, 0.5), where=spans > 0)
    return np.asarray(values[1:-1] - (1 - share) * values[:-2] - share * values[2:])
