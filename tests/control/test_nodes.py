"""The controller's halves in their nodes."""

from itertools import count

import numpy as np
import pytest
from msgspec.structs import replace

from streamcfsa import Controller, Limits
from streamcfsa.control.model import ControlModel
from streamcfsa.nodes.estimator import EstimatorNode
from streamcfsa.nodes.feeds import SimulatedFeed
from streamcfsa.nodes.forecaster import ForecasterNode
from streamcfsa.nodes.plant import PlantNode
from streamcfsa.plants.settings import Actuator, Perturbations, PlantSettings, Probe
from streamcfsa.plants.simulation import Simulation
from streamcfsa.stream.messages import (
    TOPICS,
    Ack,
    Control,
    Error,
    Forecast,
    Health,
    Input,
    Range,
    Seen,
    Start,
    State,
)
from tests.control import rigs
from tests.control.processes import Chain

START = Start("a", 1, "lockstep", actuators=(Range(-3, 3),), probes=(0,))
PLANT = Health("a", "plant", seq=700)


def drain(node):
    return [message for _ in range(4) for message in node.poll(0.0)]


class Pair:
    """An estimator and a forecaster, as one function from a probe to an input."""

    def __init__(self, echoes=True, checkpoints=None):
        self._echoes, self._seq, self._last = echoes, count(), (0.0,)
        self.estimator, self.forecaster = EstimatorNode(checkpoints), ForecasterNode()
        self.inputs, self.retained = [], {}
        for node in self.estimator, self.forecaster:
            node.receive(START, 0.0)
            drain(node)

    def __call__(self, measured, target=None):
        applied = self._last if self._echoes else None
        state = State("a", next(self._seq), measured, applied, target=target)
        self.estimator.receive(state, 0.0)
        for message in [*drain(self.estimator), state]:
            self.retained[type(message)] = message
            self.forecaster.receive(message, 0.0)
        self.inputs += [m for m in drain(self.forecaster) if isinstance(m, Input)]
        self._last = self.inputs[-1].values
        return np.array(self._last)


def rig():
    return rigs.single(np.random.default_rng(0), rigs.smooth())


def test_the_nodes_decide_what_the_plain_controller_does():
    controller, pair = Controller(Limits(-3, 3)), Pair()
    alone = rigs.close_loop(rig(), lambda y: controller.step(y).input, 300)
    assert np.array_equal(rigs.close_loop(rig(), pair, 300), alone)
    assert np.array_equal(pair.inputs[-1].plan, controller.plan)


def test_a_plant_that_echoes_nothing_is_still_controlled():
    pair = Pair(echoes=False)
    assert rigs.close_loop(rig(), pair, 700)[-100:].mean() < 1e-3
    assert Control not in pair.retained


def test_a_restarted_forecaster_resumes_from_the_published_model():
    pair = Pair()

    def decide(measured):
        if len(pair.inputs) == 700:
            pair.forecaster = ForecasterNode()
            for message in START, pair.retained[Control], pair.retained[Seen], PLANT:
                pair.forecaster.receive(message, 0.0)
        return pair(measured)

    assert rigs.close_loop(rig(), decide, 950)[-100:].mean() < 1e-3
    assert "probing" not in {command.mode for command in pair.inputs[700:]}


def test_a_restarted_estimator_resumes_from_its_response(tmp_path):
    pair = Pair(checkpoints=tmp_path)

    def decide(measured):
        if len(pair.inputs) == 700:
            list(pair.estimator.poll(5.0))
            pair.estimator = EstimatorNode(tmp_path)
            for message in START, PLANT:
                pair.estimator.receive(message, 0.0)
            drain(pair.estimator)
        return pair(measured)

    assert rigs.close_loop(rig(), decide, 1300)[700:].mean() < 0.01
    assert pair.inputs[-1].model > 700 and list(tmp_path.glob("*.response"))


@pytest.mark.parametrize("echoes", [True, False])
def test_a_plant_sends_its_target_and_a_bad_one_changes_nothing(echoes):
    pair, plant, sent = Pair(echoes), Chain(2, [6], 1), [0.0]
    targets = {0: (1.0,), 200: ((1.0,), (2.0,)), 250: (5.0, 5.0), 260: (np.nan,)}
    for t, noise in enumerate(0.01 * np.random.default_rng(0).standard_normal((300, 1))):
        sent = pair((level := plant(sent[0])) + noise, targets.get(t))
    assert level == pytest.approx(2, abs=0.05) and pair.forecaster.counts.wrong_shape == 2


@pytest.mark.parametrize("restarted", ["forecaster", "estimator"])
def test_a_restart_gives_a_held_level_no_bump(tmp_path, restarted):
    pair, plant, sent, levels = Pair(checkpoints=tmp_path), Chain(2, [20], 3, rest=9), [0.0], []
    for t, noise in enumerate(0.01 * np.random.default_rng(0).standard_normal((700, 1))):
        if t == 300:
            list(pair.estimator.poll(5.0))
            is_slow = restarted == "estimator"
            setattr(
                pair, restarted, node := EstimatorNode(tmp_path) if is_slow else ForecasterNode()
            )
            retained = [] if is_slow else [pair.retained[Control], pair.retained[Seen]]
            for message in START, *retained, replace(PLANT, seq=t):
                node.receive(message, 0.0)
        levels.append(plant(sent[0]))
        sent = pair(levels[-1] + noise, (12.0,))
    assert abs(np.subtract(levels[300:], 12)).max() < 0.1


