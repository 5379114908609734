import numpy as np
import pytest

from streamcfsa.plants.settings import Source
from streamcfsa.plants.sources import Waveform


def values(count, pace=1.0, **source):
    waveform = Waveform(Source(**source))
    return np.array([waveform.advance(pace) for _ in range(count)])


def spectrum(cycle):
    return 2 * abs(np.fft.rfft(cycle)) / len(cycle)


def test_harmonics_have_their_sizes():
    found = spectrum(values(64, period=64, shape="harmonics", harmonics=(1, 0, 0.5), amplitude=2))
    assert found[:5] == pytest.approx([0, 2, 0, 1, 0], abs=1e-12)


def test_pwm_switches_between_two_levels_and_carries_its_fundamental():
    cycle = values(2100, period=2100, shape="pwm", duty=0.8, carrier=21)
    assert np.mean(abs(abs(cycle) - 1) < 1e-9) > 0.97
    assert spectrum(cycle)[1] == pytest.approx(0.8, abs=0.01)


def test_a_pulse_keeps_its_area_when_its_edges_fall_between_samples():
    assert values(103, period=10.3, shape="pulses", duty=0.17).mean() == pytest.approx(0.17)


def test_a_pace_scales_the_frequency():
    assert values(50, pace=2.0, period=40) == pytest.approx(values(50, period=20))
