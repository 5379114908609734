import signal

import numpy as np
import pytest

from streamcfsa import InputError, Limits, PlantClient
from streamcfsa.errors import RunError
from streamcfsa.nodes.hardware import HardwareNode
from streamcfsa.stream.messages import Input, Range, Start
from tests.loop import Loop
from tests.streams import noisy, wave


def endpoints(loop):
    return loop.network.endpoints()


def test_a_program_is_controlled_to_its_target_and_hears_of_alarms():
    disturbance, position, errors = noisy(wave(1500, 20)[:, 0], 0.001), 0.0, []
    disturbance[1400] += 1
    with Loop() as loop:
        nodes = loop.node("estimator"), loop.node("forecaster")
        with PlantClient(["position"], Limits(-5, 5), **endpoints(loop)) as client:
            with pytest.raises(InputError, match="2 channels"):
                client.step([1, 2])
            for n, pushed in enumerate(disturbance):
                errors.append(position + pushed - 2)
                (force,) = client.step([position + pushed], target=None if n else [2.0])
                position = 0.5 * position + force
            assert (client.mode, client.fallbacks) == ("controlling", 0)
            assert 1400 in [event.alarm.start for event in client.events() if event.alarm]
        assert all("1500 samples" in node.finish()[0] for node in nodes)
    assert np.abs(errors[1200:1400]).max() < 0.05


def test_it_says_when_the_nodes_are_absent_and_goes_on_when_one_freezes():
    with Loop() as loop:
        with pytest.raises(RunError, match="start `streamcfsa estimator`"):
            PlantClient(1, timeout=0.1, **endpoints(loop))
        _, forecaster = loop.node("estimator"), loop.node("forecaster")
        with PlantClient(1, Limits(-5, 5, safe=1), rate=500, **endpoints(loop)) as client:
            while client.mode is None:
                client.step([0.0])
            forecaster.send_signal(signal.SIGSTOP)
            inputs = [client.step([0.0])[0] for _ in range(60)]
            forecaster.kill()
    assert inputs[-1] == 1 and client.fallbacks >= 50


def test_a_late_answer_gives_only_the_rest_of_its_plan():
    node = HardwareNode(Start("a", 1, rate=1, actuators=(Range(-5, 5, safe=-1),), probes=(0,)))
    late = Input("a", 0, (9.0,), plan=((1.0,), (2.0,), (7.0,)))
    states, inputs = [], []
    for seq in range(9):
        states += node.measure(np.zeros(1), None, seq, seq + 0.5)
        if seq == 1:
            node.receive(late, seq)
        inputs += node.apply().tolist()
    assert inputs == [-1, 1, 2, 5, 5, 5, 5, -1, -1]
    assert [(state.applied[0], state.late) for state in states[2:4]] == [(1, 1), (2, 2)]


@pytest.mark.parametrize(
    "arguments", [{"channels": 0}, {"rate": -1}, {"limits": [(0, 1)]}, {"probes": [3]}]
)
def test_bad_arguments_are_refused_before_it_listens(arguments):
    with pytest.raises(InputError):
        PlantClient(**{"channels": 2, "limits": Limits(0, 1)} | arguments)
