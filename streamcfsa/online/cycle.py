"""The shape of one cycle: fitted to samples of known phase, and read back at any phase."""

import math

import numpy as np
from scipy import fft, linalg, sparse

from streamcfsa.model.arrays import Array
from streamcfsa.online.gaps import average, zeroed

# Least squares finds this many harmonics exactly, whatever the phases; binning finds the rest.
SOLVED_HARMONICS = (24, 96)
SOLVED_ROWS = 2048
# With this many nodes to its cycle, the highest solved harmonic interpolates to about 1e-7.
NODES_PER_HARMONIC = 40
# Bins narrower than a sample resolve edges once each bin holds this many samples.
SAMPLES_PER_BIN, MOST_BINS_PER_SAMPLE = 3, 16
# A lone harmonic counts above this many times the noise power, or as many as keep out all noise.
LONE_THRESHOLD = 5.0
# Pulses spread over many weak harmonics, so a band of this many is also judged together.
BAND, BAND_THRESHOLD = 15, 2.5

# A phase this close to a node, in nodes, is on it.
ON_NODE = 1e-8

_OFFSETS = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_OFFSETS, increasing=True))
_LAGRANGE[0] = _OFFSETS == 0


def read(table: Array, phases: Array) -> Array:
    """The cycle at these phases, counted in cycles, by six-point interpolation."""
    positions = phases * len(table)
    below = np.floor(positions + ON_NODE)
    shares, nodes = positions - below, below.astype(np.intp) % len(table)
    if np.maximum.reduce(shares, initial=0) < ON_NODE:
        return np.asarray(table.take(nodes, axis=0))
    powers = np.empty((len(shares), 1, len(_OFFSETS)))
    powers[:, 0, 0], powers[:, 0, 1:] = 1, (shares * (shares >= ON_NODE))[:, None]
    weights = np.multiply.accumulate(powers, axis=2) @ _LAGRANGE
    values: Array = (weights @ table.take(nodes[:, None] + _OFFSETS, axis=0, mode="wrap"))[:, 0]
    return values


def band_limited(table: Array, harmonics: float, slope: bool = False) -> Array:
    """The harmonics below the given one; with `slope`, their derivative per cycle."""
    spectrum = fft.rfft(table, axis=0)
    orders = np.arange(len(spectrum))
    factors = (orders < harmonics) * (2j * np.pi * orders if slope else 1)
    return np.asarray(fft.irfft(spectrum * factors[:, None], len(table), axis=0))


