"""A model under a law: whether it is stable, and the pushes that answer what is foreseen."""

from functools import cached_property

import numpy as np
from scipy import fft

from streamcfsa.control.arx import Arx
from streamcfsa.control.law import Pushes
from streamcfsa.control.learning.polynomials import at_points, grid_points, grid_rates, on_grid
from streamcfsa.control.settings import LONGEST_HORIZON, Tone
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

# In radians a sample: the step over which a push's change with frequency is taken.
NUDGE = 1e-4
# A preview ends where what follows holds this share of its energy (−80 dB).
UNFELT = 1e-8
# An integrating law has no response at rate 0 itself, but has one with this much growth.
OFF_CIRCLE = 1e-7


class ClosedLoop:
    """M [y, u] = [r, c], where M is a polynomial in 1/z, and c is the push.

    `efforts` is the weight on each input against a sinusoid, on a grid of rates.
    """

    def __init__(self, arx: Arx, gains: Array, weights: Array, efforts: Array) -> None:
        actuators, depth, width = gains.shape
        self._sensors, self._probes, self._efforts = width - actuators, len(weights), efforts
        self._weights = weights[:, None]
        self.is_integrating = False
        """Whether the model has no level of its own, so that the law sees only the errors."""
        self.terms = np.zeros((depth + 1, width, width))
        self.terms[: arx.lags + 1, : self._sensors] = arx.polynomial()
        self.terms[0, self._sensors :, self._sensors :] = np.eye(actuators)
        self.terms[1:, self._sensors :] = gains.swapaxes(0, 1)

    def responses(self, points: int) -> Array:
        return np.linalg.inv(on_grid(self.terms, points))

    def after_push(self, length: int) -> Array:
        """The impulse response of [y, u] to c."""
        first = np.linalg.inv(self.terms[0])
        return Arx(-first @ self.terms[1:length], first[None, :, self._sensors :]).taps(length)

    def at_probes(self) -> Array:
        """The impulse response of the probes to c, for as long as it may last."""
        pushed = self._off_circle[1][:, : self._probes, self._sensors :]
        responses: Array = fft.irfft(pushed, axis=0)[: len(pushed) - 1]
        return responses

    def shake(self, noise: Array) -> float:
        """The largest rms of an input, under white noise of that rms on each probe's readings."""
        terms, responses = self._off_circle
        heard = terms[:, : self._sensors, : self._probes] * noise
        moved = responses[:, self._sensors :, : self._sensors] @ heard
        return float(np.sqrt(np.mean(np.sum(abs(moved) ** 2, axis=2), axis=0).max()))

    @cached_property
    def _off_circle(self) -> tuple[Array, Array]:
        """M and its inverse, on a grid."""
        damped = self.terms * np.exp(-OFF_CIRCLE * np.arange(len(self.terms)))[:, None, None]
        terms = on_grid(damped, grid_points(max(len(self.terms), LONGEST_HORIZON)))
        return terms, np.linalg.inv(terms)

    def pushes(
        self,
        lines: Lines,
        now: int,
        tones: tuple[Tone, ...],
        sensors: tuple[int, ...],
        units: Array | float = 1.0,
    ) -> Pushes:
        """From sample `now` on. `sensors` are the numbers of those that the model covers, and
        `units` what a unit of each of its probes is to the tones.
        """
        exponents = np.append(lines.growths + 1j * lines.about(now).rates, 0)
        exponents[-1], chirps = OFF_CIRCLE * self.is_integrating, np.append(lines.chirps, 0)
        steady, towards = self._against(exponents)
        level = towards[-1].real.copy()
        if self.is_integrating:
            steady[-1], level = 0, self.terms[:, self._sensors :, : self._probes].sum(axis=0)
        slopes, bent = np.zeros_like(steady), np.flatnonzero(chirps)
        if len(bent):
            below, above = (self._against(exponents[bent] + 1j * to)[0] for to in (-NUDGE, NUDGE))
            rising = chirps[bent, None, None]
            slopes[bent] = rising * (above - below) / NUDGE
            steady[bent] -= 1j * rising * (above - 2 * steady[bent] + below) / NUDGE**2
            steady -= (now - lines.origin) * slopes
        targets = np.zeros((len(tones) + 1, self._probes, 1), complex)
        for at, tone in enumerate(tones):
            if tone.probe in sensors:
                probe = sensors.index(tone.probe)
                targets[at, probe] = -1j * tone.amplitude * np.exp(1j * tone.phase)
                targets[-1, probe] += tone.offset
        rates, towards = np.array([2 * np.pi / tone.period for tone in tones]), level[None]
        if tones:
            towards = np.concatenate([self._against(1j * rates)[1], towards])
        return Pushes(steady, slopes, (towards / units @ targets)[:, :, 0].copy(), level)

    def preview(self, root: Array) -> Array:
        """The push for each coming value of a disturbance at the probes, whose cost has `root`.

        It is (samples, actuators, probes), and a target needs its negative.
        """
        ahead = -np.linalg.solve(root.T @ root, (self._weights**2 * self.at_probes()).mT)
        left = np.cumsum(np.sum(ahead**2, axis=(1, 2))[::-1])
        length = min(max(int(np.count_nonzero(left > UNFELT * left[-1])), 1), LONGEST_HORIZON)
        # Beyond its end the forecast is taken to hold.
        ahead[length - 1] = ahead[length - 1 :].sum(axis=0)
        return ahead[:length].copy()

    def _against(self, exponents: Array) -> tuple[Array, Array]:
        """The best steady pushes for a unit of r, and for a unit of each probe's reference."""
        rates = grid_rates(2 * len(self._efforts) - 2)
        efforts = [np.interp(abs(exponents.imag), rates, column) for column in self._efforts.T]
        responses = np.linalg.inv(at_points(self.terms, exponents))
        inputs = np.sqrt(efforts).T[:, :, None] * responses[:, self._sensors :]
        costs = np.concatenate([self._weights * responses[:, : self._probes], inputs], axis=1)
        disturbed, pushed = costs[:, :, : self._sensors], costs[:, :, self._sensors :]
        back = pushed.conj().swapaxes(1, 2)
        normal = back @ pushed
        # An integrator's input is nothing in a steady state, which may leave a push without effect.
        normal += 1e-14 * np.trace(normal, 0, 1, 2)[:, None, None] * np.eye(normal.shape[1])
        inverse = np.linalg.solve(normal, back)
        return -inverse @ disturbed, inverse[:, :, : self._probes] * self._weights.T
