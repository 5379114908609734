import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcfsa.model.cfsa import CFSA
from streamcfsa.model.closing import epsilon_index
from streamcfsa.model.shift import Shift


def standing_wave(length, channels, modes, phase=0.0, period=200):
    odd = 2 * np.arange(modes) + 1
    shapes = np.cos(np.outer(odd * np.pi / 2, np.arange(channels) / channels))
    weights = np.exp(-((odd * np.pi * 0.075) ** 2) / 4)
    return (
        weights * np.cos(2 * np.pi * np.outer((np.arange(length) + phase) / period, odd)) @ shapes
    )


def shape_of(sample, **options):
    model = CFSA.fit(sample, **options)
    return model.transient, model.period


@pytest.mark.parametrize("channels, modes, phase", [(1, 1, 0), (1, 12, 49.5), (40, 12, 98.3)])
def test_a_clean_standing_wave_has_period_200_at_every_length(channels, modes, phase):
    wave = standing_wave(1300, channels, modes, phase)
    for length in [*range(203, 420), *range(420, 1300, 23)]:
        assert shape_of(wave[:length]) == (0, 200), length


@given(st.integers(0, 399), st.integers(203, 208), st.sampled_from([1, 3, 12]))
def test_the_starting_phase_does_not_matter(half_steps, length, modes):
    assert shape_of(standing_wave(length, 1, modes, half_steps / 2)) == (0, 200)


def test_the_papers_rule_takes_the_mirror_image_of_a_standing_wave():
    wave = standing_wave(260, 10001, 1)
    wave[59] += 1e-9
    assert shape_of(wave, rule="nearest") == (141, 118)
    assert shape_of(wave)[1] == 200


@given(st.integers(0, 40), st.integers(1, 40), st.integers(1, 90), st.integers(2, 30))
def test_an_exact_orbit_gives_its_transient_and_period(transient, period, beyond, channels):
    states = np.random.default_rng(period).standard_normal((transient + period, channels))
    sample = CFSA(states, transient).orbit(0, transient + period + beyond)
    assert shape_of(sample) == (transient, period)
    assert epsilon_index(sample, 1e-9) == transient + period + 1


@pytest.mark.parametrize("scale, offset", [(1e-200, 0), (1e200, 0), (1, 1e9), (1j, 0)])
def test_units_do_not_matter(scale, offset):
    wave = standing_wave(700, 5, 4)
    wave[:30] += np.random.default_rng(0).standard_normal((30, 5))
    assert shape_of(wave * scale + offset) == (30, 200)


def test_a_huge_transient_hides_nothing():
    wave = standing_wave(900, 5, 4)
    wave[:600] = 1e9 * np.random.default_rng(0).standard_normal((600, 5))
    assert shape_of(wave) == (600, 200)


@pytest.mark.parametrize("channels", [1, 300])
@pytest.mark.parametrize("step", [1e-9, 0.03], ids=["analogue", "digitised"])
def test_noise_gives_neither_a_multiple_nor_a_false_transient(channels, step):
    rng = np.random.default_rng(1)
    for length in range(450, 2500, 310):
        wave = standing_wave(length, channels, 12, rng.uniform(0, 200))
        wave += 0.05 * wave.std() * rng.standard_normal(wave.shape)
        assert shape_of(np.round(wave / step) * step) == (0, 200), length
        wave[:80] += 5 * rng.choice([-1, 1], (80, channels))
        transient, period = shape_of(np.round(wave / step) * step)
        assert period == 200
        assert 80 <= transient <= 83


def test_pulses_are_not_taken_for_a_steady_state():
    assert shape_of(np.arange(100_000) % 5003 == 7) == (0, 5003)


def test_a_steady_state_has_period_one():
    rng = np.random.default_rng(2)
    assert shape_of(np.zeros((50, 3))) == (0, 1)
    assert shape_of(np.r_[0, 1, 2, 1, np.zeros(50)]) == (4, 1)
    assert shape_of(np.r_[np.arange(20), 30 + 0.01 * rng.standard_normal(400)]) == (20, 1)


def test_a_sample_that_never_repeats_is_kept_whole():
    assert shape_of(np.arange(100.0)) == (99, 1)
    assert shape_of(np.random.default_rng(3).standard_normal((100, 4))) == (99, 1)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=14), st.sampled_from([0, 1, 2]))
def test_the_epsilon_index_agrees_with_an_exhaustive_search(values, epsilon):
    sample, times = np.array(values), np.arange(len(values))
    fewest = min(
        size
        for size in range(1, len(sample) + 1)
        for transient in range(size)
        if abs(sample[Shift(transient, size - transient).walk(times)] - sample).max() <= epsilon
    )
    assert epsilon_index(sample, epsilon) == fewest + 1
