"""Polynomials in 1/z, with matrices for coefficients: their values, roots and factors."""

import numpy as np
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.runtime.jit import kernel

# A grid has this many points for each term, so that the phase moves little between two.
POINTS_PER_TERM, FEWEST_POINTS = 8, 512
# Where it moves by more than this a root is near the circle, and that step is divided, so often.
SHARP_TURN, DIVISIONS, DEEPEST = 1.5, 16, 4


def grid_points(terms: int) -> int:
    return max(1 << (POINTS_PER_TERM * terms - 1).bit_length(), FEWEST_POINTS)


def grid_rates(points: int) -> Array:
    """From 0 to π, in radians a sample."""
    return np.linspace(0, np.pi, points // 2 + 1)


def on_grid(terms: Array, points: int) -> Array:
    values: Array = fft.rfft(terms, points, axis=0)
    return values


def at_points(terms: Array, exponents: Array) -> Array:
    """The values at z = exp(exponent)."""
    values = np.zeros((len(exponents), terms[0].size), complex)
    horner(np.ascontiguousarray(terms).reshape(len(terms), -1), np.exp(-exponents), values)
    return values.reshape(-1, *terms.shape[1:])


def roots_outside(terms: Array, growth: float = 0.0) -> int:
    """How many of its modes grow faster than exp(growth · t), by Nyquist's criterion."""
    terms = terms * np.exp(-growth * np.arange(len(terms)))[:, None, None]
    points = grid_points(len(terms) * max(terms.shape[1] // 2, 1))
    starts, width = grid_rates(points)[:-1], 2 * np.pi / points
    turns, total = _turns(on_grid(terms, points)), 0.0
    for _ in range(DEEPEST):
        # Four integrators together make a whole turn, which would pass for none.
        sharp = (abs(turns) > SHARP_TURN) | ((starts == 0) & (0 < growth < width))
        if not sharp.any():
            break
        total, width = total + turns[~sharp].sum(), width / DIVISIONS
        rates = starts[sharp, None] + width * np.arange(DIVISIONS + 1)
        values = at_points(terms, 1j * rates.ravel()).reshape(*rates.shape, *terms.shape[1:])
        starts, turns = rates[:, :-1].ravel(), _turns(values).ravel()
    return round(-float(total + turns.sum()) / np.pi)


def minimum_phase(power: Array, length: int) -> Array:
    """The taps with that spectrum on a grid, for each column: Kolmogorov's cepstral method."""
    cepstrum = fft.irfft(np.log(power), axis=0)
    cepstrum[0] /= 2
    cepstrum[len(cepstrum) // 2 :] = 0
    taps: Array = fft.irfft(np.exp(fft.rfft(cepstrum, axis=0)), axis=0)[:length]
    return taps


def smoothed(power: Array, lags: int) -> Array:
    """A spectrum with no detail beyond so many lags. Fejér's kernel keeps it positive."""
    covariance = fft.irfft(power, axis=0)
    distance = abs(fft.fftfreq(len(covariance), 1 / len(covariance)))
    tapered = (covariance.T * (1 - distance / lags).clip(0)).T
    result: Array = fft.rfft(tapered, axis=0).real.clip(0)
    return result


def _turns(matrices: Array) -> Array:
    signs = np.linalg.slogdet(matrices).sign
    turns: Array = np.nan_to_num(np.angle(signs[..., 1:] * signs[..., :-1].conj()))
    return turns


@kernel("void(f8[:, ::1], c16[::1], c16[:, ::1])")
def horner(terms: Array, delays: Array, values: Array) -> None:
    for lag in range(len(terms) - 1, -1, -1):
        for point in range(len(delays)):
            for entry in range(terms.shape[1]):
                values[point, entry] = values[point, entry] * delays[point] + terms[lag, entry]