def test_an_estimator_that_falls_behind_still_identifies_from_every_state():
    estimator, controller, states = EstimatorNode(), Controller(Limits(-3, 3)), []

    def decide(measured):
        states.append(State("a", len(states), measured, tuple(applied)))
        applied[:] = controller.step(measured).input
        return np.array(applied)

    applied = [0.0]
    rigs.close_loop(rig(), decide, 600)
    for message in replace(START, mode="realtime"), *states:
        estimator.receive(message, 0.0)
    (control,) = (message for message in estimator.poll(5.0) if isinstance(message, Control))
    assert (estimator.counts.skipped, control.seq) == (0, 599)
    taps = ControlModel.unpack(control.model, 1, 0, 1).dynamics.arx.taps(20)[:, 0, 0]
    assert taps / 3 == pytest.approx(rigs.smooth().taps(20), abs=0.03)


def test_the_plant_takes_what_is_still_to_come_of_a_late_input():
    settings = PlantSettings(points=5, actuators=(Actuator(-9, 9),), probes=(Probe(channel=0),))
    start = replace(START, channels=5, mode="realtime", rate=1.0, actuators=(Range(-9, 9),))
    plant = PlantNode(SimulatedFeed(start, Simulation(settings, Perturbations(), 0), 0))
    plant.receive(Ack("a", "forecaster", -1), 0.0)
    plan = tuple((float(value),) for value in range(2, 6))
    arrivals = {3: Input("a", 0, (1.0,), plan=plan), 4: Input("a", 0, (7.0,), plan=plan[::-1])}
    applied = []
    for now in range(6):
        if now in arrivals:
            plant.receive(arrivals[now], now)
        applied += [m.applied[0] for m in plant.poll(now) if isinstance(m, State)]
    assert applied == [0, 0, 0, 3, 4, 5]
    assert plant.counts.stale == 2


def test_the_plant_says_how_late_its_input_was():
    settings = PlantSettings(points=5, actuators=(Actuator(-9, 9),), probes=(Probe(channel=0),))
    start = replace(START, channels=5, mode="realtime", rate=1.0, actuators=(Range(-9, 9),))
    plant = PlantNode(SimulatedFeed(start, Simulation(settings, Perturbations(), 0), 0))
    plant.receive(Ack("a", "forecaster", -1), 0.0)
    arrivals, late = {1: 0, 4: 1, 5: 4}, []
    for now in range(6):
        if now in arrivals:
            plant.receive(Input("a", arrivals[now], (1.0,), plan=((2.0,),) * 8), now)
        late += [m.late for m in plant.poll(now) if isinstance(m, State)]
    assert late == [0, 0, 1, 2, 2, 0]


def realtime_forecaster(wanted=()):
    node = ForecasterNode()
    node.wanted = wanted
    node.receive(replace(START, mode="realtime", rate=100.0), 0.0)
    drain(node)
    return node


def answered(sent, kind):
    return [message.seq for message in sent if isinstance(message, kind)]


@pytest.mark.parametrize(("wanted", "forecast"), [((), [2]), ((Forecast,), [0, 1, 2])])
def test_waiting_states_get_their_inputs_before_a_forecast_is_made(wanted, forecast):
    node = realtime_forecaster(wanted)
    for seq in range(3):
        node.receive(State("a", seq, np.ones(1), (0.0,)), 0.0)
    sent = drain(node)
    assert answered(sent, Input) == answered(sent, Ack) == [0, 1, 2]
    assert answered(sent, Forecast) == forecast and node.counts.unforecast == 3 - len(forecast)


@pytest.mark.parametrize(("seconds", "forecast"), [(0.002, range(110)), (0.008, [0, 1, 2, 103])])
def test_forecasts_that_keep_taking_most_of_a_sample_pause(seconds, forecast):
    node, sent = realtime_forecaster(), []
    for seq in range(max(forecast) + 1):
        node.receive(State("a", seq, np.ones(1), (0.0,)), seq / 100)
        sent += [*node.poll(seq / 100), *node.poll(seq / 100 + seconds)]
    assert answered(sent, Input) == list(range(max(forecast) + 1))
    assert answered(sent, Forecast) == list(forecast)


@pytest.mark.parametrize(
    ("seconds", "wanted", "forecast"),
    [(0.002, (Forecast,), [3, 4, 5]), (0.008, (Forecast,), [5]), (0.008, TOPICS, [3, 4, 5])],
    ids=["quick", "slow", "recorded"],
)
def test_slow_forecasts_give_way_to_newer_states_unless_recorded(seconds, wanted, forecast):
    node = ForecasterNode()
    node.wanted = wanted
    node.receive(Start("a", 1, rate=100.0), 0.0)
    for seq in range(3):
        node.receive(State("a", seq, np.ones(1)), seq / 100)
        for now in seq / 100, seq / 100 + seconds:
            list(node.poll(now))
    for seq in range(3, 6):
        node.receive(State("a", seq, np.ones(1)), 0.05)
    sent = [message for _ in range(4) for message in node.poll(0.05)]
    assert answered(sent, Forecast) == forecast
    assert answered(sent, Ack) == answered(sent, Error) == [3, 4, 5]


def test_in_realtime_the_input_is_acknowledged_before_the_forecast_is_made():
    node = realtime_forecaster((Forecast,))
    node.receive(State("a", 0, np.ones(1), (0.0,)), 0.0)
    kinds = [type(message) for message in drain(node)]
    assert kinds[:3] == [Input, Ack, Forecast] and kinds.count(Ack) == 1
