"""K, 𝒯 and L of the paper's Algorithm 1, kept factored."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

from streamcfsa.model.arrays import Array, count
from streamcfsa.model.shift import Shift

if TYPE_CHECKING:
    Operator = LinearOperator[Any]
else:
    Operator = LinearOperator

# In the plant's own space z₁*x₁ is a difference of large terms and loses a factor s₁₁/‖x₁‖.
SMALLEST_UNLIFTED_START = 1e-2

Map = Callable[[Array], Array]


class Operators(NamedTuple):
    """K 𝒯ᵗ L x₁ is the state at time t. Shapes: (n, d), (d, d), (d, n); d = n unless lifted."""

    K: Operator
    T: Operator
    L: Operator


class Frame:
    """The isometry Z = U (S/s₁₁) V + W √(1 − (S/s₁₁)²) V, for snapshots X = U S V.

    W needs m directions orthogonal to U. Where the state has no room for them, it is lifted:
    padded with m zeros, and W is the identity on that padding.
    """

    def __init__(self, snapshots: Array) -> None:
        self.channels, states = snapshots.shape
        self.U, singular, self.V = scipy.linalg.svd(snapshots, full_matrices=False)
        self.scale = float(singular[0]) or 1.0
        self.visible = snapshots / self.scale
        # The root is 1 − V* diag(shrink) V, which also holds when V has fewer than m rows.
        self.shrink = 1 - np.sqrt(1 - (singular / self.scale) ** 2)
        self.start_norm = float(scipy.linalg.norm(self.visible[:, 0]))
        self.lifted = self.channels < 2 * states or self.start_norm < SMALLEST_UNLIFTED_START
        self.dimension = self.channels + states * self.lifted
        if not self.lifted:
            padded = np.hstack([self.U, np.zeros_like(self.U)])
            self.W = scipy.linalg.qr(padded, mode="economic")[0][:, states:]

    def expand(self, weights: Array) -> Array:
        """Z @ weights."""
        visible, hidden = self.visible @ weights, self._root(weights)
        return np.vstack([visible, hidden]) if self.lifted else visible + self.W @ hidden

    def reduce(self, vectors: Array) -> Array:
        """Z* @ vectors."""
        hidden = vectors[self.channels :] if self.lifted else _adjoint_times(self.W, vectors)
        return np.asarray(
            _adjoint_times(self.visible, vectors[: self.channels]) + self._root(hidden)
        )

    def _root(self, weights: Array) -> Array:
        shrunk = _adjoint_times(self.V, self.shrink[:, None] * (self.V @ weights))
        return np.asarray(weights - shrunk)


class Transition(Operator):
    """𝒯 = Z C Z*, whose powers cost no more than one step."""

    def __init__(self, frame: Frame, shift: Shift, steps: int = 1) -> None:
        shape = frame.dimension, frame.dimension
        super().__init__(frame.visible.dtype, shape)  # type: ignore[call-arg]
        self._frame, self._shift, self._steps = frame, shift, steps
        self._targets = shift.walk(np.arange(shift.size) + shift.tau(steps))

    def __pow__(self, power: Any) -> Any:
        if count(power, "the power") == 0:
            return super().__pow__(0)
        return Transition(self._frame, self._shift, self._steps * int(power))

    def _matmat(self, vectors: Array) -> Array:
        weights = self._frame.reduce(vectors)
        moved = np.zeros_like(weights)
        np.add.at(moved, self._targets, weights)
        return self._frame.expand(moved)

    def _rmatmat(self, vectors: Array) -> Array:
        return self._frame.expand(self._frame.reduce(vectors)[self._targets])

    def _rmatvec(self, vector: Array) -> Array:
        return self._rmatmat(vector.reshape(-1, 1))


def factor_operators(states: Array, shift: Shift) -> Operators:
    """Steps 4 to 8 of Algorithm 1, for (m, n) states."""
    frame = Frame(states.T)
    return Operators(_output_map(frame), Transition(frame, shift), _input_map(frame))


def _output_map(frame: Frame) -> Operator:
    """K = U U*, which also drops any padding."""
    channels, padding = frame.channels, frame.dimension - frame.channels

    def project(vectors: Array) -> Array:
        return np.asarray(frame.U @ _adjoint_times(frame.U, vectors[:channels]))

    def project_and_pad(vectors: Array) -> Array:
        return np.pad(project(vectors), [(0, padding), (0, 0)])

    return _operator((channels, frame.dimension), frame, project, project_and_pad)


def _input_map(frame: Frame) -> Operator:
    """L = α z₁ z₁* with α = s₁₁²/‖x₁‖², which also adds any padding."""
    shape = frame.dimension, frame.channels
    first = frame.expand(np.eye(frame.visible.shape[1], 1))
    if frame.start_norm == 0:
        # No linear map takes 0 to an orbit, so L acts on (x, 1) and reads the constant alone.
        return _operator(shape, frame, lambda x: np.tile(frame.scale * first, x.shape[1]), None)
    # α is split between the two factors, since it can overflow where they do not.
    left, right = first / frame.start_norm, first[: frame.channels] / frame.start_norm
    return _operator(
        shape,
        frame,
        lambda vectors: left @ _adjoint_times(right, vectors),
        lambda vectors: right @ _adjoint_times(left, vectors),
    )


def _operator(shape: tuple[int, int], frame: Frame, forward: Map, adjoint: Map | None) -> Operator:
    maps: dict[str, Any] = {"matmat": forward, "matvec": lambda x: forward(x.reshape(-1, 1))}
    if adjoint:
        maps |= {"rmatmat": adjoint, "rmatvec": lambda x: adjoint(x.reshape(-1, 1))}
    operator: Operator = LinearOperator(shape, dtype=frame.visible.dtype, **maps)
    return operator


def _adjoint_times(matrix: Array, vectors: Array) -> Array:
    """matrix* @ vectors, without copying the matrix."""
    return np.asarray((matrix.T @ vectors.conj()).conj())
