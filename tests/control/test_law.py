"""The designed law: stable, optimal within the limits, and gentle where the path is in doubt."""

import numpy as np
import pytest
from scipy.optimize import minimize

from streamcfsa import Controller, ControlSettings, InputError, Limits
from streamcfsa.control.arx import Arx, block_toeplitz
from streamcfsa.control.learning.design import MOST_RISK, design
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.uncertainty import PathUncertainty
from streamcfsa.control.learning.weighing import Weighing
from streamcfsa.control.regulating.planner import Planner
from streamcfsa.control.spectrum import Lines
from tests.control import rooms
from tests.naive.control import state_space

RUMBLE = Arx(np.array([1.9, -0.98])[:, None, None], np.zeros((1, 1, 1)))


def designed(estimate, **settings):
    return design(estimate, Lines.none(1), Weighing(np.ones(1)), ControlSettings(**settings))


@pytest.mark.parametrize("seed", range(12))
def test_on_any_path_the_loop_is_stable_and_ends_no_louder_than_it_began(seed):
    random = np.random.default_rng(seed)
    path = rooms.random_path(random, random.integers(0, 120), random.integers(16, 70))
    arx = RUMBLE.after(Arx.of_taps(path[:, None, None]))
    gains = designed(Estimate.told(arx)).law.gains
    f, g = state_space(arx, gains.shape[1])
    assert abs(np.linalg.eigvals(f - g @ gains.reshape(1, -1))).max() < 1
    # A tone may lie in a notch, and noise beyond all foresight, which leaves only the dither.
    wave = rooms.through([1], (rooms.tones if seed % 2 else rooms.band)(random, 3000))
    assert rooms.figures(wave, rooms.close_loop(path, wave)[0])[0] > (6 if seed % 2 else -1)


def test_doubt_about_the_path_holds_the_feedback_down():
    bare = Arx.of_taps(np.array([0, 0, 1.0, 0.5])[:, None, None])

    def law(variance):
        doubt = PathUncertainty(bare.b, np.full((1, 1, 1), variance))
        return designed(Estimate(RUMBLE.after(bare), np.ones(1), doubt, rows=1000, bare=bare))

    sure, unsure = law(1e-6), law(0.3)
    assert sure.risk < 0.1 < unsure.risk < MOST_RISK[0]
    assert np.sum(unsure.law.gains[:, :, 0] ** 2) < 0.5 * np.sum(sure.law.gains[:, :, 0] ** 2)


@pytest.mark.parametrize("setting", ["effort", "move"])
def test_the_weights_are_honoured(setting):
    wave = rooms.through([1], rooms.tones(np.random.default_rng(0), 1200))
    controller = Controller(Limits(-4, 4), ControlSettings(**{setting: 1.0}), response=[0, 1.0])
    error = rooms.close_loop(np.array([0, 1.0]), wave, controller=controller)[0]
    # A weight of 1 leaves half of a tone, and on its moves ω² / (1 + ω²).
    assert rooms.figures(wave, error)[0] == pytest.approx(6 if setting == "effort" else 19, abs=2)


def test_the_plan_is_the_constrained_optimum():
    random = np.random.default_rng(3)
    yields, wanted = 0.3 * random.standard_normal((6, 2, 2)), random.standard_normal((6, 2))
    yields[0] = np.eye(2)
    bounds, last = np.array([[-0.2, -0.2], [1.0, 1.0]]), np.zeros(2)

    def inputs(pushes):
        return wanted + (block_toeplitz(yields) @ pushes).reshape(6, 2)

    def margins(pushes):
        moves = np.diff(planned := inputs(pushes), axis=0, prepend=last[None])
        return np.ravel([planned - bounds[0], bounds[1] - planned, 0.4 - moves, 0.4 + moves])

    within = {"type": "ineq", "fun": margins}
    best = minimize(lambda c: c @ c, np.zeros(12), constraints=within, tol=1e-12).x
    planned = Planner(yields, np.full(2, 0.4)).within_limits(wanted, last, bounds)
    assert planned == pytest.approx(inputs(best), abs=1e-4) and abs(planned - wanted).max() > 0.5


def test_a_size_that_cannot_be_afforded_is_refused_at_once():
    with pytest.raises(InputError, match="horizon × actuators"):
        Controller([Limits(-1, 1)] * 16, ControlSettings(horizon=512))
