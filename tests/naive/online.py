"""A plain twin of each of the estimator's kernels."""

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import expm

from streamcfsa.online.experts.parts import curvature
from streamcfsa.online.experts.parts.neighbours import NEIGHBOURS, PARTS
from streamcfsa.online.experts.replay import WATCHED
from streamcfsa.online.fitting.combiner import SMALLEST_WEIGHT
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, bridged, held
from streamcfsa.online.tracking import weights as moving


def continued(rows, mean, taps, steps):
    """(rank, steps), by running each channel's recursion one sample at a time."""
    order = taps.shape[1]
    past = np.vstack([np.full((order, len(mean)), np.nan), rows])[-order:]
    path = list(bridged(past - mean))
    for _ in range(max(steps)):
        path.append(np.sum(taps * np.transpose(path[: -order - 1 : -1]), axis=1))
    return (np.array(path)[order - 1 + steps] + mean).T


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


def continued_across(rows, known, across, steps):
    """`known` has a row for each of `rows`, and for each step."""
    (rank, order, _), seen = across.taps.shape, len(rows)
    path = np.hstack([np.full((len(known), rank), np.nan), known[:, list(across.inputs)]])
    path[:seen, :rank], path[:-1, rank:] = rows, path[1:, rank:].copy()
    first = seen - order + np.append(np.isnan(rows[-order:]).any(axis=1), True).argmax()
    path = (path - across.mean)[first - order :]
    path[:order] = held(np.vstack([0 * across.mean, path[:order]]))[1:]
    for time in range(order, len(path)):
        values = np.tensordot(across.taps, path[time - order : time], 2)
        path[time, :rank] = np.where(np.isnan(path[time, :rank]), values, path[time, :rank])
    return (path[seen - first + order - 1 + steps] + across.mean)[:, :rank].T


def lagged_gram(values, sound, order):
    ends = [end for end in range(order, len(values)) if sound[end - order : end + 1].all()]
    windows = np.array([values[end - order : end + 1][::-1].ravel() for end in ends])
    return windows.T @ windows


def burg(runs, order):
    forward, backward, taps = runs, runs, np.zeros(0)
    for _ in range(order):
        forward, backward = [run[1:] for run in forward], [run[:-1] for run in backward]
        ahead, behind = np.concatenate(forward), np.concatenate(backward)
        reflection = 2 * ahead @ behind / (ahead @ ahead + behind @ behind)
        pairs = list(zip(forward, backward, strict=True))
        forward = [f - reflection * b for f, b in pairs]
        backward = [b - reflection * f for f, b in pairs]
        taps = np.append(taps - reflection * taps[::-1], reflection)
    return taps


def curved_shares(means, width, axes, lags):
    def stretch(lag):
        return axes @ means[:, means.shape[1] - 1 - lag - width * np.arange(PARTS)].ravel()

    offsets = np.array([stretch(lag) - stretch(0) for lag in lags])
    typical = (sizes := np.linalg.norm(offsets, axis=1)).mean()
    weights = np.exp(-((sizes / typical) ** 2))
    one, other = np.tril_indices(curvature.BENT_AXES)
    terms = np.hstack([offsets, offsets[:, one] * offsets[:, other] / typical])
    centre = (weights := weights / weights.sum()) @ terms
    gram = (terms - centre).T * weights @ (terms - centre)
    gram += (
        curvature.RIDGE * (np.trace(gram) + curvature.RIDGE * centre @ centre) * np.eye(len(gram))
    )
    return weights * (1 - (terms - centre) @ np.linalg.solve(gram, centre))


def rephased(rows, waveform, rate, ages, steps):
    """By trying every phase. `waveform` gives (phases, rank) values about a mean of zero."""

    def fitted(phase):
        shapes, seen = waveform(phase - rate * ages), rows[-1 - ages]
        sizes = np.maximum(np.sum(shapes * seen, axis=0), 0) / np.sum(shapes**2, axis=0)
        return np.sum((seen - sizes * shapes) ** 2), phase, sizes

    _, phase, sizes = min(map(fitted, np.arange(1024) / 1024), key=lambda fit: fit[0])
    return (sizes * waveform(phase + rate * steps)).T


def trial_losses(seen, trials, weights):
    """(rank, horizons), for (rank, steps) values and (rank, experts, horizons) weights."""
    return np.nanmean((np.einsum("ecs,cek->cks", trials, weights) - seen[:, None]) ** 2, axis=2)


def moved_weights(seen, trials, usual, prior, shares):
    losses = np.where(shares, np.nansum((trials - seen) ** 2, axis=2).T, np.inf)
    losses /= losses.min(axis=1, keepdims=True)
    merits = np.exp(-np.log(np.minimum(losses, moving.HARSHEST)).mean(axis=0)) / np.sqrt(losses)
    after = (prior + shares[..., None]) * merits[..., None]
    after /= after.sum(axis=1, keepdims=True)
    gain = trial_losses(seen, trials, prior) - moving.MARGIN * trial_losses(seen, trials, after)
    share = (gain > 0) / (1 + (usual.T / (CHANCE * gain)) ** 2)
    return prior + share[:, None] * (after - prior)


def on_simplex(gram, seated):
    active = np.flatnonzero(seated)
    while True:
        found = np.linalg.solve(gram[np.ix_(active, active)], np.ones(len(active)))
        if not (light := (found := found / found.sum()) < SMALLEST_WEIGHT).any():
            return np.bincount(active, found, len(seated))
        sizes = np.where(light, found * np.sqrt(gram.diagonal()[active]), np.inf)
        active = np.delete(active, sizes.argmin())


def tallied(column):
    column = column[~np.isnan(column)]
    (least, second), (pile, beside) = (part[:2] for part in np.unique(column, return_counts=True))
    arrivals = np.count_nonzero((column[1:] == least) & (column[:-1] > least))
    return least, second, pile, beside, arrivals, column[-1] > least
