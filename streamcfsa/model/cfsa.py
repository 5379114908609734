"""The cyclic finite-state approximation: a tail of states, then a cycle."""

import os
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model.archive import read_archive, write_archive
from streamcfsa.model.arrays import Array, count, finite_array, snapshot_matrix
from streamcfsa.model.shift import Shift

if TYPE_CHECKING:
    from streamcfsa.model.operators import Operator, Operators

FORMAT_VERSION = 1


class CFSA:
    """m states, of which the first `transient` are passed once and the rest repeat for ever.

    `states` is (m, r). With `basis` (r, n) and `offset` (n,), the full states are
    `states @ basis + offset`. The model keeps read-only copies.
    """

    def __init__(
        self,
        states: ArrayLike,
        transient: int,
        basis: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        self.states = _frozen(states, "states", ndim=2)
        self.basis = None if basis is None else _frozen(basis, "basis", ndim=2)
        self.offset = None if offset is None else _frozen(offset, "offset", ndim=1)
        size, rank = self.states.shape
        transient = count(transient, "transient")
        if transient >= size:
            raise InputError(f"a transient of {transient} leaves no cycle among {size} states")
        if self.basis is not None and len(self.basis) != rank:
            raise InputError(f"basis must have {rank} rows, one for each column of states")
        if self.channels == 0:
            raise InputError("states must have at least one channel")
        if self.offset is not None and len(self.offset) != self.channels:
            raise InputError(f"offset must have {self.channels} entries, one for each channel")
        self.shift = Shift(transient, size - transient)

    @classmethod
    def fit(cls, snapshots: ArrayLike, rule: Literal["stretch", "nearest"] = "stretch") -> Self:
        """The paper's Algorithm 1 on a (time, channels) sample.

        The rule closes the cycle: "stretch" matches the sample's last stretch with an earlier
        one; "nearest", the paper's, matches its last state alone.
        """
        from streamcfsa.model.closing import RULES

        if rule not in RULES:
            raise InputError(f"rule must be {' or '.join(map(repr, RULES))}, not {rule!r}")
        sample = snapshot_matrix(snapshots)
        shift = RULES[rule](sample)
        return cls(sample[: shift.size], shift.transient)

    @property
    def transient(self) -> int:
        return self.shift.transient

    @property
    def period(self) -> int:
        return self.shift.period

    @property
    def channels(self) -> int:
        return int((self.states if self.basis is None else self.basis).shape[1])

    def state(self, t: int) -> Array:
        """The state at 0-based time t, for any t ≥ 0."""
        return self._expand(self.states[self.shift.tau(t)])

    def orbit(self, start: int, stop: int) -> Array:
        """The states from time `start` up to, but without, `stop`, as (time, channels)."""
        times = self.shift.tau(start) + np.arange(count(stop, "stop") - start)
        return self._expand(self.states[self.shift.walk(times)])

    def operators(self) -> "Operators":
        """K, 𝒯 and L as SciPy operators: `K @ (T**t) @ L @ state(0)` is `state(t)`."""
        from streamcfsa.model.operators import factor_operators

        # state(0) itself, since rounding in the product matters to L when that state is tiny.
        states = np.vstack([self.state(0), self.orbit(1, self.shift.size)])
        return factor_operators(states, self.shift)

    def control_law(self, t: int) -> "Operator":
        """F_t = K 𝒯^τ(t) L, which takes the first state to the state at time t."""
        output, transition, start = self.operators()
        return output @ transition ** self.shift.tau(t) @ start

    def save(self, path: str | os.PathLike[str]) -> None:
        parts = {"states": self.states, "basis": self.basis, "offset": self.offset}
        arrays = {name: array for name, array in parts.items() if array is not None}
        write_archive(path, "CFSA", FORMAT_VERSION, {"transient": self.transient}, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        _, meta, arrays = read_archive(path, "CFSA", FORMAT_VERSION)
        try:
            return cls(
                arrays["states"], meta["transient"], arrays.get("basis"), arrays.get("offset")
            )
        except KeyError as error:
            raise InputError(f"{path}: damaged: it has no {error}") from error
        except InputError as error:
            raise InputError(f"{path}: damaged: {error}") from error

    def __repr__(self) -> str:
        return f"CFSA(transient={self.transient}, period={self.period}, channels={self.channels})"

    def _expand(self, states: Array) -> Array:
        full = states.copy() if self.basis is None else states @ self.basis
        return full if self.offset is None else full + self.offset


def _frozen(values: ArrayLike, name: str, ndim: int) -> Array:
    array = finite_array(values, name).copy()
    if array.ndim != ndim:
        raise InputError(f"{name} must be {ndim}-dimensional, not of shape {array.shape}")
    array.flags.writeable = False
    return array
