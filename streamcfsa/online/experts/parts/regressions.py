"""The ways to fit a stable recursion to each channel of (time, rank) values."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.parts.breaks import unbroken
from streamcfsa.online.experts.parts.burg import burg, lagged_products
from streamcfsa.online.experts.parts.recursion import LONGEST, Recursion, RecursionTracker
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, average, bridged, zeroed
from streamcfsa.online.samples.outliers import calm_starts
from streamcfsa.online.samples.recent import Recent
from streamcfsa.online.samples.trail import Trail

# A seasonal recursion looks back this many periods: two weeks, if they are days.
SEASONS = 14
# A recursion explodes if its response to a step grows this much over half of LONGEST samples.
EXPLOSIVE = 100


def by_burg(
    values: Array, most: int, walks: Array | bool = False, skips_breaks: bool = False
) -> Recursion:
    """Akaike's criterion chooses each channel's order, up to `most`.

    A channel that `walks` is fitted by its steps, so that it has no mean to return to.
    """
    walks = np.broadcast_to(walks, values.shape[1])
    if walks.any():
        values = np.where(walks, np.diff(bridged(values), axis=0) + 0 * values[1:], values[1:])
    starts = np.maximum(calm_starts(values), np.isnan(values).argmin(axis=0))
    if starts.any():
        values = np.where(np.arange(len(values))[:, None] < starts, np.nan, values)
    mean = average(values) * ~walks
    series = np.ascontiguousarray(bridged(values - mean).T)
    for row, start in zip(series, starts.tolist(), strict=True):
        row[:start] = 0
    products = lagged_products(series, min(most, len(values) // 3))
    # Akaike prices a tap for one step ahead; the longest recursion is there for far horizons.
    price = 1 if most == LONGEST else 2
    fits = []
    for channel, coloured in enumerate(_is_coloured(values - mean, products).tolist()):
        row = series[channel, starts[channel] :]
        runs = unbroken(row, products[channel]) if coloured and skips_breaks else None
        fit = burg(row, products[channel], price, runs) if coloured else np.empty(0)
        fits.append(_integrated(fit) if walks[channel] else fit)
    taps = np.zeros((len(fits), max(map(len, fits))))
    for row, fit in zip(taps, fits, strict=True):
        row[: len(fit)] = fit
    return Recursion(mean, np.nan_to_num(taps))


def by_least_squares(values: Array, most: int) -> Recursion:
    """Of the steps, forward in time, which unlike Burg's method follows growth and decay."""
    steps = np.ascontiguousarray(np.diff(bridged(values), axis=0).T)
    most = max(min(most, steps.shape[1] // 4), 1)
    # Columns: the earlier steps, newest first, then the step to predict.
    table = sliding_window_view(steps, most + 1, axis=1).take(np.r_[most - 1 : -1 : -1, most], 2)
    # A louder past counts for less than the present, whose dynamics may differ.
    loudness = np.vecdot(table, table) + ROUNDING**3
    present = CHANCE * loudness[:, -2 * most :].mean(axis=1, keepdims=True)
    table *= np.minimum(present / loudness, 1)[..., None] ** 2
    fit = Recursion(np.zeros(len(steps)), _integrated(_nested_least_squares(table)))
    # A channel whose recursion explodes just holds its last value.
    early, late = abs(_impulse_response(fit)).reshape(len(steps), 2, -1).max(axis=2).T
    stable = (late < EXPLOSIVE * np.maximum(early, 1))[:, None]
    return Recursion(fit.mean, np.where(stable, fit.taps, np.eye(1, most + 1)))


def seasonal(values: Array, period: float, most: int) -> Recursion:
    """A short recursion times one over whole periods, as in Box and Jenkins's models."""
    longest = min(len(values) // 2, LONGEST - most)
    lags = np.unique(np.rint(period * np.arange(1, SEASONS + 1))).astype(np.intp)
    lags, mean = lags[lags <= longest], average(values)
    taps = np.zeros((len(mean), most + lags.max(initial=0)))
    channels = np.ascontiguousarray(bridged(values - mean).T) if len(lags) else ()
    for row, series in zip(taps, channels, strict=False):
        short, long = np.array([1.0, -1.0]), np.eye(1, lags[-1] + 1)[0]
        earlier = _delayed(series, lags)
        for _ in range(2):
            shocks = np.convolve(series, short, "valid")
            shares = _shares(_delayed(shocks, lags), shocks[lags[-1] :])
            long[lags], filtered = -shares, series[lags[-1] :] - shares @ earlier
            short = np.append(1, -burg(filtered, lagged_products(filtered[None], most)[0], 5))
        row[: len(short) + len(long) - 2] = -np.convolve(short, long)[1:]
    return Recursion(mean, np.nan_to_num(taps))


def line(values: Array) -> Recursion:
    """Continues the straight line of least squares through as many samples as these."""
    size, rank = values.shape
    taps = (4 * size + 2 - 6 * np.arange(1, size + 1)) / (size * (size - 1))
    return Recursion(np.zeros(rank), np.tile(taps, (rank, 1)))


def _delayed(series: Array, lags: Array) -> Array:
    """(lags, time): the values that far before each from the longest lag on."""
    return np.array([series[lags[-1] - lag : len(series) - lag] for lag in lags.tolist()])


def _impulse_response(recursion: Recursion) -> Array:
    """(rank, LONGEST), from the sample after the impulse on."""
    rank, order = recursion.taps.shape
    impulse, response = np.zeros((order, rank)), np.empty((rank, LONGEST))
    impulse[-1] = 1
    recent = Recent(Trail(impulse, order))
    RecursionTracker(recursion).predict_into(response, recent, np.arange(1, LONGEST + 1))
    return response


def _is_coloured(values: Array, products: Array) -> Array:
    """Whether any lag's correlation is beyond chance; the other channels need no fit."""
    sizes = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    if sizes.min() < len(values):
        # The `products` are of the bridged values, and bridges have a colour of their own.
        products = lagged_products(zeroed(values).T, products.shape[1] - 1)
    # In a short series a large correlation is worth a fit even if it may be chance.
    chance = np.minimum(CHANCE / np.sqrt(sizes), 1 / 3) * products[:, 0] + sizes * ROUNDING**2
    coloured: Array = abs(products[:, 1:]).max(axis=1, initial=0) > chance
    return coloured


def _integrated(taps: Array) -> Array:
    """The taps of a series whose steps have these."""
    integrated = np.zeros((*taps.shape[:-1], taps.shape[-1] + 1))
    integrated[..., 0], integrated[..., 1:] = 1, -taps
    integrated[..., :-1] += taps
    return integrated


def _nested_least_squares(table: Array) -> Array:
    """Each channel's last column from as many of the others as Akaike's criterion allows."""
    gram, (_, size, count) = table.swapaxes(1, 2) @ table, table.shape
    gram += np.eye(count) * (ROUNDING * gram.max(axis=(1, 2), keepdims=True) + ROUNDING**3)
    factor = np.linalg.cholesky(gram)
    errors = np.cumsum(factor[:, -1, ::-1] ** 2, axis=1)[:, ::-1]
    errors *= np.exp(2 * np.arange(count) / size)
    moments = factor[:, -1, :-1] * (np.arange(count - 1) < errors.argmin(axis=1)[:, None])
    return np.linalg.solve(factor[:, :-1, :-1].swapaxes(1, 2), moments[..., None])[..., 0]


def _shares(rows: Array, target: Array) -> Array:
    """Least squares, with no weight negative and a sum of at most one, which keeps it stable."""
    gram, moments = rows @ rows.T, rows @ target
    gram += np.eye(len(gram)) * (SEASONS / len(target) * gram[0, 0] + ROUNDING**2)
    shares, used = np.zeros(len(gram)), np.arange(len(gram))
    while len(used) and (fit := np.linalg.solve(gram[np.ix_(used, used)], moments[used])).min() < 0:
        used = np.delete(used, fit.argmin())
    shares[used] = fit[: len(used)]
    return shares / max(shares.sum(), 1)
