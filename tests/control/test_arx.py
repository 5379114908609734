"""The model's algebra, against plain simulation."""

import numpy as np
import pytest

from streamcfsa.control.arx import Arx

RANDOM = np.random.default_rng(0)
ARX = Arx(0.2 * RANDOM.standard_normal((3, 2, 2)), RANDOM.standard_normal((5, 2, 2)))


def simulate(arx, past, inputs, disturbance):
    """Rows [y, u], oldest first."""
    rows = list(past)
    for taken, rest in zip(inputs, disturbance, strict=True):
        rows.append(np.append(rest, taken))
        rows[-1][:2] += sum(a @ rows[-2 - lag][:2] for lag, a in enumerate(arx.a))
        rows[-1][:2] += sum(b @ rows[-1 - lag][2:] for lag, b in enumerate(arx.b))
    return np.array(rows)


def test_the_disturbance_the_taps_and_the_frequency_response_agree_with_simulation():
    inputs, rest = np.random.default_rng(1).standard_normal((2, 40, 2))
    assert ARX.disturbance(simulate(ARX, np.ones((4, 4)), inputs, rest)) == pytest.approx(rest)
    kicked = simulate(ARX, np.zeros((4, 4)), np.eye(300, 1) * [0, 1], np.zeros((300, 2)))[4:, :2]
    assert ARX.taps(300)[:, :, 1] == pytest.approx(kicked)
    expected = np.exp(-0.7j * np.arange(1, 301)) @ kicked
    assert ARX.frequency_response(np.array([0.7]))[0, :, 1] == pytest.approx(expected)


def test_a_model_of_what_another_leaves_joins_with_it():
    second, rows = Arx(ARX.a[::-1], ARX.b[1:3]), np.random.default_rng(2).standard_normal((30, 4))
    left = np.hstack([ARX.disturbance(rows), rows[ARX.lags :, 2:]])
    assert second.after(ARX).disturbance(rows) == pytest.approx(second.disturbance(left))
