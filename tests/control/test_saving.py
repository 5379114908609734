"""Going on without a bump: from a saved controller, a response, or the input already applied."""

import copy
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from streamcfsa import Controller, InputError, Limits, Response
from streamcfsa.control.saved import KIND
from streamcfsa.model.archive import read_archive, write_archive
from tests.control import rigs
from tests.control.processes import Chain
from tests.mutants import damaged_bytes, damaged_json, survives

# Each was saved after `heated`, or after `shaken` for 300 samples.
STORED = {name: Path(__file__).with_name(f"controller-v1-{name}.npz") for name in ("level", "wave")}
HOLDING = 29 / 0.6


def heater(held=HOLDING):
    return Chain(0.6, [30], 3, rest=21, held=held)


def hold(controller, plant, sent, steps=200, **first):
    """The largest distance from 50, and the last input."""
    random, worst = np.random.default_rng(steps), 0.0
    for t in range(steps):
        worst = max(worst, abs((level := plant(sent)) - 50))
        told = {} if t else first
        sent = controller.step([level + 0.05 * random.standard_normal()], **told).input[0]
    return worst, sent


@cache
def heated():
    controller, plant = Controller(Limits(0, 100)), heater(0.0)
    return controller, plant, hold(controller, plant, 0.0, 400, target=[50])[1]


def shaken(controller, first, last, effect=0.0):
    """The largest error, and the input's effect at the end."""
    random, worst = np.random.default_rng(first), 0.0
    for t in range(first, last):
        worst = max(worst, abs(probe := effect + np.sin(t / 6.6)))
        effect = 0.7 * effect + 0.3 * controller.step([probe + 0.01 * random.normal()]).input[0]
    return worst, effect


@pytest.mark.parametrize("background", [False, True])
def test_a_saved_controller_keeps_its_target_and_can_be_saved_again(tmp_path, background):
    controller, plant, sent = heated()
    plant = copy.deepcopy(plant)
    for _ in range(2):
        controller.save(tmp_path / "saved.npz")
        controller = Controller.load(tmp_path / "saved.npz", background)
        worst, sent = hold(controller, plant, sent)
        assert worst < 0.2
    controller.close()


def test_it_goes_on_cancelling_a_wave(tmp_path):
    effect = shaken(controller := Controller(Limits(-3, 3)), 0, 600)[1]
    controller.save(tmp_path / "saved.npz")
    assert shaken(Controller.load(tmp_path / "saved.npz"), 600, 1200, effect)[0] < 0.03


@pytest.mark.parametrize("steps", [0, 1, 30])
def test_it_can_be_saved_before_it_has_a_model(tmp_path, steps):
    controller, plant = Controller(Limits(0, 100)), heater(0.0)
    sent = hold(controller, plant, 0.0, steps, target=[50])[1]
    controller.save(tmp_path / "saved.npz")
    controller = Controller.load(tmp_path / "saved.npz")
    sent = hold(controller, plant, sent, 300, target=[50])[1]
    assert hold(controller, plant, sent)[0] < 0.2


def test_the_files_of_format_1_open():
    assert hold(Controller.load(STORED["level"]), heater(), HOLDING)[0] < 0.2
    assert shaken(Controller.load(STORED["wave"]), 300, 600, -np.sin(300 / 6.6))[0] < 0.05


def test_a_response_file_knows_the_input_that_holds_the_level(tmp_path):
    heated()[0].response.save(tmp_path / "response.npz")
    controller = Controller(Limits(0, 100), response=Response.load(tmp_path / "response.npz"))
    assert hold(controller, heater(), HOLDING, target=[50])[0] < 0.2


def test_it_starts_from_the_input_that_is_applied():
    first = {"target": [50], "applied": [HOLDING]}
    told = Controller(Limits(0, 100), response=heated()[0].response.taps)
    assert hold(told, heater(), HOLDING, **first)[0] < 0.2
    untold = Controller(Limits(0, 100))
    assert hold(untold, heater(), HOLDING, 400, **first)[0] < 1.2 and untold.response


def test_the_response_converts_to_scipy_and_to_python_control():
    from scipy.signal import dstep

    response, plant = heated()[0].response, heater(0.0)
    true = [0] + [plant(1.0) - 21 for _ in range(199)]
    assert dstep(response.to_scipy(0.5), n=200)[1][0].ravel() == pytest.approx(true, abs=0.02)
    system = response.to_control(0.5)
    assert system.dt == 0.5 and system.dcgain() == pytest.approx(0.6, rel=0.03)
    assert response.steady_gains == pytest.approx(system.dcgain())
    taps = rigs.smooth().taps(40)
    assert dstep(Response(taps).to_scipy(), n=41)[1][0][1:, 0] == pytest.approx(taps.cumsum())


def use(path):
    controller = Controller.load(path)
    for _ in range(10):
        decision = controller.step([0.5])
    assert np.isfinite(decision.input).all()


@pytest.mark.parametrize("name", STORED)
def test_a_damaged_file_is_refused_or_else_usable(tmp_path, name):
    path, whole = tmp_path / "damaged.npz", STORED[name].read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match=r"damaged\.npz"):
        Controller.load(path)
    for data in damaged_bytes(whole, 30):
        path.write_bytes(data)
        with survives(InputError):
            use(path)
    for meta in damaged_json(read_archive(STORED[name], KIND, 1)[1], 60):
        write_archive(path, KIND, 1, meta, {})
        with survives(InputError):
            use(path)
