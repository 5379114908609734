"""The even grid that some stamps suggest: its step, its start, and each row's slot on it."""

import math

import numpy as np

from streamcfsa.files.time import levels
from streamcfsa.files.time.resampling import LONG_STEP, ORDINARY
from streamcfsa.files.time.smoothness import SURE
from streamcfsa.model.arrays import Array

# Stamps within this share of a step of an even grid are on it...
EXACT = 0.01
# ...and within this share may be only jittered; one lost row puts a stamp off by a half.
JITTER = 0.3
# A fitted grid's end is uncertain by this share of the stamps' scatter.
STEP_DOUBT = 0.05
# The fitted grid itself errs by up to this share of a quantum.
ROUNDING_SLACK = 0.15
# A pause of more steps than this need not end on the grid: the logger may have restarted.
SHORT_GAP = 4
# This many equal long steps in a row are a slower rate, not lost rows.
RATE_CHANGE = 20


def centred_start(start: float, times: Array, slots: Array, step: float) -> float:
    """Where all the stamps before any long pause put the first, which jitters as they do."""
    pauses = np.flatnonzero(np.diff(slots) > SHORT_GAP)
    strays = (times - step * slots)[: pauses[0] + 1 if len(pauses) else None]
    shift, doubt = float(strays.mean()), SURE * strays.std() / math.sqrt(len(strays))
    if abs(shift) <= max(doubt, EXACT * step) or are_rounded(strays, quantum(times, start)):
        return start
    return round(start + shift, -math.floor(math.log10(2 * doubt)))


def are_rounded(strays: Array, quantum: float) -> bool:
    """Rounded stamps stray from an even grid by one quantum in all. So do regular gaps."""
    return bool(np.ptp(strays) <= (1 + ROUNDING_SLACK) * quantum)


def quantum(times: Array, start: float) -> float:
    """The coarsest step to which stamps may be rounded: a clock's tick, or a last digit."""
    steps = np.diff(times)
    tick = steps[steps > 0].min()
    stamps = np.abs(times + start)
    decade = 10.0 ** np.floor(np.log10(stamps.max()))
    largest = stamps[stamps >= decade * (1 - 1e-12)]
    digits = (decade / 10.0**place for place in range(12))
    # A stamp or two in a new decade may be round by chance.
    digit = next((d for d in digits if d <= steps.max() * 1.01 and _are_multiples(largest, d)), 0)
    return float(max(digit, tick * _are_multiples(steps, tick)))


def slots_with_gaps(steps: Array) -> Array | None:
    step = np.quantile(steps, 0.25)
    if not steps.min() > step / 2:
        return None
    step = steps[steps < 1.5 * step].mean()
    counts = np.round(steps / step)
    short = counts <= SHORT_GAP
    step = steps[short].sum() / counts[short].sum()
    counts = np.round(steps / step)
    drift = np.cumsum(np.where(short, steps - step * counts, 0))
    # Each long pause hides the jitter of the stamps at its ends.
    allowed = 2 * JITTER * step * math.sqrt(1 + np.sum(~short))
    if (
        counts.min() < 1
        or counts.max() == 1
        or not np.ptp(drift) <= allowed
        or _changes_rate(counts)
    ):
        return None
    return np.concatenate([[0], np.cumsum(counts)])


def _changes_rate(counts: Array) -> bool:
    alike = np.cumsum((counts[1:] == counts[:-1]) & (counts[1:] > 1))
    return bool((alike[RATE_CHANGE:] - alike[:-RATE_CHANGE] == RATE_CHANGE).any())


def plainest_step(slots: Array, times: Array, unit: float) -> float:
    """The step or the rate with the fewest digits that the stamps cannot tell from theirs."""
    step = fitted_step(slots, times)
    doubt = STEP_DOUBT * np.ptp(times - step * slots) / slots[-1]
    for digits in range(16):
        plain = [float(f"{step:.{digits}e}")]
        if 1e-12 < step * unit < 1:
            plain.append(1 / unit / float(f"{1 / step / unit:.{digits}e}"))
        if near := [each for each in plain if abs(each - step) <= doubt]:
            return near[0]
    return step


def natural_step(times: Array, unit: float) -> float:
    """The longest ordinary step, which a solver found short enough, unless it keeps a rate."""
    rows, steps = np.arange(len(times)), np.diff(times)
    steps = steps[steps > 0]
    if np.ptp(times - (step := plainest_step(rows, times, unit)) * rows) < (1 - EXACT) * step:
        return step
    short = np.quantile(steps, 0.1)
    if np.mean(np.abs(steps / short - 1) < EXACT) > 0.1:  # a fixed rate, for part of the time
        return float(max(short, steps.mean() / LONG_STEP))
    return levels.round_down(min(np.quantile(steps, ORDINARY), LONG_STEP * steps.mean()))


def fitted_step(slots: Array, times: Array) -> float:
    centred = slots - slots.mean()
    return float(centred @ times / (centred @ centred))


def _are_multiples(values: Array, unit: float) -> bool:
    return bool(np.abs(values / unit - np.round(values / unit)).max(initial=0) < EXACT)
