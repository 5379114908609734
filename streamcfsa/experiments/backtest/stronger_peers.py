"""Peers that look across channels, or allow for curved dynamics. They too are told nothing.

Each takes (time, channels) values of unit spread, and chooses its settings on the newest of them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from streamcfsa.experiments.backtest.baselines import last_value
from streamcfsa.experiments.backtest.origins import Method
from streamcfsa.experiments.backtest.peers import on_recent
from streamcfsa.model.arrays import Array

ROWS, FEWEST_ROWS = 4096, 48
# Ridges, as shares of the mean eigenvalue.
PENALTIES = np.logspace(-10, 1, 12)
MOST_REGRESSORS = 400
# A state is the last so many samples of a few principal channels, in so many dimensions.
REACHES, PRINCIPAL_CHANNELS, DIMENSIONS = (4, 16, 64), 8, 16
BUMPS, NEIGHBOURHOODS, TRIALS = 256, (40, 200), 32
# Variants are tried at up to so many horizons, and weighted by this power of their errors.
PROBES, SHARPNESS = 5, -4


def vector_autoregression(past: Array, horizon: int) -> Array:
    """Each equation's order and ridge are those of least generalised cross-validation.

    Golub, Heath and Wahba, Technometrics 21 (1979).
    """
    channels = past.shape[1]
    most = int(np.clip(min(MOST_REGRESSORS, len(past) // 4) // channels, 1, 128))
    lagged = np.hstack([past[most - lag : len(past) - lag] for lag in range(1, most + 1)])
    steps = np.diff(past[most - 1 :], axis=0)
    gram, moments, total = lagged.T @ lagged, lagged.T @ steps, np.sum(steps**2, axis=0)
    taps, least = np.zeros(moments.shape), np.full(channels, np.inf)
    for size in channels * np.unique(np.maximum(most >> np.arange(7), 1)):
        powers, axes = _spectrum(gram[:size, :size])
        turned = axes.T @ moments[:size]
        for ridged in powers + PENALTIES[:, None] * powers.mean():
            left = abs(total - (2 - powers / ridged) / ridged @ turned**2)
            score = left / max(len(steps) - np.sum(powers / ridged), 1) ** 2
            better, least = score < least, np.minimum(score, least)
            taps[:size, better] = axes @ (turned[:, better] / ridged[:, None])
    state, forecast = past[: -most - 1 : -1].ravel(), np.empty((horizon, channels))
    for row in forecast:
        row[:] = _bounded(state[:channels] + state @ taps, abs(past[-most:]).max())
        state = np.append(row, state[:-channels])
    return forecast


def kernel_ridge(past: Array, horizon: int) -> Array:
    """Ridge regression on the newest samples, and on Gaussian bumps around some earlier states.

    Poggio and Girosi, "Networks for approximation and learning", Proc. IEEE 78 (1990).
    """
    lags = int(np.clip(MOST_REGRESSORS // 6 // past.shape[1], 1, min(REACHES[1], len(past) // 8)))
    forecasts, errors, probes = [], [], _probes(horizon)
    for states in _embeddings(past):
        count = len(states) - horizon
        centres = states[np.linspace(0, count - 1, min(BUMPS, count // 8 + 1), dtype=int)]
        apart = np.sum(states**2, axis=1)[:, None] - 2 * states @ centres.T + np.sum(centres**2, 1)
        targets = _moves(past, len(states), np.arange(count), probes).reshape(count, -1)
        newest = np.hstack([np.roll(past, lag, axis=0) for lag in range(lags)])[-len(states) :]
        for width in (0.3, 2.0):
            terms = np.hstack([np.ones((len(states), 1)), newest / 3, np.exp(-apart / width)])
            early, late = terms[: (cut := 3 * count // 4)], terms[cut:count]
            powers, axes = _spectrum(gram := early.T @ early)
            turned, late_turned = axes.T @ (early.T @ targets[:cut]), late @ axes
            ridges = PENALTIES * powers.mean()
            misses = [
                late_turned @ (turned / (powers + r)[:, None]) - targets[cut:] for r in ridges
            ]
            losses = np.mean(
                np.reshape(misses, (len(ridges), len(late), len(probes), -1)) ** 2, (1, 3)
            )
            for best in np.unique(losses.argmin(axis=0)):
                system = gram + late.T @ late + ridges[best] * np.eye(len(gram))
                shares = terms[:count] @ np.linalg.solve(system, terms[-1])
                forecasts.append(_weighted_move(past, len(states), shares, horizon))
                errors.append(losses[best])
    return _blended(past, forecasts, errors, probes)


def local_linear(past: Array, horizon: int) -> Array:
    """A weighted linear fit to what followed the nearest states.

    Farmer and Sidorowich, "Predicting chaotic time series", Phys. Rev. Lett. 59 (1987).
    """
    forecasts, errors, probes = [], [], _probes(horizon)
    for states in _embeddings(past):
        last = len(states) - horizon - 1
        trials = np.linspace(max(3 * last // 4, min(horizon, last)), last, TRIALS, dtype=int)
        misses = [
            [
                np.tensordot(shares, _moves(past, len(states), near, probes), 1)
                - _moves(past, len(states), np.array([trial]), probes)[0]
                for near, shares in _local_fits(
                    states[: max(trial - horizon, 0) + 1], states[trial]
                )
            ]
            for trial in trials
        ]
        errors += list(np.mean(np.square(misses), axis=(0, 3)))
        for near, shares in _local_fits(states[: last + 1], states[-1]):
            spread = np.bincount(near, shares, last + 1)
            forecasts.append(_weighted_move(past, len(states), spread, horizon))
    return _blended(past, forecasts, errors, probes)


def _local_fits(library: Array, state: Array) -> Iterator[tuple[Array, Array]]:
    """Neighbours, and the shares of their sequels, for each neighbourhood and ridge."""
    distances = np.sum((library - state) ** 2, axis=1)
    ranked = np.argsort(distances)
    for size in NEIGHBOURHOODS:
        near = ranked[:size]
        weights = np.exp(-2 * distances[near] / (distances[near[-1]] + 1e-300))
        weights /= weights.sum()
        offsets = library[near] - (centre := weights @ library[near])
        powers, axes = _spectrum(offsets.T * weights @ offsets)
        for penalty in (1e-4, 3e-2):
            slope = axes @ ((state - centre) @ axes / (powers + penalty * powers.sum()))
            yield near, weights * (1 + offsets @ slope)


def _embeddings(past: Array) -> Iterator[Array]:
    """(time, dimensions) states of unit mean square, which end at the newest sample."""
    principal = past @ _spectrum(past.T @ past)[1][:, -PRINCIPAL_CHANNELS:]
    totals = np.cumsum(principal, axis=0)
    for reach in sorted({min(reach, len(past) // 8) for reach in REACHES}):
        # Single samples at first, and then means over ever more of them.
        lags = np.unique(np.rint(np.geomspace(1, reach + 1, 16)).astype(int) - 1)
        sums = totals[np.arange(reach, len(past))[:, None] - lags]
        means = (-np.diff(sums, axis=1) / np.diff(lags)[:, None]).reshape(len(sums), -1)
        powers, axes = _spectrum(means.T @ means / len(means))
        yield means @ axes[:, -DIMENSIONS:] / np.sqrt(powers.sum())


def _spectrum(gram: Array) -> tuple[Array, Array]:
    powers, axes = np.linalg.eigh(gram)
    return np.maximum(powers, 1e-100), axes


def _probes(horizon: int) -> Array:
    return np.unique(np.rint(np.geomspace(1, horizon, PROBES)).astype(int))


def _moves(past: Array, count: int, places: Array, steps: Array) -> Array:
    """(places, steps, channels), from some of the last `count` samples."""
    times = len(past) - count + places[:, None]
    return np.asarray(past[times + steps] - past[times])


def _weighted_move(past: Array, count: int, shares: Array, horizon: int) -> Array:
    """The sum of the moves from the first of the last `count` samples, each times its share."""
    rows = past[-count:]
    sums = np.array([np.correlate(column, shares)[: horizon + 1] for column in rows.T]).T
    return np.asarray(sums[1:] - sums[0])


def _blended(past: Array, moves: list[Array], errors: list[Array], probes: Array) -> Array:
    ratios = (np.array(errors) + 1e-30) / (np.min(errors, axis=0) + 1e-30)
    weights = np.array([np.interp(np.arange(probes[-1]) + 1, probes, r**SHARPNESS) for r in ratios])
    move = np.einsum("vh,vhc->hc", weights / weights.sum(axis=0), moves)
    return _bounded(past[-1] + move, abs(past).max())


def _bounded(values: Array, largest: float) -> Array:
    return np.asarray(values.clip(-(most := 3 * max(largest, 2)), most))


def _on_real_columns(method: Method, past: Array, horizon: int) -> Array:
    """A method that needs each horizon's examples gets no more than a quarter of the past."""
    if len(past) < FEWEST_ROWS:
        return last_value(past, horizon)
    columns = np.ascontiguousarray(past).view(float)
    reach = horizon if method is vector_autoregression else min(horizon, len(past) // 4)
    forecast = np.zeros((horizon, columns.shape[1]))
    forecast[:reach] = method(columns, reach)
    return forecast.view(past.dtype)


def _peer(method: Method) -> Method:
    return partial(on_recent, partial(_on_real_columns, method), ROWS)


STRONGER: dict[str, Method] = {
    "vector autoregression": _peer(vector_autoregression),
    "kernel ridge": _peer(kernel_ridge),
    "local linear": _peer(local_linear),
}