def fit_cycle(
    values: Array, phases: Array, period: float, grid: int | None, alike: bool = False
) -> tuple[Array, Array]:
    """The cycle as a (nodes, channels) table, and the number of values that each channel fitted.

    With `grid`, every phase is a multiple of 1 / grid. With `alike`, the channels are mixtures
    of the same signals, and agree on which harmonics to keep.
    """
    counts = (~np.isnan(values)).sum(axis=0)
    if grid:
        bins = grid
        table = _binned(values, phases, grid, grid)
    else:
        fineness = np.clip(counts.max() / period // SAMPLES_PER_BIN, 1, MOST_BINS_PER_SAMPLE)
        bins = math.ceil(period * fineness)
        for count in SOLVED_HARMONICS:
            nodes = fft.next_fast_len(max(2 * bins, NODES_PER_HARMONIC * count), real=True)
            table = _solved(values, phases, period, nodes, count)
            left = values - read(table, phases)
            detail = _binned(left, phases, bins, nodes)
            # Only where the detail is far above the noise does its precision matter.
            if period < 2 * count or not _explains(detail, left, phases):
                break
        table += _confirmed(detail, left, phases, bins, min(count, math.ceil(period / 2) - 1))
    spectrum = fft.rfft(table, axis=0, norm="forward")
    noise = _noise_at_harmonics(values - read(table, phases), period, len(spectrum))
    noise *= len(values) / np.maximum(counts, 1) / np.maximum(counts - bins, counts / 4 + 1)
    gains = _gains(spectrum.real**2 + spectrum.imag**2, noise, alike)
    table = fft.irfft(spectrum * gains, len(table), axis=0, norm="forward")
    return table, np.minimum(2 * gains.sum(axis=0) - 1, bins)


def harmonics(phases: Array, count: int) -> Array:
    """exp(2πi h φ) for h from 1 to `count`, as (phases, count)."""
    first = np.exp(2j * np.pi * (phases % 1))
    return np.cumprod(np.broadcast_to(first[:, None], (len(phases), count)), axis=1)


def _solved(values: Array, phases: Array, period: float, nodes: int, count: int) -> Array:
    """The lowest harmonics by least squares, as a table."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(rows) > SOLVED_ROWS:
        rows = np.random.default_rng(0).choice(rows, SOLVED_ROWS, replace=False)
    count = max(min(count, math.ceil(period / 2) - 1, len(rows) // 4), 1)
    design = np.hstack([np.ones((len(rows), 1)), harmonics(phases[rows], count).view(float)])
    targets = values[rows]
    weights = _least_squares(design, zeroed(targets))
    for channel in np.flatnonzero(np.isnan(targets).any(axis=0)):
        known = ~np.isnan(targets[:, channel])
        weights[:, channel] = _least_squares(design[known], targets[known, channel])
    spectrum = np.vstack([weights[:1], (weights[1::2] - 1j * weights[2::2]) / 2])
    return np.asarray(fft.irfft(spectrum, nodes, axis=0, norm="forward"))


def _least_squares(design: Array, targets: Array) -> Array:
    # The damping bounds harmonics that the phases cannot tell apart; refining undoes its bias.
    gram = design.T @ design
    damped = linalg.cho_factor(gram + (1e-4 * len(design) + 1e-9) * np.eye(len(gram)))
    moments = design.T @ targets
    weights = np.zeros_like(moments)
    for _ in range(4):
        weights += linalg.cho_solve(damped, moments - gram @ weights, check_finite=False)
    return weights


def _binned(values: Array, phases: Array, bins: int, nodes: int) -> Array:
    """The mean in each bin of phase, placed at its samples' mean phase and joined by lines."""
    nearest = np.rint(phases * bins)
    shift = (phases * bins - nearest) * (nodes != bins)
    members = sparse.csc_array(
        (np.ones(len(phases)), nearest.astype(np.intp) % bins, np.arange(len(phases) + 1)),
        shape=(bins, len(phases)),
    )
    present = ~np.isnan(values)
    # Channels with the same gaps share their bins' counts and places.
    shared = bool((present == present[:, :1]).all())
    table = np.zeros((nodes, values.shape[1]))
    sums = members @ zeroed(values)
    for channel in range(1 if shared else values.shape[1]):
        part = slice(None) if shared else slice(channel, channel + 1)
        counts = members @ present[:, channel].astype(float)
        if not len(used := np.flatnonzero(counts)):
            continue
        places = used + (members @ (shift * present[:, channel]))[used] / counts[used]
        means = sums[used, part] / counts[used, None]
        places = np.concatenate([places[-1:] - bins, places, places[:1] + bins])
        rank = np.interp(np.arange(nodes) * (bins / nodes), places, np.arange(-1, len(used) + 1))
        below = np.floor(rank).astype(np.intp)
        left, right = means[below % len(used)], means[(below + 1) % len(used)]
        table[:, part] = left + (rank - below)[:, None] * (right - left)
    return table


def _explains(table: Array, values: Array, phases: Array) -> bool:
    some = slice(None, None, len(values) // 256 + 1)
    left = average((values[some] - read(table, phases[some])) ** 2)
    return bool((left < 0.2 * average(values[some] ** 2)).any())


def _confirmed(detail: Array, values: Array, phases: Array, bins: int, solved: int) -> Array:
    """The part of the detail on which the two halves of the window agree.

    Where the period is nearly a whole number, each fine bin holds samples from one short time,
    and would take a slow change for a feature of the cycle.
    """
    half, nodes = len(values) // 2, len(detail)
    if min(phases[half] - phases[0], phases[-1] - phases[half]) < 1:
        return detail
    early, late = (
        _binned(values[p], phases[p], bins, nodes) for p in (slice(half), slice(half, None))
    )
    spectrum, orders = fft.rfft(detail, axis=0), np.arange(nodes // 2 + 1)
    power = _band_means(abs(spectrum) ** 2, orders, BAND)
    doubt = _band_means(abs(fft.rfft(early - late, axis=0)) ** 2, orders, BAND) / 4
    gains = np.clip(2 - 2 * doubt / (power + 1e-300), 0, 1)
    gains[: solved + 1] = len(values) > SOLVED_ROWS or gains[: solved + 1]
    return np.asarray(fft.irfft(spectrum * gains, nodes, axis=0))


def _noise_at_harmonics(residuals: Array, period: float, count: int) -> Array:
    """The residuals' spectral density near each harmonic, as a variance per sample."""
    size = fft.next_fast_len(len(residuals), real=True)
    density = abs(fft.rfft(zeroed(residuals), size, axis=0)) ** 2 / len(residuals)
    aliased = abs((np.arange(count) / period + 0.5) % 1 - 0.5)
    return _band_means(density, np.rint(aliased * size), max(round(size / period), BAND))


def _band_means(spectrum: Array, centres: Array, width: int) -> Array:
    # Summed from the top, so that loud low frequencies do not swamp the rest in rounding.
    totals = np.zeros((len(spectrum) + 1, spectrum.shape[1]))
    np.cumsum(spectrum[::-1], axis=0, out=totals[-2::-1])
    low = np.clip(centres - width // 2, 0, len(spectrum) - 1).astype(np.intp)
    high = np.minimum(low + width, len(spectrum))
    means: Array = (totals[low] - totals[high]) / (high - low)[:, None]
    return means


def _gains(power: Array, noise: Array, alike: bool) -> Array:
    """Wiener's factors: each harmonic is kept as far as it stands above the noise."""
    ratios = np.minimum(power / (noise + 1e-300), 1e30) + 1e-30
    ratios[0] = 0
    if alike:
        pooled = ratios.mean(axis=1, keepdims=True) + 1e-30
        gains = (
            np.repeat(pooled > 1 + 5 / math.sqrt(ratios.shape[1]), ratios.shape[1], axis=1) * 1.0
        )
    else:
        # Capped, so that one strong harmonic does not vouch for its neighbours.
        capped = np.minimum(ratios, 2 * LONE_THRESHOLD)
        band = _band_means(capped, np.arange(len(capped)), BAND)
        lone = max(LONE_THRESHOLD, math.log(len(ratios)) + 2)
        threshold = np.where(band > BAND_THRESHOLD, 1.0, lone)
        gains = np.maximum(
            1 - threshold / np.maximum(ratios, band * (band > BAND_THRESHOLD) + 1e-30), 0
        )
    gains[0] = 1
    return np.asarray(gains)
