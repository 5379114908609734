"""Nodes driven by hand, on a clock of the test's own."""

import numpy as np
import pytest

from streamcfsa.experiments.launch.jobs import Job, make_node
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.nodes.consumer import PLANT_PATIENCE_SECONDS
from streamcfsa.nodes.estimator import EstimatorNode
from streamcfsa.nodes.node import SILENCE_SECONDS
from streamcfsa.stream.messages import Ack, Event, Health, Input, Model, Start, State


def ready_plant(name, *overrides):
    plant = make_node("plant", Job(load_scenario(name, ["plant.points=5", *overrides])))
    plant.receive(Ack(plant.run, "forecaster", -1), 0.0)
    return plant


def states(node, now):
    return [message for message in node.poll(now) if isinstance(message, State)]


def test_pacing_does_not_drift_though_every_wake_is_late():
    plant, now = ready_plant("periodic", "run.mode=realtime", "run.rate=100"), 0.0
    while plant.seq < 1999:
        states(plant, now)
        last, now = now, plant.due() + 0.003
    assert last == pytest.approx(19.99, abs=0.004)


def test_latency_and_deadlines_are_judged_on_the_plants_clock():
    plant = ready_plant("periodic", "run.mode=realtime", "run.rate=1", "run.steps=10")
    for seq in range(10):
        states(plant, seq)
        if seq != 4:
            plant.receive(Ack(plant.run, "forecaster", seq, seq + (seq < 4)), seq + 0.25)
    states(plant, 10)
    assert plant.stop.latency_ms == pytest.approx(250, rel=0.02)
    assert (plant.stop.dropped, plant.stop.counts.missed_deadlines) == (1, 1)


def test_deadlines_count_as_they_pass_and_once_though_the_answer_comes_later():
    plant = ready_plant("periodic", "run.mode=realtime", "run.rate=1")
    for now in (0, 1, 2, 3, 3.5):
        states(plant, now)
    assert plant.counts.missed_deadlines == 3
    plant.receive(Ack(plant.run, "forecaster", 3, 4), 3.6)
    states(plant, 3.9)
    assert plant.counts.missed_deadlines == 3


def test_late_and_misshapen_inputs_are_counted_and_never_applied():
    plant = ready_plant("cancel", "run.mode=realtime", "run.rate=1")
    states(plant, 0), states(plant, 1)
    plant.receive(Input(plant.run, 0, (1.0,)), 1.1)
    plant.receive(Input(plant.run, 1, (1.0, 1.0)), 1.2)
    plant.receive(Input("another", 1, (1.0,)), 1.3)
    assert states(plant, 2)[0].applied == (0.0,)
    assert (plant.counts.stale, plant.counts.wrong_shape, plant.counts.fallbacks) == (1, 1, 2)


def test_a_frozen_node_ends_a_lockstep_run():
    plant = ready_plant("periodic")
    plant.receive(Health(plant.run, "estimator"), 0.0)
    states(plant, SILENCE_SECONDS + 1)
    assert "the estimator has been silent" in plant.stop.error


def test_a_restarted_estimator_is_locked_before_its_first_state(tmp_path):
    first, second = EstimatorNode(tmp_path), EstimatorNode(tmp_path)
    first.receive(Start("r", 1), 0.0)
    for seq in range(200):
        first.receive(State("r", seq, np.sin([seq / 3])), seq / 100)
        list(first.poll(seq / 100))
    list(first.poll(10.0))
    second.receive(Start("r", 1), 0.0)
    sent = {type(message): message for message in second.poll(0.0)}
    assert sent[Health].status.period == pytest.approx(6 * np.pi, rel=1e-3)
    assert (sent[Model].seq, sent[Event].seq) == (sent[Health].model, 199)


def test_a_consumer_gives_up_on_a_plant_that_stays_away():
    estimator = EstimatorNode()
    estimator.receive(Start("r", 1), 0.0)
    estimator.lose("plant", "is gone", 0.0)
    states(estimator, PLANT_PATIENCE_SECONDS - 1)
    assert not estimator.done
    states(estimator, PLANT_PATIENCE_SECONDS + 1)
    assert "the plant is gone" in estimator.stop.error
