"""Loops that hold a level: their start, moves of the target, units, weights and probe limits."""

import numpy as np
import pytest

from streamcfsa import Controller, ControlSettings, InputError, Limits, Tone
from tests.control import rigs
from tests.control.processes import PROCESSES, Chain, close_loop, close_matrix, overshoots, pi_for


def kinds(controller):
    return [event.kind for event in controller.events]


@pytest.mark.parametrize(
    "name", ["chiller", "wrong way first", "drum level", "conveyor", "furnace", "whole degrees"]
)
def test_it_starts_gently_and_then_beats_a_pi_that_was_told_the_plant(name):
    process = PROCESSES[name]
    targets = np.repeat(process.levels[:2], process.dwell) * 1.0
    outputs, inputs, _, controller = close_loop(process, targets=targets)
    rival = close_loop(process, pi_for(process), targets=targets)[0]
    ours, theirs = (abs(each - targets).reshape(2, -1).sum(axis=1) for each in (outputs, rival))
    assert (ours < [4, 1.1] * theirs).all() and overshoots(outputs, targets).max() < 0.25
    offset = np.mean((outputs - targets)[-100:])
    assert abs(offset) < process.noise + process.resolution / 2 and not controller.events
    assert process.limits[0] <= inputs.min() and inputs.max() <= process.limits[1]


def test_a_preview_begins_the_move_before_the_step():
    targets, errors = np.repeat([1.0, 2], [300, 100])[:, None], []
    for ahead in 1, 40:
        controller = Controller(Limits(-4, 4))
        outputs = close_matrix(
            [[Chain(1, [10], 5)]],
            lambda t, y, c=controller, n=ahead: c.step(y, target=targets[min(t + 1, 399) :][:n]),
            400,
        )
        errors.append(abs(outputs - targets)[250:].sum())
    assert errors[1] < errors[0] / 2


def test_a_target_holds_and_tones_add_to_it():
    controller = Controller(Limits(0, 100), ControlSettings(reference=(Tone(40, 0.5, offset=2),)))
    outputs = close_matrix(
        [[Chain(0.6, [30], 3, rest=21)]],
        lambda t, y: controller.step(y, target=None if t else [50]),
        700,
    )
    wanted = 52 + 0.5 * np.sin(2 * np.pi * np.arange(700) / 40)
    assert abs(outputs[:, 0] - wanted)[-200:].max() < 0.1


@pytest.mark.parametrize("name", ["wrong way first", "coupled"])
def test_a_shaken_plant_is_kept_quiet_at_each_target_or_at_its_limit(name):
    rig, seen = rigs.RIGS[name](np.random.default_rng(0)), []
    count = rig.actuators
    settings = ControlSettings(probe_limits=[(None, 0.35)] * count)
    controller = Controller([Limits(-3, 3)] * count, settings)

    def decide(measured):
        seen.append(measured)
        return controller.step(measured, target=[(-0.2, 0.5)[len(seen) > 900]] * count).input

    rigs.close_loop(rig, decide, 1600)
    assert abs(np.add(seen[800:900], 0.2)).max() < 0.1
    assert abs(np.subtract(seen[1000:], 0.35)).max() < 0.1


def test_units_change_nothing_and_the_steady_gains_are_right():
    gains, results = np.array([[1, 0.4], [0.3, -1]]), []
    for scale in np.ones(2), np.array([1e-4, 1e3]):
        plant = [[Chain(gain, [10], 2) for gain in row] for row in gains * scale[:, None]]
        controller = Controller([Limits(-5, 5)] * 2)
        outputs = close_matrix(
            plant, lambda t, y, c=controller, s=scale: c.step(y, target=s), 400, 0.01 * scale
        )
        results.append(outputs[-100:] / scale)
        learned = controller.response.taps.sum(axis=0) / scale[:, None]
        assert learned == pytest.approx(gains, abs=0.1)
    assert abs(np.array(results) - 1).max() < 0.03


def test_weights_share_an_error_that_cannot_be_helped():
    controller = Controller(Limits(-5, 5), ControlSettings(weights=(2, 1)))
    plant = [[Chain(1, [10], 2)], [Chain(1, [5], 1)]]
    outputs = close_matrix(plant, lambda t, y: controller.step(y, target=[1, 0]), 600)
    assert outputs[-100:].mean() == pytest.approx(0.8, abs=0.02)


def test_a_probe_limit_is_kept_and_named_and_a_breach_that_cannot_be_helped_is_too():
    settings = ControlSettings(weights=(1, 0), probe_limits=((None, None), (-np.inf, 60)))
    controller, reasons = Controller(Limits(0, 100), settings), []

    def decide(t, measured):
        measured[1] += 100 * (t >= 800)
        decision = controller.step(measured, target=[(20, 50)[t > 300], 0])
        reasons.append(decision.reason)
        assert decision.mode != "safe"
        return decision

    outputs = close_matrix([[Chain(0.6, [30], 5)], [Chain(1, [6], 1)]], decide, 830, 0.05)
    assert outputs[300:800, 1].max() < 61 and outputs[790, 0] == pytest.approx(36, abs=0.5)
    assert reasons[790] == "probe 1 is held by its upper limit of 60"
    assert "probe 1 went above its upper limit of 60" in reasons[-1]
    assert {"limited", "exceeded"} <= set(kinds(controller))


@pytest.mark.parametrize("target", [[1, 2], [np.nan], [[1], [np.inf]], "x", [], [[[1]]], [1j]])
def test_a_bad_target_is_refused_and_changes_nothing(target):
    refused, twin = Controller(Limits(-4, 4)), Controller(Limits(-4, 4))
    for t in range(12):
        with pytest.raises(InputError, match="target"):
            refused.step([0.0], target=target)
        assert refused.step([t], target=[99]).input == twin.step([t], target=[99]).input


@pytest.mark.parametrize(
    "settings",
    [
        {"weights": (1, 1)},
        {"weights": (0,)},
        {"weights": (-1,)},
        {"probe_limits": ((2, 1),)},
        {"probe_limits": ((np.nan, 1),)},
        {"probe_limits": (0, 1)},
        {"probe_limits": ((0, 1), (0, 1))},
    ],
)
def test_bad_weights_and_limits_are_refused_by_name(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Controller(Limits(-1, 1), ControlSettings(**settings)).step([0.0])


def test_safe_is_the_input_nearest_to_zero():
    assert [Limits(*ends).safe for ends in [(4, 20), (-9, -2), (-1, 1)]] == [4, -2, 0]
