"""Keeps faults, outliers and earlier regimes out of a fit."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.evidence import span_of
from streamcfsa.online.gaps import average, between, extent, zeroed

# A cycle is foreign when it differs from its successor by this many times the usual variance.
FOREIGN = 40.0
# The usual difference is that of this many newest cycles.
USUAL_CYCLES, FEWEST_NEWER = 16, 3
# Squared differences below this share of the squared range are rounding error.
ROUNDING = 1e-24
# A step of this share of the half range is an edge, if fewer than this share of steps are.
EDGE, RARE = 0.5, 0.1
# An outlier lies this many times further from its counterparts than 19 samples in 20 do.
OUTLIER = 5.0
# The share of a cycle by which the counterparts may be out of step.
SLACK = 0.015
# A spike lies this many ranges outside the range of seven values in eight.
SPIKE_RANGES = 3.0
# Without a cycle, the past ends where it lies this many of the recent half ranges away.
FAR_RANGES = 30.0


def foreign_rows(values: Array, period: float) -> Array:
    """The rows of cycles unlike the present one.

    Walking back from the newest cycle that agrees with its predecessor, each cycle is compared
    with the last one kept. So slow change is followed, a fault is stepped over, and whatever
    came before a lasting change is left out.
    """
    span = span_of(period)
    count = math.ceil(len(values) / span)
    length = math.floor(span)
    starts = len(values) - length - span * np.arange(count)
    cycles = between(values, starts[:, None] + np.arange(length))
    if count < 4:
        return np.zeros(len(values), bool)
    # An edge that falls between two samples slips from one to the next now and then.
    jumps = abs(np.diff(cycles, axis=1, prepend=cycles[:, -1:])) > EDGE
    if jumps.mean() < RARE:
        cycles[jumps | np.roll(jumps, -1, axis=1)] = np.nan
    steps = average((cycles[1:] - cycles[:-1]) ** 2, axis=1, empty=np.nan)
    newest = np.sort(steps[:USUAL_CYCLES], axis=0)
    rank = np.maximum((~np.isnan(newest)).sum(axis=0) - 1, 0) * 3 // 5
    usual = zeroed(newest[rank, np.arange(len(rank))]) + ROUNDING
    # A sudden change stands out from all newer cycles, even while they are the minority.
    newer = np.fmax.accumulate(steps)[:-1] + ROUNDING
    usuals = np.tile(usual, (count, 1))
    usuals[FEWEST_NEWER:-1] = np.fmin(usual, newer[FEWEST_NEWER - 1 :])
    agrees = ~(average(steps / usuals[:-1], axis=1) > FOREIGN)
    kept = np.zeros(count, bool)
    reference = int(agrees.argmax())
    kept[reference] = True
    for cycle in range(reference):
        distance = average((cycles[cycle] - cycles[reference]) ** 2, empty=np.nan)
        kept[cycle] = average(distance / usual) <= FOREIGN
    for cycle in range(reference + 1, count):
        if reference == cycle - 1 and not np.isnan(steps[reference]).all():
            kept[cycle] = agrees[reference]
        else:
            distance = average((cycles[cycle] - cycles[reference]) ** 2, empty=np.nan)
            kept[cycle] = average(distance / usuals[reference]) <= FOREIGN
        if kept[cycle] and not np.isnan(cycles[cycle]).all():
            reference = cycle
    foreign: Array = ~kept[(np.arange(len(values))[::-1] / span).astype(np.intp)]
    return foreign


def outliers(values: Array, phases: Array) -> Array:
    """Values far outside those at the same phase of two other cycles."""
    if phases[-1] - phases[0] < 3:
        return np.zeros(values.shape, bool)
    before = np.where(phases - 1 < phases[0], phases + 2, phases - 1)
    after = np.where(phases + 1 > phases[-1], phases - 2, phases + 1)
    rows = np.interp([before, after], phases, np.arange(len(phases)))
    # Their neighbours count too, so that an edge or a pulse that comes early is no outlier.
    slack = SLACK * len(phases) / (phases[-1] - phases[0])
    rows = np.concatenate([np.rint(rows), np.floor(rows - slack), np.ceil(rows + slack)])
    others = values.take(rows.astype(np.intp), axis=0, mode="clip")
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    beyond = np.maximum(low - values, values - high) - (high - low)
    sample = slice(None, None, len(values) // 512 + 1)
    usual = np.sort(zeroed(abs(values[sample] - others[0, sample])), axis=0)
    found: Array = beyond > OUTLIER * usual[len(usual) * 19 // 20] + ROUNDING**0.5
    return found


def without_spikes(values: Array) -> Array | None:
    """With the few values that lie far outside their channel's range missing; None if none do."""
    ranked = np.sort(values[:: len(values) // 128 + 1], axis=0)
    last, channels = np.maximum((~np.isnan(ranked)).sum(axis=0) - 1, 0), np.arange(values.shape[1])
    low, high = ranked[last // 16, channels], ranked[last - last // 16, channels]
    margin = np.where(high > low, SPIKE_RANGES * (high - low), np.inf)
    spikes = (values < low - margin) | (values > high + margin)
    return np.where(spikes, np.nan, values) if spikes.any() else None


def calm_start(values: Array) -> int:
    """The first row after the last one that is far from all the newest quarter."""
    middle, reach = extent(values[-(len(values) // 4 + 2) :])
    far = np.flatnonzero((abs(values - middle) > FAR_RANGES * reach)[:, reach > 0].any(axis=1))
    return int(far[-1]) + 1 if len(far) else 0
