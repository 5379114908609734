"""A plain twin of each of the detector's kernels, for one channel with no gap and no glitch."""

import numpy as np
from scipy.signal import lfilter

from streamcfsa.online.detecting import gauges as g
from streamcfsa.online.detecting import profiles as p
from streamcfsa.online.detecting import records as r


def faded(values, span):
    return lfilter([1 / span], [1, 1 / span - 1], values)


def following(values, span):
    """The mean so far, until it spans that many."""
    level, levels = 0.0, []
    for count, value in enumerate(values, 1):
        levels.append(level := level + (value - level) / min(count, span))
    return np.array(levels)


def gauged(values):
    """Each value's offset from the level before it, and the size before it."""
    offsets = np.append(0, values[1:] - following(values, g.MEMORY)[:-1])
    sizes = following(abs(np.append(offsets[1], offsets[1:])), g.MEMORY)
    return offsets, np.append(g.SMALLEST, sizes[:-1])


def lattice_errors(values, order):
    """Stage by stage over the whole stream, where the kernel goes sample by sample."""
    forward = backward = values
    for stage in range(order):
        earlier, reflections = np.append(0, backward[:-1]), np.zeros(len(values))
        product = power = 0.0
        for age, (ahead, behind) in enumerate(zip(forward, earlier, strict=True)):
            reflections[age] = product / power if power else 0
            if age >= g.SAMPLES_A_STAGE * stage:
                kept = 1 - max(2 / (age + 2), 1 / g.MEMORY)
                product = kept * product + 2 * ahead * behind
                power = kept * power + ahead**2 + behind**2 + g.RESOLUTION**4
        forward, backward = forward - reflections * earlier, earlier - reflections * forward
    return forward


def energies(errors, sizes):
    usual, squares = 0.0, []
    for age, (error, least) in enumerate(zip(abs(errors), g.RESOLUTION * sizes, strict=True)):
        squares.append((error / (usual + least)) ** 2)
        capped = min(error, g.FAR * (usual + least))
        usual += max(2 / (age + 2), 1 / g.MEMORY) * (capped - usual)
    found = np.column_stack([faded(squares, span) for span in g.SPANS])
    return np.maximum(found - g.DISCOUNTS, g.LEAST_ENERGY)


def left_profile(values, lags):
    padded, count = np.append(np.zeros(p.NEAREST + lags), values), len(values)
    squares = [(values - padded[lags - lag :][:count]) ** 2 for lag in range(lags)]
    is_reached = np.arange(lags)[:, None] <= np.maximum(np.arange(count) - p.NEAREST, 0)
    return np.where(is_reached, faded(squares, p.WINDOW), np.inf).min(axis=0)


def distances(values, sizes, lags):
    steps = np.diff(values, prepend=0)
    least = (g.RESOLUTION * sizes) ** 2 + g.SMALLEST**2
    envelopes = (faded(d**2 + least, p.ENVELOPE_SPAN) for d in (steps, np.diff(steps, prepend=0)))
    signals, columns = [values, *map(np.log, envelopes)], []
    for source, stride in zip(p.SOURCES, p.STRIDES, strict=True):
        triangle = np.convolve(np.ones(stride), np.ones(stride)) / stride**2
        slow = lfilter(triangle, 1, signals[source])[stride - 1 :: stride]
        found = left_profile(slow - following(slow, p.LEVEL_SPANS[source]), lags)
        held = np.append(np.zeros(stride - 1), np.repeat(found, stride))[: len(values)]
        columns.append(held + (p.FLOORS[source] * (sizes if source == p.WAVE else 1)) ** 2)
    return np.column_stack(columns)


def calm_scores(measures, wait):
    """For (time, measures) that never alarm."""
    scores = np.zeros_like(measures)
    for m, span in enumerate(r.MEASURE_SPANS):
        stretch = max(2 * span, r.SHORTEST_STRETCH)
        for age in range(r.FEWEST_STRETCHES * stretch, len(measures), stretch):
            covered = min((1 - r.FORGOTTEN) * age, max(wait, r.FEWEST_STRETCHES * stretch))
            first = (int(np.ceil((age - covered) / stretch)) - 1) * stretch
            ratios = measures[age : age + stretch, m] / measures[first:age, m].max()
            margin = r.MARGIN * (wait / covered) ** r.GROWTHS[m]
            scores[age : age + stretch, m] = ratios ** r.POWERS[m] / margin
    return scores.max(axis=1)
