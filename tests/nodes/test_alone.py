"""Nodes started one at a time."""

import signal

from streamcfsa.control.regulating.regulator import LONGEST_PLAN
from streamcfsa.files.recording import Recording
from streamcfsa.stream.messages import VIEWED, Event, Forecast, Start, State
from tests.loop import ENDLESS, QUICK, Loop


def test_no_first_message_is_lost_when_the_nodes_start_in_the_worst_order(tmp_path):
    with Loop() as loop:
        recorder, path = f"--recorder=tcp://127.0.0.1:{loop.port + 3}", tmp_path / "a.mcap"
        nodes = []
        plant = ["plant", *QUICK, "--set=run.steps=300", recorder]
        for command in (plant, ["forecaster"], ["estimator"]):
            nodes.append(loop.node(*command))
            loop.health(command[0], lambda _: True)
        nodes.append(loop.node("record", path, recorder))
        assert all(": 300 samples" in node.finish()[0] for node in nodes)
    for kind in (State, Forecast):
        assert [message.seq for message in Recording(path).messages(kind)] == list(range(300))


def test_each_node_can_be_killed_and_started_again(tmp_path):
    with Loop(kinds=(*VIEWED, Forecast)) as loop:
        plant, forecaster = loop.node("plant", *ENDLESS), loop.node("forecaster")
        estimator = loop.node("estimator", "--checkpoints", tmp_path)
        first = loop.locked()

        forecaster.kill()
        loop.until(Event, lambda event: "the forecaster is gone" in event.text)
        # While the plant is held there is no refit, so only a kept model can reach the newcomer.
        plant.send_signal(signal.SIGSTOP)
        kept = loop.health("estimator", lambda health: not health.rate).model
        forecaster = loop.node("forecaster")
        for _ in range(5):
            loop.health("forecaster", lambda health: health.pid == forecaster.pid)
        plant.send_signal(signal.SIGCONT)
        begun = loop.until(Forecast)
        assert begun.count == 0
        assert begun.model >= kept

        estimator.kill()
        loop.until(Event, lambda event: "the estimator is gone" in event.text)
        estimator = loop.node("estimator", "--checkpoints", tmp_path)
        assert loop.until(Event, lambda event: event.kind == "resumed").seq > 0

        plant.kill()
        for _ in range(2):
            loop.until(Event, lambda event: "the plant is gone" in event.text)
        loop.node("plant", *QUICK, "--set=plant.points=5", "--set=run.steps=300")
        assert loop.until(Start, lambda start: start.channels == 5).run != first.run
        for node in (estimator, forecaster):
            out, err = node.finish()
            assert ": 300 samples" in out
            assert "a new run" in err


def test_lockstep_nodes_all_stop_and_name_the_one_that_died():
    with Loop() as loop:
        others = [loop.node("plant", *QUICK, "--set=run.steps=10000000"), loop.node("forecaster")]
        estimator = loop.node("estimator")
        loop.health("forecaster")
        estimator.kill()
        assert all("the estimator is gone" in node.finish(1)[1] for node in others)


def test_the_plant_falls_back_to_the_safe_input_when_the_controller_dies():
    realtime = ["--set=run.mode=realtime", "--set=run.rate=50", "--set=plant.actuators.0.safe=0.5"]
    with Loop(kinds=(*VIEWED, State)) as loop:
        loop.node("plant", "cancel", *realtime)
        loop.node("estimator")
        forecaster = loop.node("forecaster")
        loop.until(State, lambda state: state.applied != (0.5,))
        forecaster.kill()
        gone = loop.until(Event, lambda event: event.kind == "gone")
        # It first follows the last plan, and then holds.
        spent = gone.seq + LONGEST_PLAN + 5
        assert loop.until(State, lambda state: state.seq > spent).applied == (0.5,)
        before = loop.health("plant")
        after = loop.health("plant", lambda health: health.seq > before.seq)
    assert after.counts.fallbacks - before.counts.fallbacks == after.seq - before.seq
