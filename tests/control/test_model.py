"""The published control model."""

import random
from pathlib import Path

import msgspec
import numpy as np
import pytest

from streamcfsa import Controller, ControlSettings, InputError, Limits
from streamcfsa.control.model import ControlModel
from streamcfsa.control.regulating.regulator import Regulator
from streamcfsa.control.sample import Sample
from tests.control import rigs

LIMITS, SETTINGS = [Limits(-3, 3, slew=2)], ControlSettings(horizon=8)
ODD = [None, True, -1, 0, 7, 10**15, 10**30, 0.5, -1e308, 1e308, 1e-320, "", "a", [], [[]], {}]


@pytest.fixture(scope="module")
def model():
    controller = Controller(LIMITS, SETTINGS)
    rigs.close_loop(
        rigs.rumbling(np.random.default_rng(0)), lambda y: controller.step(y).input, 700
    )
    return controller._regulator.model


def inputs(model):
    regulator = Regulator(LIMITS, SETTINGS, 1)
    regulator.skip(model.samples)
    regulator.adopt(model)
    decided = [regulator.step(Sample(t, np.sin([t]), regulator.last)).input for t in range(70)]
    return np.vstack([*decided, regulator.plan])


def places(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data[:3]):
        yield data, key
        if isinstance(value, dict | list):
            yield from places(value)


def test_it_survives_the_wire_exactly(model):
    again = ControlModel.unpack(msgspec.json.decode(msgspec.json.encode(model.pack())), 1, 0, 1)
    assert len(model.lines) and np.array_equal(inputs(again), inputs(model))
    with pytest.raises(InputError, match="damaged"):
        ControlModel.unpack(model.pack(), 1, 0, 2)


@pytest.mark.filterwarnings("error")
def test_a_damaged_one_is_refused_or_else_keeps_the_limits(model):
    chance, text, refused = random.Random(0), msgspec.json.encode(model.pack()), 0
    for _ in range(600):
        packed = msgspec.json.decode(text)
        holder, key = chance.choice(list(places(packed)))
        if chance.random() < 0.1:
            del holder[key]
        elif isinstance(old := holder[key], str) and len(old) > 20 and chance.random() < 0.8:
            at = chance.randrange(len(old) - 4)
            holder[key] = old[:at] + chance.choice(["f/9/", "8H8A", "+//v"]) + old[at + 4 :]
        else:
            holder[key] = chance.choice(ODD)
        try:
            damaged = ControlModel.unpack(packed, 1, 0, 1)
            damaged.check_suits(SETTINGS)
        except InputError:
            refused += 1
        else:
            assert (abs(inputs(damaged)) <= 3).all()
    assert 200 < refused < 590


def test_one_from_an_older_recording_still_shows_its_plant_but_is_not_run():
    stored = msgspec.json.decode(Path(__file__).with_name("model-0.2.json").read_bytes())
    old = ControlModel.unpack(stored, 1, 0, 1)
    assert old.dynamics.arx.taps(3).ravel() / 2 == pytest.approx([0.3, 0.21, 0.147], abs=0.05)
    with pytest.raises(InputError, match="older release"):
        old.check_suits(ControlSettings())
