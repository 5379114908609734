"""Each lemma and theorem of the paper, as a property."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import matrix_power, matrix_rank, norm
from numpy.testing import assert_allclose, assert_array_equal

from streamcfsa.model.cfsa import CFSA
from streamcfsa.model.closing import epsilon_index
from streamcfsa.model.operators import Frame
from streamcfsa.model.shift import Shift
from streamcfsa.model.spectra import companion_matrix, eigenvalues, pseudospectrum

shifts = st.builds(Shift, st.integers(0, 8), st.integers(1, 9))


def random_states(size, channels, is_complex=False, rank=None):
    rng = np.random.default_rng([size, channels])
    states = rng.standard_normal((size, channels))
    if is_complex:
        states = states + 1j * rng.standard_normal((size, channels))
    return states if rank is None else rng.standard_normal((size, size))[:, :rank] @ states[:rank]


def dense(operator):
    return operator @ np.eye(operator.shape[1])


@given(shifts)
def test_lemma_the_shift_advances_each_state_and_returns_from_the_last(shift):
    basis = np.eye(shift.size)
    assert_array_equal(shift.matrix(), basis[:, [*range(1, shift.size), shift.transient]])


@given(shifts)
def test_the_shift_is_the_companion_of_its_polynomial(shift):
    matrix = shift.matrix()
    assert_array_equal(matrix_power(matrix, shift.size), matrix_power(matrix, shift.transient))
    polynomial = np.zeros(shift.size + 1)
    polynomial[[0, shift.period]] = 1, -1
    assert_allclose(np.poly(shift.eigenvalues()), polynomial, atol=1e-9)
    assert_allclose(np.poly(eigenvalues(matrix)), polynomial, atol=1e-9)


@given(shifts, st.integers(0, 10**9))
def test_theorem_tau_gives_every_power(shift, t):
    power = matrix_power(shift.matrix(), t)
    assert_array_equal(power, matrix_power(shift.matrix(), shift.tau(t)))
    assert_array_equal(power[:, 0], np.eye(shift.size)[shift.tau(t)])
    assert shift.walk(np.array([t])) == shift.tau(t)


@given(shifts, st.booleans(), st.integers(0, 5))
def test_theorem_an_almost_periodic_orbit_has_a_cfsa(shift, is_complex, spare):
    channels, epsilon = 2 * (shift.size + 1) + spare, 1e-6
    exact = CFSA(random_states(shift.size, channels, is_complex), shift.transient).orbit(0, 80)
    orbit = exact + np.random.default_rng(0).uniform(-1, 1, exact.shape) * epsilon / 2 / channels
    index = epsilon_index(orbit, epsilon)
    assert index == shift.size + 1
    model = CFSA.fit(orbit[:index], rule="nearest")
    K, T, L = map(dense, model.operators())
    alpha = norm(orbit[: shift.size], 2) ** 2 / norm(orbit[0]) ** 2
    for projector in (K, L / alpha):
        assert_allclose(projector @ projector, projector, atol=1e-12)
        assert_allclose(projector.conj().T, projector, atol=1e-12)
    closed_loop = L @ orbit[0]
    for state in orbit:
        assert norm(K @ closed_loop - state) <= epsilon
        closed_loop = T @ closed_loop


@given(st.integers(2, 12), st.booleans())
def test_theorem_the_nearest_state_gives_the_least_squares_shift(length, is_complex):
    sample = random_states(length, 2 * length, is_complex)
    before, after = sample[:-1].T, sample[1:].T
    candidates = [Shift(transient, length - 1 - transient) for transient in range(length - 1)]
    best = min(candidates, key=lambda shift: norm(before @ shift.matrix() - after))
    assert CFSA.fit(sample, rule="nearest").shift == best


@given(shifts, st.integers(1, 40), st.booleans(), st.sampled_from([None, 1, 2]))
def test_the_frame_is_an_isometry(shift, channels, is_complex, rank):
    frame = Frame(random_states(shift.size, channels, is_complex, rank).T)
    Z = frame.expand(np.eye(shift.size))
    assert_allclose(Z.conj().T @ Z, np.eye(shift.size), atol=1e-13)


@pytest.mark.parametrize("first_scale", [1, 1e-17, 0])
@given(shifts, st.integers(1, 40), st.booleans(), st.sampled_from([None, 1, 2]))
def test_the_operators_reproduce_any_orbit(first_scale, shift, channels, is_complex, rank):
    states = random_states(shift.size, channels, is_complex, rank)
    states[0] *= first_scale
    model = CFSA(states, shift.transient)
    K, T, L = model.operators()
    for t in [*range(shift.size + 2), 10**30]:
        assert_allclose(K @ (T**t) @ L @ states[0], model.state(t), atol=1e-12 * norm(states))


@given(shifts, st.integers(1, 40), st.integers(0, 50))
def test_the_control_law_takes_the_first_state_to_any_other(shift, channels, t):
    model = CFSA(random_states(shift.size, channels, is_complex=True), shift.transient)
    law = dense(model.control_law(t))
    assert_allclose(law @ model.state(0), model.state(t), atol=1e-11)
    assert matrix_rank(law, tol=1e-9) == 1


@pytest.mark.parametrize("channels", [3, 30])
def test_adjoints_and_powers_agree_with_dense_matrices(channels):
    operators = CFSA(random_states(7, channels, is_complex=True), 2).operators()
    for operator in operators:
        assert_allclose(dense(operator.H), dense(operator).conj().T, atol=1e-12)
    assert_allclose(dense(operators.T**11), matrix_power(dense(operators.T), 11), atol=1e-12)


def test_reconstruction_at_the_papers_size():
    sample = random_states(202, 10001)
    sample[201] = sample[50]
    model = CFSA.fit(sample)
    assert (model.transient, model.period) == (50, 151)
    K, T, L = model.operators()
    assert K.shape == T.shape == L.shape == (10001, 10001)
    closed_loop = L @ sample[0]
    for state in sample:
        assert norm(K @ closed_loop - state) < 1e-12 * norm(state)
        closed_loop = T @ closed_loop


@given(shifts, st.booleans())
def test_the_companion_matrix_of_an_exact_orbit_is_its_shift(shift, is_complex):
    model = CFSA(random_states(shift.size, 40, is_complex), shift.transient)
    assert_allclose(companion_matrix(model.orbit(0, shift.size + 1)), shift.matrix(), atol=1e-12)


@pytest.mark.parametrize(
    "matrix",
    [Shift(3, 5).matrix(), Shift(20, 40).matrix(), companion_matrix(random_states(50, 9, True))],
)
def test_pseudospectra_agree_with_their_definition(matrix):
    axis = np.linspace(-1.5, 1.5, 13)
    points = axis + 1j * axis[:, None]
    expected = np.linalg.svd(points[..., None, None] * np.eye(len(matrix)) - matrix)[1][..., -1]
    assert_allclose(pseudospectrum(matrix, points), expected, rtol=0.03, atol=1e-13)
