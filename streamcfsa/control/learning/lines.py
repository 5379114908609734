"""Fits a line spectrum to a stretch of the disturbance, by nonlinear least squares.

See Stoica and Moses, Spectral Analysis of Signals, §4.3.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamcfsa.control.learning.periodogram import APART, new_rates, peaks
from streamcfsa.control.learning.record import Stretch
from streamcfsa.control.spectrum import MOST_LINES, Lines
from streamcfsa.model.arrays import Array

SAMPLES_PER_LINE = 12
# Lines nearer than this many bins of the stretch are one.
MERGED = 0.3
# Chi-squared values, below which a line or a trend adds more noise to a forecast than it removes.
USEFUL_LINE, CLEAR_TREND = 14.0, 25.0
# Over half the stretch. What grows or fades faster is left to the autoregression.
MOST_GROWTH = 0.3
# An error beyond this many standard deviations counts as if it were at that distance.
OUTLIER = 4.0
# The median of a squared standard normal variable.
MEDIAN_SQUARE = 0.455
# Gauss-Newton stops when no phase at the ends of the stretch moves by more than this, or when a
# step would make the errors' power so many times worse.
SETTLED_RADIANS, MOST_STEPS, DIVERGED = 0.03, 4, 1.5
RIDGE = 1e-7


class LineFit(NamedTuple):
    lines: Lines
    basis: Array
    errors: Array
    """Weighted, like the basis."""
    noise: Array
    """The variance at each probe."""

    def strengths(self) -> Array:
        """What each line explains, in units of the noise."""
        return self._scores(abs(self.lines.amplitudes) ** 2)

    def wobbles(self) -> Array:
        """The same, of each line's departures from its steady course, which a rumble has."""
        times = np.linspace(-1, 1, len(self.errors))
        legendre = (3**0.5 * times, 5**0.5 * (1.5 * times**2 - 0.5))
        basis = np.vstack([*(self.basis[:-1] * shape for shape in legendre), self.basis])
        gram = basis @ basis.T + 1e-3 * len(times) * np.eye(len(basis))
        weights = np.linalg.solve(gram, basis @ self.errors)[: 4 * len(self.lines)]
        return self._scores(np.sum(weights.reshape(4, -1, len(self.noise)) ** 2, axis=0))

    def _scores(self, squares: Array) -> Array:
        scores: Array = np.sum(squares / self.noise, axis=1) * np.sum(self.basis[-1] ** 2) / 2
        return scores


