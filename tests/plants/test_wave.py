import numpy as np
import pytest

from streamcfsa.plants import wave as module
from streamcfsa.plants.wave import Wave


def error_at_time_one(points, damping):
    """Against the analytic decay of the second mode, with dt refined along with the grid."""
    speed, length, steps = 1.3, 2.0, points - 1
    wave = Wave(points, length, 1 / steps, speed, damping)
    number = 1.5 * np.pi / length
    shape = np.cos(number * np.linspace(0, length, points))
    wave.displacement = shape.copy()
    for _ in range(steps):
        wave.step()
    omega = np.sqrt((speed * number) ** 2 - damping**2 / 4)
    exact = np.exp(-damping / 2) * (np.cos(omega) + damping / (2 * omega) * np.sin(omega))
    return abs(wave.displacement - exact * shape).max()


@pytest.mark.parametrize("damping", [0.0, 0.8])
def test_it_converges_to_the_analytic_solution_at_second_order(damping):
    errors = np.array([error_at_time_one(points, damping) for points in (41, 81, 161, 321)])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.05)


def energies(damping, steps):
    wave = Wave(301, 1.0, 0.03, 1.0, damping)
    wave.displacement[:-1], wave.velocity[:-1] = np.random.default_rng(0).normal(size=(2, 300))
    found = [wave.energy()]
    for _ in range(steps):
        wave.step()
        found.append(wave.energy())
    return np.array(found)


def test_energy_is_conserved_without_damping():
    found = energies(0.0, 2000)
    assert found == pytest.approx(found[0], rel=1e-10)


def test_damping_only_ever_removes_energy():
    assert (np.diff(energies(0.5, 200)) < 0).all()


def test_an_even_force_bends_the_line_into_a_parabola():
    wave = Wave(101, 1.0, 0.02, 2.0, 5.0)
    for _ in range(3000):
        wave.step(np.ones(101))
    assert wave.displacement == pytest.approx((1 - np.linspace(0, 1, 101) ** 2) / 8, abs=1e-6)


def test_stepping_never_factorises(monkeypatch):
    wave = Wave(10001, 1.0, 0.02, 1.0, 0.1)
    wave.velocity[:-1] = 1.0
    monkeypatch.setattr(module, "dpttrf", None)
    wave.step()
    assert wave.displacement[0] == pytest.approx(0.02, rel=0.01)
    assert wave.displacement[-1] == 0
