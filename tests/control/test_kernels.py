"""Each compiled kernel against its plain twin."""

import numpy as np
import pytest

from streamcfsa import Limits
from streamcfsa.control.arx import Arx
from streamcfsa.control.law import Law, Pushes
from streamcfsa.control.learning.gram import lagged_gram
from streamcfsa.control.learning.polynomials import at_points, roots_outside
from streamcfsa.control.learning.riccati import Riccati
from streamcfsa.control.model import LOUDNESS_SPANS
from streamcfsa.control.regulating import bounds, guard
from streamcfsa.control.regulating.loop import Loop
from streamcfsa.control.screen import Screen
from streamcfsa.control.spectrum import Lines
from tests.naive import control as naive

seeds = pytest.mark.parametrize("seed", range(4))


def model(random, size=0.2):
    return Arx(size * random.standard_normal((3, 3, 3)), random.standard_normal((5, 3, 2)))


@seeds
def test_the_riccati_recursion_finds_the_law_of_a_dense_solver(seed):
    random = np.random.default_rng(seed)
    arx, effort = model(random, 0.4), np.array([[0.3, 0.5], [-0.2, 0.1]])
    riccati = Riccati(arx, weights := np.array([0.5, 2]), effort, 1.0)
    riccati.look_further(7), riccati.look_further(3000)
    assert riccati.gains == pytest.approx(naive.riccati_gains(arx, weights, effort, 4), abs=1e-3)


@seeds
def test_the_loop_observes_and_runs_ahead(seed):
    random = np.random.default_rng(seed)
    arx, gains = model(random), 0.1 * random.standard_normal((2, 6, 5))
    amplitudes = random.standard_normal((2, 3, 2)) @ [1, 1j]
    trends = np.array([[0.3, 1.1], [1e-4, 0], [0, -1e-3]])
    lines = Lines(5, *trends, amplitudes, random.standard_normal(3))
    pushes = Pushes(*(random.standard_normal((2, 3, 2, 3, 2)) @ [1, 1j]), np.zeros((1, 2), complex))
    loop, twin = Loop(3, 2), naive.Loop(arx, gains, lines, pushes, 0.05)
    loop.take_law(arx, Law(gains, *np.zeros((3, 1))), [0, 1, 2])
    loop.take_lines(lines, pushes, 0.05)
    for sample in range(40):
        readings = np.where(random.random(3) < 0.2, np.nan, random.standard_normal(3))
        taken, outside = random.standard_normal(2), random.standard_normal((9, 2))
        loop.observe(sample, readings, taken), twin.observe(sample, readings, taken)
        promised = outside[: sample % 3] / 2
        assert loop.run(sample, outside, promised) == pytest.approx(
            twin.run(sample, outside, promised)
        )


@seeds
def test_the_bounds(seed):
    limits = [Limits(-1, 3, 0.4, 1), Limits(-2, 2)]
    own, wanted = bounds.Bounds(limits), np.random.default_rng(seed).standard_normal((50, 2))
    assert own.clamped(wanted, own.safe) == pytest.approx(naive.clamped(limits, wanted, own.safe))
    cases = [(own.range, own.slew, row[None] / 3, 0 * row) for row in [*wanted, wanted[0] * np.nan]]
    found = [bounds.is_in_reach(*case) for case in cases]
    assert found == [naive.is_in_reach(*case, bounds.REACH) for case in cases]
    assert set(found) == {True, False}


@seeds
def test_the_guard_follows_each_probe_by_itself(seed):
    random, levels = np.random.default_rng(seed), np.zeros((guard.LEEWAY + 1, 2, 2))
    levels[guard.ESTIMATED] = 1.0
    errors = np.where(random.random((300, 2)) < 0.3, np.nan, random.standard_normal((300, 2)))
    for row in errors:
        guard.listen(levels, row.copy(), np.zeros(1), np.zeros(1), 0, True)
    expected = [[naive.powers(probe, span) for probe in errors.T] for span in LOUDNESS_SPANS]
    assert levels[guard.POWER] == pytest.approx(np.array(expected))


@seeds
def test_the_guard_weighs_the_probes_and_allows_for_the_targets(seed):
    random, found, expected = np.random.default_rng(seed), [], []
    for errors, weights, leeways in 2 * random.random((40, 3, 2)):
        levels = np.zeros((guard.LEEWAY + 1, 2, 2))
        levels[guard.ESTIMATED], levels[guard.WEIGHT], levels[guard.LEEWAY] = 0.01, weights, leeways
        found.append(guard.listen(levels, errors.copy(), np.zeros(1), np.zeros(1), 0, True))
        expected.append(weights @ errors**2 > min(guard.HARMFUL) * weights @ (0.1 + leeways) ** 2)
    assert found == expected and set(found) == {True, False}


@seeds
def test_the_screen(seed):
    random = np.random.default_rng(seed)
    readings = random.standard_normal((900, 2))
    readings[random.integers(20, 900, 9), 0], readings[400:450, 1] = 80, 1e7
    readings[random.integers(0, 900, 9), 1], readings[700:, 0] = np.inf, readings[700:, 0] + 90
    expected = np.transpose([naive.screened(sensor) for sensor in readings.T])
    assert np.array_equal(Screen(1, 1).clean(readings), expected, equal_nan=True)
    assert np.isnan(expected[400:450, 1]).all() and not np.isnan(expected[705:, 0]).all()


@seeds
@pytest.mark.parametrize("resolution", [1e-6, 0.5])
def test_the_screen_tells_a_sensor_at_rest_from_a_stuck_one(seed, resolution):
    readings = np.round(np.random.default_rng(seed).standard_normal(900) / resolution) * resolution
    readings[200:800], inputs = readings[199], np.repeat([0.0, 0.1, 0.5], 300)
    stuck = np.isnan(Screen(1, 0, 1).clean(readings[:, None], inputs[:, None]))[:, 0]
    assert np.array_equal(stuck, naive.stuck(readings, inputs))
    assert stuck[799] and stuck[599] == (resolution < 0.5)


@seeds
def test_polynomials_and_their_roots(seed):
    random = np.random.default_rng(seed)
    terms, exponents = random.standard_normal((9, 2, 3)), 0.1 * random.random(5) + 1j * np.arange(5)
    assert at_points(terms, exponents) == pytest.approx(naive.polynomial_at(terms, exponents))
    roots = (1 + random.choice([-1e-5, 1e-5, 0.1, -0.1], 6)) * np.exp(0.45j * np.arange(1, 7))
    polynomial = np.poly([*roots, *roots.conj()])[:, None, None]
    assert roots_outside(polynomial) == 2 * np.count_nonzero(abs(roots) > 1)


@pytest.mark.parametrize("count", [1, 4, 8])
def test_integrators_do_not_count_as_growing(count):
    assert roots_outside(np.multiply.outer([1, -1], np.eye(count)), 1e-5) == 0


@seeds
def test_the_lagged_gram_matrix(seed):
    random, spans = np.random.default_rng(seed), [range(3), range(0), range(7, 19)]
    signals, waves = random.standard_normal((2, 3, 200))
    weights = np.repeat(random.choice([0, 0.5, 1], 20), 10)
    table = np.array(
        [np.pad(x, (lag, 0))[:200] for x, span in zip(signals, spans, strict=True) for lag in span]
    )
    assert lagged_gram(signals, spans, weights) == pytest.approx(table * weights @ table.T)
    left = table - table * weights @ waves.T @ np.linalg.solve(waves * weights @ waves.T, waves)
    assert lagged_gram(signals, spans, weights, waves) == pytest.approx(left * weights @ left.T)
