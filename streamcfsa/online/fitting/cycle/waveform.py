"""The waveform of one cycle, fitted to samples of known phase."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.parts.table import POINTS, add_gram, add_moments, read
from streamcfsa.online.samples.missing import CHANCE, ROUNDING, average, zeroed
from streamcfsa.online.samples.spans import span_of
from streamcfsa.online.samples.trend import level

# Nodes closer than a sample resolve edges, once each has this many samples.
SAMPLES_PER_NODE, MOST_NODES_PER_SAMPLE = 3, 16
# The penalty on curvature, in samples' worth. It settles nodes that no sample is near.
STIFFNESS = 0.03
# Pulses spread over many weak harmonics, so a band of this many is also judged together.
BAND = 15


class Waveform(NamedTuple):
    table: Array
    """(nodes, rank), evenly spaced in phase."""
    expected: Array
    """The table at each sample."""
    detrended: Array
    """The residuals, less their slow level."""


def has_edges(table: Array, period: float) -> bool:
    """Whether it has harmonics that come near what samples can show."""
    power = abs(fft.rfft(table, axis=0)[1:]) ** 2
    return bool((power[int(period / 3) :].sum(axis=0) > ROUNDING**0.5 * power.sum(axis=0)).any())


def fit_waveform(
    values: Array, phases: Array, trust: Array, grid: int | None, fine: bool
) -> Waveform:
    """By least squares, with `trust` as each row's weight. With `grid`, phases are on nodes.

    Only a `fine` one has nodes enough to place an edge between samples.
    """
    period = (len(phases) - 1) / (phases[-1] - phases[0])
    present = ~np.isnan(values)
    counts = trust @ present
    size = grid or _node_count(phases, period, min(counts.max(), math.inf if fine else 9 * period))
    # Channels with the same gaps share one factorisation.
    groups: dict[bytes, list[int]] = {}
    for channel in np.flatnonzero(counts).tolist():
        groups.setdefault(present[:, channel].tobytes(), []).append(channel)
    solvers = [
        (g, _Solver(phases, size, trust * present[:, g[0]], bool(grid))) for g in groups.values()
    ]

    def solved(targets: Array) -> Array:
        table = np.zeros((size, values.shape[1]))
        for group, solver in solvers:
            table[:, group] = solver.solve(targets[:, group])
        return table

    trusted = np.where(trust[:, None] > trust.max() / 2, values, np.nan)
    table = solved(values)
    expected = read(table, phases)
    slow = level(trusted - expected, phases * period / span_of(period))
    table += solved(values - slow - expected)
    left = (values - slow - read(table, phases)) * np.sqrt(trust)[:, None]
    spectrum = fft.rfft(table, axis=0, norm="forward")
    noise = _noise_at_harmonics(left, period, len(spectrum))
    noise *= len(values) / np.maximum(counts, 1) / np.maximum(counts - size, counts / 4 + 1)
    spectrum *= _gains(spectrum.real**2 + spectrum.imag**2, noise)
    table = fft.irfft(spectrum, size, axis=0, norm="forward")
    expected = read(table, phases)
    shift = average(trusted - expected)
    return Waveform(table + shift, expected + shift, values - slow - expected)


def _node_count(phases: Array, period: float, samples: float) -> int:
    """As many as the samples can tell apart.

    Where a few periods make nearly a whole number of samples, each finer node would hold samples
    from one short time, and take a slow change for a feature of the cycle.
    """
    fineness = int(np.clip(samples / period // SAMPLES_PER_NODE, 1, MOST_NODES_PER_SAMPLE))
    some = np.linspace(0, len(phases) - 1, BAND, dtype=int)
    for turns in range(1, fineness):
        if np.ptp(round(turns * period) * phases[some] - turns * some) < CHANCE:
            return max(round(turns * period), POINTS)
    return fft.next_fast_len(math.ceil(max(period * fineness, POINTS)), real=True)


class _Solver:
    """The normal equations. They wrap round, but are banded once the cycle is folded in two."""

    def __init__(self, phases: Array, size: int, weights: Array, on_grid: bool) -> None:
        self._phases, self._weights = phases, weights
        gram, nodes = np.zeros((size, POINTS)), np.arange(size)
        add_gram(phases, weights, gram)
        # On a grid the means are exact, so only the empty nodes are bent into place.
        stiffness = ROUNDING * (gram[:, 0] == 0) if on_grid else np.full(size, STIFFNESS)
        before, after = np.roll(stiffness, 1), np.roll(stiffness, -1)
        gram[:, :3] += np.transpose(
            [before + 4 * stiffness + after, -2 * (stiffness + after), after]
        )
        self._places = np.minimum(2 * nodes, 2 * (size - nodes) - 1)
        rows = self._places[:, None]
        columns = self._places.take(nodes[:, None] + np.arange(POINTS), mode="wrap")
        # In a very short table, a node is its own neighbour on both sides.
        gram[:, 1:] *= 1 + (rows == columns[:, 1:])
        places = abs(rows - columns) * size + np.minimum(rows, columns)
        band: Array = np.bincount(places.ravel(), gram.ravel(), 2 * POINTS * size)
        band[:size] *= 1 + ROUNDING / 100
        self._factor = linalg.cholesky_banded(
            band.reshape(-1, size), lower=True, check_finite=False
        )

    def solve(self, targets: Array) -> Array:
        moments = np.zeros((len(self._places), targets.shape[1]))
        add_moments(self._phases, self._weights, np.ascontiguousarray(targets), moments)
        folded = np.empty(moments.shape, order="F")
        folded[self._places] = moments
        solved = linalg.cho_solve_banded((self._factor, True), folded, True, check_finite=False)
        return solved[self._places]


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


def _gains(power: Array, noise: Array) -> Array:
    """Wiener's factors: each harmonic is kept as far as it stands above the noise."""
    ratios = np.minimum(power / (noise + ROUNDING**4), ROUNDING**-2) + ROUNDING
    lone = max(CHANCE, math.log(len(ratios)) + 2)
    # Capped, so that one strong harmonic does not vouch for its neighbours.
    band = _band_means(np.minimum(ratios, 2 * CHANCE), np.arange(len(ratios)), BAND)
    in_band = band > 1 + 1.3 * CHANCE / math.sqrt(BAND)
    gains = np.maximum(1 - np.where(in_band, 1.0, lone) / np.maximum(ratios, band * in_band), 0)
    gains[0] = 1
    return np.asarray(gains)
