"""Finds the lags at which an input reaches a sensor: the delay, and how long it rings."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import median_filter
from scipy.special import chdtri

from streamcfsa.control.learning.lines import MEDIAN_SQUARE
from streamcfsa.control.settings import LONGEST_PATH
from streamcfsa.model.arrays import Array

# Lags are searched in blocks of these lengths, with this chance of a false find in each block.
BLOCKS, FALSE_FIND = (2, 8, 32, 128), 1e-7
# A span reaches so many lags before and beyond what was found, and further by this share of itself.
EARLIER, LATER, TAIL = 4, 16, 0.3
# An input's tones come and go, so it is whitened anew in each stretch this long, with so many lags.
STRETCH, WHITENING = 192, 20
# These lags are tried unseen: an actuator's until others are found, since a short record shows
# little; and a reference's always, since what it shows is partly in the sensor's whitening already.
FIRST_LAGS = range(1, 32)
# Nor does so short a record show a tail, which is then tried for so many lags.
SHORT_RECORD, SHORT_RINGING = 1200, 160


def lag_scores(errors: Array, inputs: Array) -> Array:
    """The errors' correlation with each input's innovations at each lag, as χ² of one degree."""
    reach = min(LONGEST_PATH, len(errors) - LATER)
    size, fresh = fft.next_fast_len(len(errors) + reach, real=True), _innovations(inputs)
    sums, variances = (
        fft.irfft(fft.rfft(errors**power, size) * fft.rfft(fresh**power, size).conj(), size)
        for power in (1, 2)
    )
    variances = variances.clip(0) + 1e-6 * variances.max(axis=1, keepdims=True) + 1e-300
    scores: Array = (sums**2 / variances)[:, :reach]
    # A tone that is left in both raises the scores at every lag.
    return scores / np.maximum(np.median(scores, axis=1, keepdims=True) / MEDIAN_SQUARE, 1)


def widened(
    spans: Sequence[range], scores: Array, actuators: int, longest: int | None, rows: int
) -> list[range]:
    """The actuators come first, and share a span: they mostly reach a sensor together."""
    own = _around(spans[:actuators], scores[:actuators, :longest]) or FIRST_LAGS
    if rows < SHORT_RECORD:
        own = range(own.start, max(own.stop, own.start + SHORT_RINGING))
    found = [own] * actuators
    for at in range(actuators, len(spans)):
        found.append(_around([FIRST_LAGS, spans[at]], scores[[at], : scores.shape[1] // 2]))
    bounds = [longest or scores.shape[1]] * actuators + [scores.shape[1]] * (len(spans) - actuators)
    found = with_margins(found, actuators)
    return [
        range(span.start, min(span.stop, most)) for span, most in zip(found, bounds, strict=True)
    ]


def with_margins(spans: Sequence[range], actuators: int) -> list[range]:
    """A reference's first lag is 1, since an input can answer it no sooner."""
    return [
        range(max(span.start - EARLIER, at >= actuators), span.stop + LATER + int(TAIL * len(span)))
        if span
        else span
        for at, span in enumerate(spans)
    ]


def affordable(spans: Sequence[range], room: float, actuators: int) -> tuple[range, ...]:
    """Cut to `room` lags in all. The actuators keep half, since stability rests on them."""
    own, theirs = sum(map(len, spans[:actuators])), sum(map(len, spans[actuators:]))
    shares = [min(room / max(own + min(theirs, room / 2), 1), 1)] * actuators
    shares += [(room - shares[0] * own) / max(theirs, 1)] * (len(spans) - actuators)
    return tuple(span[: int(share * len(span))] for share, span in zip(shares, spans, strict=True))


def hull(lags: Array) -> range:
    return range(lags.min(), lags.max() + 1) if len(lags) else range(0)


def _around(spans: Sequence[range], scores: Array) -> range:
    """A faint tail counts near what is known. Far off, only a peak does: a tone makes a plateau."""
    ends = [end for span in spans if span for end in (span.start, span.stop - 1)]
    power = scores.mean(axis=0)
    level = median_filter(power, BLOCKS[-1], mode="reflect") / MEDIAN_SQUARE
    ends += _hits(power / level.clip(1), len(scores), BLOCKS[:2])
    if ends:
        near = 2 * max(ends) - min(ends) + BLOCKS[-1]
        ends += [end for end in _hits(power[:near], len(scores), BLOCKS) if end > min(ends)]
    return hull(np.array(ends))


def _hits(power: Array, inputs: int, blocks: Sequence[int]) -> list[int]:
    """The middles of the first and the last block of each length that stand out."""
    sums = np.append(0, np.cumsum(inputs * power))
    ends: list[int] = []
    for block in blocks:
        hits = np.flatnonzero(sums[block:] - sums[:-block] > chdtri(block * inputs, FALSE_FIND))
        ends += (hits[[0, -1]] + block // 2).tolist() if len(hits) else []
    return ends


def _innovations(inputs: Array) -> Array:
    fresh, before = np.zeros_like(inputs), -inputs.shape[1] % STRETCH
    for row, signal in zip(fresh, inputs, strict=True):
        rows = sliding_window_view(np.pad(signal, (before + WHITENING, 0)), WHITENING + 1)
        rows = rows.reshape(-1, STRETCH, WHITENING + 1).copy()
        gram = rows.swapaxes(1, 2) @ rows
        gram += (1e-12 * gram[:, -1:, -1:] + 1e-300) * np.eye(WHITENING + 1)
        weights = np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:])
        row[:] = (rows[:, :, -1:] - rows[:, :, :-1] @ weights).ravel()[before:]
    return fresh
