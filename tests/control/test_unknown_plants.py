"""Told only the limits, the controller meets plants of every ordinary kind."""

import numpy as np
import pytest

from streamcfsa import Controller, Limits
from tests.control import rigs


def verdicts(controller):
    return [event.kind for event in controller.events if event.kind not in ("harm", "resumed")]


def control(rig, steps, spoil=lambda t, y: y):
    controller, decisions = Controller([Limits(-rigs.LIMIT, rigs.LIMIT)] * rig.actuators), []

    def decide(measured):
        decisions.append(controller.step(spoil(len(decisions), measured)))
        return decisions[-1].input

    return rigs.close_loop(rig, decide, steps), controller, decisions


@pytest.mark.parametrize(
    ("name", "decibels"),
    [
        *[("long delay", 50), ("wrong way first", 50), ("two modes", 44), ("integrator", 48)],
        *[("inverted pendulum", 44), ("flutter", 42), ("coupled", 50)],
        *[("three machines", 50), ("run down", 40), ("rumbling", 28), ("rumble alone", 30)],
    ],
)
def test_it_soon_controls_them_without_first_making_them_worse(name, decibels):
    power, *_ = control(rigs.RIGS[name](np.random.default_rng(0)), 1800)
    reached, worst, wait = rigs.figures(power)
    assert reached > decibels and worst < 1.5 and wait < 800


def test_so_it_does_through_a_dead_zone_on_most_seeds():
    # Its course turns on rounding, so one seed is another run on another processor.
    runs = (control(rigs.dead_zone(np.random.default_rng(seed)), 1800)[0] for seed in range(9))
    reached, worst, wait = np.transpose([rigs.figures(power) for power in runs])
    assert np.median(reached) > 30 and worst.max() < 1.5 and np.median(wait) < 800


@pytest.mark.parametrize(("gain", "pace", "verdict"), [(-1, 1, "relearned"), (1, 1.3, "confirmed")])
def test_it_tells_a_change_of_plant_from_a_change_of_disturbance(gain, pace, verdict):
    phases = rigs.turning(np.where(rigs.TIME < 1400, 47.9, 47.9 / pace), [1, 2, 3])
    path, random = rigs.smooth(), np.random.default_rng(0)
    rig = rigs.single(random, path, phases, shape=lambda t, u: u * (gain if t >= 1400 else 1))
    power, controller, decisions = control(rig, 2800)
    assert verdicts(controller) == ["relearning", verdict]
    assert 1400 <= next(e.sample for e in controller.events if e.kind == "relearning") < 1430
    assert all(decision.reason for decision in decisions[1460:1700])
    assert gain > 0 or ("probing", "the error grew under control") in {
        decision[1:] for decision in decisions[1400:1460]
    }
    assert decisions[-1][1:] == ("controlling", None)
    reached, worst, wait = rigs.figures(power, [1400])
    assert reached > 45 and worst < 1.5 and wait < 400
    assert controller.response.taps[:20, 0, 0] == pytest.approx(gain * path.taps(20), abs=0.02)


def test_a_change_just_before_a_fit_does_not_spoil_the_model():
    rig = rigs.single(np.random.default_rng(0), rigs.smooth())
    controller, fits = Controller(Limits(-3, 3)), []

    def decide(measured):
        due = controller._learner._episodes._identify_at if controller.response else 0
        if due > 700 and not fits:
            fits.append(due)
            rig.wave[due - 2 :] = 0
        return controller.step(measured).input

    power = rigs.close_loop(rig, decide, 1300)
    assert verdicts(controller) == ["relearning", "confirmed"]
    assert power.max() < 6
    assert controller.response.taps[:20, 0, 0] == pytest.approx(rigs.smooth().taps(20), abs=0.02)


def test_a_second_change_during_the_trial_begins_another():
    rig = rigs.single(np.random.default_rng(0), rigs.smooth())
    rig.wave[800:1000] = 0
    power, controller, _ = control(rig, 2200)
    assert verdicts(controller) == ["relearning", "relearning", "confirmed"]
    assert power[-400:].mean() < 1e-5


def test_an_unstable_plant_keeps_its_feedback_when_the_forecast_fails():
    rig = rigs.unstable(np.random.default_rng(0))
    rig.wave[900:, 0] = 1.2 * np.sin(rigs.TIME[900:] / 3)
    power, controller, decisions = control(rig, 1800)
    assert controller.events and {decision.mode for decision in decisions[200:]} == {"controlling"}
    assert power[-300:].mean() < 1e-3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t, y: y * np.nan if t * 7919 % 100 < 10 else y,
        lambda t, y: y * np.nan if 900 < t < 1300 else y,
        lambda t, y: y + 1e6 if t in (150, 900, 1500) else y,
    ],
    ids=["gaps", "outage", "spikes"],
)
def test_it_withstands_a_faulty_probe(spoil):
    power, *_ = control(rigs.single(np.random.default_rng(0), rigs.smooth()), 2400, spoil)
    reached, worst, _ = rigs.figures(power)
    assert reached > 45 and worst < 1.5


def test_it_foresees_sharp_edges_with_more_harmonics_than_there_can_be_lines():
    power, *_ = control(rigs.pulses(np.random.default_rng(0)), 2600)
    assert power[-600:].mean() < 1e-3


def test_with_a_dead_actuator_it_says_so():
    rig = rigs.single(np.random.default_rng(0), rigs.Path([0.0]))
    *_, decisions = control(rig, 1000)
    assert decisions[-1][1:] == ("probing", "no input has moved a probe clearly")