def fit_lines(lines: Lines, stretch: Stretch, searches: int = 1, apart: float = APART) -> LineFit:
    """Refine `lines`, add those that they leave, and drop those that have gone."""
    count = len(stretch.values)
    fit = solve_lines(_distinct(lines.about(stretch.first + count // 2), count), stretch)
    stretch = _without_outliers(stretch, fit)
    fit = _refine(fit, stretch)
    most = min(MOST_LINES, count // SAMPLES_PER_LINE)
    for _ in range(searches):
        found = new_rates(peaks(fit.errors / np.sqrt(fit.noise)), fit.lines, count, most, apart)
        if not len(found):
            break
        fit = _refine(solve_lines(fit.lines.joined_by(found), stretch), stretch)
    useful = fit.strengths() > USEFUL_LINE + 2 * len(fit.noise)
    return fit if useful.all() else solve_lines(fit.lines.only(useful), stretch)


def _distinct(lines: Lines, count: int) -> Lines:
    gap, sizes = MERGED * 2 * np.pi / count, np.sum(abs(lines.amplitudes) ** 2, axis=1)
    near = abs(np.subtract.outer(lines.rates, lines.rates)) < gap
    rank = np.argsort(np.argsort(-sizes, kind="stable"))
    outranked = (near & np.greater.outer(rank, rank)).any(axis=1)
    return lines.only(~outranked & (lines.rates > gap) & (lines.rates < np.pi + gap))


def solve_lines(lines: Lines, stretch: Stretch) -> LineFit:
    roots = np.sqrt(stretch.weights)
    basis = lines.basis(stretch.first, len(roots))
    basis *= roots
    values = stretch.values * roots[:, None]
    weights = np.linalg.solve(_ridged(basis @ basis.T), basis @ values)
    errors = values - basis.T @ weights
    freedom = max(int(np.count_nonzero(roots)) - 3 * len(lines) - 1, 1)
    noise = np.maximum(np.sum(errors**2, axis=0) / freedom, stretch.floor)
    return LineFit(lines.weighted(weights), basis, errors, noise)


def _without_outliers(stretch: Stretch, fit: LineFit) -> Stretch:
    if not stretch.weights.any():
        return stretch
    squares = np.mean(fit.errors**2 / fit.noise, axis=1)
    usual = np.median(squares[stretch.weights > 0]) / MEDIAN_SQUARE
    bound = OUTLIER**2 * max(usual, np.mean(stretch.floor / fit.noise))
    return stretch._replace(weights=stretch.weights * bound / np.maximum(squares, bound))


def _refine(fit: LineFit, stretch: Stretch) -> LineFit:
    for _ in range(MOST_STEPS):
        lines, moved = _step(fit) if len(fit.lines) else (fit.lines, 0.0)
        stepped = solve_lines(_distinct(lines, len(fit.errors)), stretch)
        if np.mean(stepped.noise / fit.noise) > DIVERGED:
            break
        fit = stepped
        if moved < SETTLED_RADIANS:
            break
    return fit


def _step(fit: LineFit) -> tuple[Lines, float]:
    """One step of variable projection. A chirp or a growth that is not clear is set to zero."""
    lines, count, half = fit.lines, len(fit.lines), len(fit.errors) / 2
    hessian, gradient = _normal_equations(fit)
    covariance = np.linalg.inv(hessian)
    now = np.concatenate([lines.rates * half, lines.chirps * half**2, lines.growths * half])
    free = (now + covariance @ gradient) ** 2 > CLEAR_TREND * covariance.diagonal()
    free[:count] = True
    step = np.where(free, 0, -now)
    solved = np.linalg.solve(hessian[free][:, free], (gradient - hessian @ step)[free])
    step[free] = solved.clip(-1, 1)
    rates, chirps, growths = (now + step).reshape(3, count)
    growths = growths.clip(-MOST_GROWTH, MOST_GROWTH)
    lines = replace(lines, rates=rates / half, chirps=chirps / half**2, growths=growths / half)
    moved = abs(step).reshape(3, count).max(axis=0)
    # The steps of a weak line are mostly noise, and need not settle.
    felt = moved**2 * hessian.diagonal()[:count] > 4
    return lines, float(moved[felt].max(initial=0))


def _normal_equations(fit: LineFit) -> tuple[Array, Array]:
    """For the rates, chirps and growths, which all probes share, over half the stretch."""
    count, samples = len(fit.lines), len(fit.errors)
    times = (np.arange(samples) - samples // 2) / (samples / 2)
    slopes = (np.array([times, times**2])[:, None] * fit.basis[:-1]).reshape(-1, samples)
    cross = slopes @ fit.basis.T
    gram = slopes @ slopes.T - cross @ np.linalg.solve(_ridged(fit.basis @ fit.basis.T), cross.T)
    pulls, sizes = (x / np.sqrt(fit.noise) for x in (slopes @ fit.errors, fit.lines.amplitudes))
    hessian, gradient = np.zeros((3 * count, 3 * count)), np.zeros(3 * count)
    for amplitudes, pull in zip(sizes.T, pulls.T, strict=True):
        real, imaginary = np.diag(amplitudes.real), np.diag(amplitudes.imag)
        chain, turn = np.zeros((4 * count, 3 * count)), np.vstack([-imaginary, real])
        chain[: 2 * count, :count] = chain[2 * count :, count : 2 * count] = turn
        chain[: 2 * count, 2 * count :] = np.vstack([real, imaginary])
        hessian += chain.T @ gram @ chain
        gradient += chain.T @ pull
    # A step is expected to be within a radian or so.
    return _ridged(hessian) + np.eye(3 * count), gradient


def _ridged(gram: Array) -> Array:
    ridged: Array = gram + np.diag(RIDGE * (gram.diagonal() + gram.diagonal().mean()) + 1e-300)
    return ridged
