"""A plain twin of each of the estimator's kernels."""

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import expm

from streamcfsa.online.experts.parts.neighbours import NEIGHBOURS, PARTS
from streamcfsa.online.experts.replay import WATCHED
from streamcfsa.online.samples.missing import ROUNDING, bridged


def continued(rows, mean, taps, steps):
    """(rank, steps), by running each channel's recursion one sample at a time."""
    order = taps.shape[1]
    past = np.vstack([np.full((order, len(mean)), np.nan), rows])[-order:]
    path = list(bridged(past - mean))
    for _ in range(max(steps)):
        path.append(np.sum(taps * np.transpose(path[: -order - 1 : -1]), axis=1))
    return (np.array(path)[order - 1 + steps] + mean).T


def burg(series, order):
    forward, backward, taps = series, series, np.zeros(0)
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        reflection = 2 * forward @ backward / (forward @ forward + backward @ backward)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        taps = np.append(taps - reflection * taps[::-1], reflection)
    return taps


def replayed(rows, components, length, steps):
    width, parts = max(length // PARTS, 1), np.arange(min(length, PARTS))
    scores, now = (rows - rows[0]) @ components, len(rows) - 1

    def stretch(end):
        return np.array([scores[e - width + 1 : e + 1].mean(0) for e in end - width * parts])

    weights = (1 - parts / len(parts)) ** 2
    distances = {
        end: weights @ ((stretch(end) - stretch(now)) ** 2).sum(axis=1)
        for end in range(len(parts) * width, now - length // 2)
    }
    shares = {}
    for end in sorted(distances, key=distances.get):
        if all(abs(now - lag - end) > length // 4 + 1 for lag in shares):
            shares[now - end] = 1 / distances[end]
    lags = list(shares)[:NEIGHBOURS]

    def sequel(offset):
        places = [max(now + 1 - lag + (offset if offset < 0 else offset % lag), 0) for lag in lags]
        return np.average(rows[places], axis=0, weights=[shares[lag] for lag in lags])

    errors = rows[-WATCHED:] - [sequel(offset) for offset in range(-WATCHED, 0)]
    memory = np.maximum(1 - (np.diff(errors, axis=0) ** 2).sum(0) / (errors**2).sum(0), 0)
    return np.transpose([sequel(step - 1) + errors[-1] * memory**step for step in steps])


def modes(rates, weights, window, times):
    growth = np.minimum(
        np.outer(times, rates[:, 0]),
        np.outer(np.minimum(times, 2 * window), np.maximum(rates[:, 0], 0)),
    )
    waves = np.exp(growth + 1j * np.outer(times, rates[:, 1]))
    return (weights[0] + waves.view(float) @ weights[1:]).T


def pole_terms(poles, size):
    waves = np.exp(np.outer(np.arange(size), poles)).view(float).T
    return np.vstack([np.ones(size), waves, waves * (np.arange(size) / size - 0.5)])


def reading_matrix(phases, size):
    """Each row holds the weights of the nodes at one phase."""
    matrix, around = np.zeros((len(phases), size)), np.arange(-2, 4)
    lagrange = BarycentricInterpolator(around, np.eye(6))
    for row, position in zip(matrix, phases * size, strict=True):
        np.add.at(row, (int(np.floor(position)) + around) % size, lagrange(position % 1))
    return matrix


def phases(track, times):
    start, phase, rate, acceleration = track[-1]
    ahead = phase + rate * (times - start) + acceleration * (times - start) ** 2 / 2
    before = track[0, 1] + track[0, 2] * (times - track[0, 0])
    between = np.interp(times, track[:, 0], track[:, 1])
    return np.select([times >= start, times < track[0, 0]], [ahead, before], between)


def kalman_step(knot, covariance, wander, elapsed, age, offset, precision):
    """The state and its covariance. The walks' share comes from Van Loan's matrix exponential."""
    motion = np.eye(3, k=1)
    blocks = expm(np.block([[-motion, np.diag(wander)], [0 * motion, motion.T]]) * elapsed)
    moved, seen = blocks[3:, 3:].T, np.array([1, -age, age**2 / 2])
    prior = moved @ covariance @ moved.T + moved @ blocks[:3, 3:]
    gain = prior @ seen / (seen @ prior @ seen + 1 / precision)
    return moved @ knot[1:] + gain * offset, prior - np.outer(gain, seen @ prior)


def compared(values, expected, slopes, detector):
    left, lone = values - expected, detector.weights * np.sqrt(1 - detector.memory**2)
    misses, slopes = (
        np.where(np.isnan(left[:-1]), rows[1:] * lone, detector.whitened(rows))
        for rows in (left, slopes)
    )
    slopes = np.nan_to_num(slopes + 0 * misses)
    information, misses = (slopes**2).sum(axis=1), np.nan_to_num(misses)
    moment = information @ np.arange(1, len(values))
    return information.sum(), (slopes * misses).sum(), moment, (misses**2).sum()


def pooled_misses(misses, scales, weights, most):
    squares = misses**2
    others = np.nansum(squares, axis=1) - np.nanmax(squares, axis=1)
    means = others / (np.isfinite(squares).sum(axis=1) - 1)
    return np.minimum(means * scales, most) @ weights / weights.sum()


def blended(forecasts, horizons, weights, bounds, newest, steps):
    out = np.empty((len(steps), len(newest)))
    for place, channel in np.ndindex(out.shape):
        low, high = bounds[:, channel]
        values = forecasts[:, channel, place].clip(
            min(low, newest[channel]), max(high, newest[channel])
        )
        shares = np.array([np.interp(steps[place], horizons, own) for own in weights[channel]])
        order = values.argsort()
        median = values[order][shares[order].cumsum() >= 0.5 - ROUNDING][0]
        reach = shares @ abs(values - median) if len(values) > 2 else np.inf
        out[place, channel] = median + shares @ (values - median).clip(-reach, reach)
    return out


def deviations(horizons, variances, growth, steps):
    horizons = horizons[: len(variances)]
    within = np.transpose([np.interp(steps, horizons, column) for column in variances.T])
    return np.sqrt(within * np.maximum(steps[:, None] / horizons[-1], 1) ** growth)
