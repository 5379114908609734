"""The published control model."""

import random

import msgspec
import numpy as np
import pytest
from streamcfsa.control.regulating.regulator import Regulator

from streamcfsa import Controller, ControlSettings, InputError, Limits
from streamcfsa.control.model import ControlModel
from tests.control import rigs

LIMITS = [Limits(-3, 3, slew=2)]
ODD = [None, True, -1, 0, 7, 10**15, 10**30, 0.5, -1e308, 1e308, 1e-320, "", "a", [], [[]], {}]


@pytest.fixture(scope="module")
def model():
    controller = Controller(LIMITS)
    rigs.close_loop(
        rigs.rumbling(np.random.default_rng(0)), lambda y: controller.step(y).input, 700
    )
    return controller._regulator.model


def inputs(model):
    regulator = Regulator(LIMITS, ControlSettings(horizon=8), 1)
    regulator.skip(model.samples)
    regulator.adopt(model)
    decided = [regulator.step(np.sin([t]), None, None).input for t in range(70)]
    return np.vstack([*decided, regulator.plan])


def places(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data[:3]):
        yield data, key
        if isinstance(value, dict | list):
            yield from places(value)


def test_it_survives_the_wire_exactly(model):
    again = ControlModel.unpack(msgspec.json.decode(msgspec.json.encode(model.pack())), 1, 1)
    assert len(model.lines) and np.array_equal(inputs(again), inputs(model))
    with pytest.raises(InputError, match="damaged"):
        ControlModel.unpack(model.pack(), 2, 1)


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
            damaged = ControlModel.unpack(packed, 1, 1)
        except InputError:
            refused += 1
        else:
            assert (abs(inputs(damaged)) <= 3).all()
    assert 200 < refused < 590
