"""The paper's damped wave equation, stepped by Crank–Nicolson."""

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import dpttrf, dpttrs

from streamcfsa.errors import InputError


class Wave:
    """ψ_tt = speed² ψ_xx − damping ψ_t + force, free at x = 0 and fixed at x = length.

    A step solves one symmetric tridiagonal system for the displacement at the half step.
    """

    def __init__(self, points: int, length: float, dt: float, speed: float, damping: float) -> None:
        self.dt = dt
        self.spacing = length / (points - 1)
        self.displacement = np.zeros(points)
        self.velocity = np.zeros(points)
        self.tune(speed, damping)

    def tune(self, speed: float, damping: float) -> None:
        """Set the line's constants, and factorise the step's matrix for them."""
        self.speed, self.damping = speed, damping
        # The equation is divided through by this, so that the displacement enters unscaled.
        self._inertia = 4 / self.dt**2 + 2 * damping / self.dt
        coupling = (speed / self.spacing) ** 2 / self._inertia
        diagonal = np.full(len(self.displacement), 1 + 2 * coupling)
        beside = np.full(len(diagonal) - 1, -coupling)
        # The free end holds half a cell, which keeps the matrix symmetric.
        diagonal[0] /= 2
        beside[-1] = 0.0
        self._diagonal, self._beside, failed = dpttrf(diagonal, beside)
        if failed or not np.isfinite(self._diagonal).all():
            raise InputError("plant: speed × dt is too large for this length; shorten dt")

    def step(self, force: np.ndarray | None = None) -> None:
        """Advance by dt under `force`, the acceleration at each point at the half step."""
        before = self.displacement
        load = daxpy(self.velocity, before.copy(), a=2 / self.dt / self._inertia)
        if force is not None:
            load = daxpy(force, load, a=1 / self._inertia)
        load[0] /= 2
        load[-1] = 0.0
        change, _ = dpttrs(self._diagonal, self._beside, load, overwrite_b=True)
        change -= before
        self.velocity = daxpy(change, np.negative(self.velocity, self.velocity), a=4 / self.dt)
        change *= 2
        change += before
        self.displacement = change

    def energy(self) -> float:
        kinetic = self.velocity @ self.velocity - self.velocity[0] ** 2 / 2
        slope = np.diff(self.displacement) / self.spacing
        return float(kinetic + self.speed**2 * (slope @ slope)) * self.spacing / 2
