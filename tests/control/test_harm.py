"""Whatever goes wrong, the loop is not louder for long, and says what is the matter."""

import msgspec
import numpy as np
import pytest

from streamcfsa import Controller, Limits
from streamcfsa.control.learning.learner import Learner
from tests.control import rigs, rooms

WAVE = np.sin(np.arange(3600) / 6.6)


def two_probes(spoil, flipped_at=np.inf):
    """The first probe's true values, the decisions and the events."""
    controller, path, random = Controller(Limits(-3, 3)), rigs.smooth(), np.random.default_rng(0)
    probe, decisions, sent = WAVE.copy(), [], 0.0
    for t in range(len(WAVE)):
        probe[t] += path(-sent if t >= flipped_at else sent)
        readings = probe[t] * np.array([1, 0.8]) + 0.01 * random.standard_normal(2)
        decisions.append(controller.step(spoil(t, readings)))
        sent = decisions[-1].input[0]
    return probe, decisions, controller.events


@pytest.mark.parametrize(("reading", "fault"), [(np.nan, "gives no readings"), (0.7, "is stuck")])
def test_a_faulty_probe_is_named_and_left_out_until_it_returns(reading, fault):
    probe, decisions, events = two_probes(
        lambda t, y: [y[0], reading if 1200 <= t < 2600 else y[1]], flipped_at=1500
    )
    told = {event.kind: event for event in events}
    assert told["fault"].text == f"probe 1 {fault}, and is left out" and told["fault"].sample < 1250
    assert 1500 < told["harm"].sample < 2600 <= told["restored"].sample < 2650
    assert decisions[2500][1:] == ("controlling", f"probe 1 {fault}")
    assert probe[2300:2600].std() < 0.02 and probe[-300:].std() < 0.02
    assert decisions[-1][1:] == ("controlling", None)


def test_with_no_probe_left_it_does_not_go_on_blind():
    _, decisions, _ = two_probes(lambda t, y: y * np.nan if 1200 <= t < 2400 else y)
    assert decisions[2300].mode == "safe" and "probe 0 gives no" in decisions[2300].reason
    assert decisions[-1].mode == "controlling"


@pytest.mark.parametrize(
    "spoiled", [range(1), range(3, 5), range(20), range(25, 45), range(400, 440)]
)
def test_absurd_readings_cost_no_control(spoiled):
    random = np.random.default_rng(1)
    probe, *_ = two_probes(lambda t, y: y + 1e9 * random.uniform(1, 2) * (t in spoiled))
    assert probe[350:700].std() < 0.05 and probe[-500:].std() < 0.01


def test_a_law_that_stays_wrong_is_tried_ever_more_rarely(monkeypatch):
    learn = Learner.learn

    def stuck(learner):
        """From sample 1000 on, it publishes the same model again and again."""
        if learner.samples < 1000:
            stuck.model = learn(learner) or getattr(stuck, "model", None)
            return stuck.model
        return msgspec.structs.replace(stuck.model, samples=learner.samples)

    monkeypatch.setattr(Learner, "learn", stuck)
    probe, decisions, events = two_probes(lambda t, y: y, flipped_at=1200)
    harms = [event.sample for event in events if event.kind == "harm"]
    assert 1200 < harms[0] < 1300 and (np.diff(harms, 2) > 0).all()
    assert np.mean([decision.mode == "controlling" for decision in decisions[2400:]]) < 0.2
    assert rooms.figures(WAVE, probe)[0] > -2


def test_a_free_mass_is_caught_before_it_drifts_far():
    path = rigs.Path([0.01, 0.01], [1, -2, 1], 1)
    rig, controller = rigs.single(np.random.default_rng(0), path), Controller(Limits(-3, 3))
    reached, worst, _ = rigs.figures(rigs.close_loop(rig, lambda y: controller.step(y).input, 2000))
    assert reached > 35 and worst < 2.5
