"""The paper's generic cyclic shift matrix C_{k,m} and its index function τ."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import count


@dataclass(frozen=True)
class Shift:
    """A walk through `transient` states, then round a cycle of `period`.

    It is C_{k,m} with k = transient + 1 and m = transient + period.
    """

    transient: int
    period: int

    def __post_init__(self) -> None:
        count(self.transient, "transient")
        if count(self.period, "period") == 0:
            raise InputError("period must be at least 1")

    @property
    def size(self) -> int:
        """The number of states, m."""
        return self.transient + self.period

    def tau(self, t: int) -> int:
        """The 0-based state reached after t steps: Cᵗ e₁ = e_{1+τ(t)}."""
        t = count(t, "t")
        return t if t < self.transient else self.transient + (t - self.transient) % self.period

    def walk(self, times: NDArray[np.integer]) -> NDArray[np.integer]:
        """τ for many times at once."""
        on_cycle = self.transient + (times - self.transient) % self.period
        return np.where(times < self.transient, times, on_cycle)

    def matrix(self) -> NDArray[np.float64]:
        """C_{k,m} as a dense m × m array."""
        dense = np.eye(self.size, k=-1)
        dense[self.transient, -1] = 1
        return dense

    def eigenvalues(self) -> NDArray[np.complex128]:
        """The roots of zᵐ − zᵏ⁻¹: a zero for each state of the tail, and the roots of unity."""
        unity = np.exp(2j * np.pi * np.arange(self.period) / self.period)
        return np.concatenate([np.zeros(self.transient), unity])
