"""Faults under `streamcfsa run`."""

import json
import os
import signal
import socket
import time
from contextlib import suppress

import psutil
import pytest

from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_processes
from streamcfsa.files.recording import Recording
from streamcfsa.nodes import supervisor
from streamcfsa.nodes.process import ESTIMATOR_NICENESS
from streamcfsa.stream.messages import Event, Forecast, Health, Snapshot, Start, State, Stop
from tests.loop import ENDLESS, QUICK, Loop, is_running, own_plant, streamcfsa, wait_until


def assert_gone_within_five_seconds(nodes):
    deadline = time.monotonic() + 5
    while any(map(is_running, nodes)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_node_outlives_the_run(number, tmp_path):
    with Loop() as loop:
        run = loop.run(*ENDLESS, env=os.environ | {"TMPDIR": str(tmp_path)})
        loop.locked()
        nodes = psutil.Process(run.pid).children()
        assert len(nodes) == 3
        if number == signal.SIGKILL:
            nodes[0].suspend()
        run.send_signal(number)
        assert_gone_within_five_seconds(nodes)
        if number != signal.SIGKILL:
            summary = json.loads(run.finish()[0])
            assert (summary["interrupted"], summary["locked"], summary["error"]) == (
                True,
                True,
                None,
            )
    assert not list(tmp_path.glob("streamcfsa-*"))


@pytest.mark.parametrize("role", ["plant", "estimator", "forecaster"])
def test_a_death_ends_a_lockstep_run_with_the_nodes_name(role):
    with Loop() as loop:
        run = loop.run(*QUICK, "--set=run.steps=10000000")
        pid = loop.health(role).pid
        nodes = psutil.Process(run.pid).children()
        os.kill(pid, signal.SIGKILL)
        assert f"streamcfsa: the {role} was killed" in run.finish(1)[1]
        assert_gone_within_five_seconds(nodes)


def test_a_realtime_run_restarts_its_nodes_and_its_recording_still_checks(tmp_path):
    with Loop() as loop:
        run = loop.run(*ENDLESS, "--set=perturbations.noise=0.01", "--out", tmp_path)
        locked = loop.locked()
        # Three seconds on, even an estimator that lagged has saved itself since the lock.
        old = loop.health("estimator", lambda health: health.seq > locked.seq + 900)
        os.kill(old.pid, signal.SIGKILL)
        assert loop.until(Event, lambda event: event.kind == "resumed").seq >= locked.seq
        loop.health("estimator", lambda h: h.pid != old.pid and h.samples > 300 and h.locked_at)
        old = loop.health("forecaster")
        os.kill(old.pid, signal.SIGKILL)
        loop.health("forecaster", lambda health: health.pid != old.pid and health.samples > 100)
        run.terminate()
        summary = json.loads(run.finish()[0])
    assert (summary["restarts"], summary["locked"]) == (2, True)
    assert 0 < summary["dropped"] <= summary["missed_deadlines"]
    checked = streamcfsa("replay", tmp_path, "--check").stdout
    assert int(checked.split()[0]) > locked.seq + 900


def test_a_lockstep_run_outlives_its_recorder_and_a_late_view_sees_all_of_it(tmp_path):
    with Loop() as loop:
        run = loop.run(*QUICK, "--set=run.steps=10000000", "--out", tmp_path)
        loop.locked()
        children = psutil.Process(run.pid).children()
        next(child for child in children if child.cmdline()[-1] == "recorder").kill()
        gone = loop.until(Event, lambda event: "the recorder is gone" in event.text)
        loop.health("forecaster", lambda health: health.seq > gone.seq + 500)
        late = loop.enter_context(Loop(loop.network))
        assert len(late.until(Snapshot, lambda s: s.samples[-1] > gone.seq).samples) > 100
        late.locked()
        # Each node has its own connection, so the plant's Start may come first or last.
        start = next((m for m in late.seen if isinstance(m, Start)), None) or late.until(Start)
        assert start.run == gone.run
        run.terminate()
        assert "the run goes on unrecorded" in run.finish()[1]


def test_a_slow_view_still_gets_the_last_snapshot():
    seen, others = [], set(psutil.Process().children())

    def view(message):
        seen.append(message)
        if isinstance(message, Forecast):
            # It is held up until the run is over, with more than a batch of forecasts waiting.
            wait_until(lambda: not any(map(is_running, set(psutil.Process().children()) - others)))

    summary = run_processes(
        load_scenario("periodic", ["plant.points=5", "run.steps=90"]), view, [Forecast, Snapshot]
    )
    assert summary.error is None
    assert [m for m in seen if isinstance(m, Snapshot)][-1].samples[-1] == 89


def test_restarts_are_bounded():
    with Loop() as loop:
        run, killed = loop.run(*ENDLESS), []
        for _ in range(4):
            killed.append(loop.health("forecaster", lambda health: health.pid not in killed).pid)
            os.kill(killed[-1], signal.SIGKILL)
        assert "forecaster was killed by signal 9, and has been restarted 3" in run.finish(1)[1]


def test_a_frozen_node_does_not_hold_up_the_plant_and_counts_what_it_missed():
    with Loop() as loop:
        run = loop.run(*ENDLESS, "--set=plant.points=10001", "--set=run.rate=500")
        frozen = loop.health("forecaster")
        os.kill(frozen.pid, signal.SIGSTOP)
        thawed_at = loop.health("plant", lambda health: health.seq > frozen.seq + 1500).seq
        os.kill(frozen.pid, signal.SIGCONT)
        loop.health("forecaster", lambda health: health.seq > thawed_at + 500)
        run.terminate()
        summary = json.loads(run.finish()[0])
    counts = summary["counts"]["forecaster"]
    # Whether the states that were queued for it are skipped depends on how fast they come in.
    assert summary["dropped"] == counts["skipped"] + counts["lost"] > 0


def run_and_freeze(role, monkeypatch, *overrides, scenario="periodic"):
    """Freeze a node once the run is under way. Return the summary, and the frozen process."""
    frozen = []

    def freeze(message):
        if isinstance(message, Health) and message.node == role and message.samples:
            if not frozen:
                frozen.append(psutil.Process(message.pid))
                frozen[0].suspend()
                monkeypatch.setattr(supervisor, "SILENCE_SECONDS", 3.0)
            elif message.pid != frozen[0].pid:
                signal.raise_signal(signal.SIGINT)
        elif isinstance(message, Event) and message.kind == "restart":
            monkeypatch.undo()

    overrides = ["run.steps=10000000", *overrides]
    overrides += ["plant.points=5"] * (scenario == "periodic")
    return run_processes(load_scenario(scenario, overrides), freeze), frozen[0]


@pytest.mark.parametrize(("role", "mode"), [("plant", "realtime"), ("estimator", "lockstep")])
def test_a_frozen_node_ends_the_run_and_is_named(role, mode, monkeypatch):
    summary, frozen = run_and_freeze(role, monkeypatch, f"run.mode={mode}")
    assert summary.error == f"the {role} has been silent for 3 s, and was killed"
    assert not is_running(frozen)


def test_a_frozen_forecaster_is_restarted_in_realtime(monkeypatch):
    summary, frozen = run_and_freeze("forecaster", monkeypatch, "run.mode=realtime", "run.rate=100")
    assert (summary.restarts, summary.error, is_running(frozen)) == (1, None, False)
    assert any("the forecaster has been silent" in event.text for event in summary.events)


def test_a_frozen_plant_takes_its_helper_processes_with_it(tmp_path, monkeypatch):
    mine = own_plant(
        tmp_path,
        "import os, pathlib, time\n"
        "class Mine:\n"
        "    def __init__(self, seed):\n"
        "        if not (pid := os.fork()): time.sleep(100); os._exit(0)\n"
        "        pathlib.Path(__file__).with_name('pid').write_text(str(pid))\n"
        "    def observe(self): return [1.0]\n"
        "    def step(self, inputs): pass\n",
    )
    summary, _ = run_and_freeze("plant", monkeypatch, "run.rate=100", scenario=mine)
    assert "the plant has been silent" in summary.error
    with suppress(psutil.NoSuchProcess):
        assert_gone_within_five_seconds([psutil.Process(int((tmp_path / "pid").read_text()))])


def test_as_on_windows_nodes_stop_without_a_signal_and_leave_standard_input_alone(tmp_path):
    mine = own_plant(
        tmp_path,
        "import os, signal\n"
        "class Mine:\n"
        "    def __init__(self, seed):\n"
        "        signal.signal(signal.SIGTERM, signal.SIG_DFL)\n"
        "        assert os.path.samestat(os.fstat(0), os.stat(os.devnull))\n"
        "    def observe(self): return [1.0]\n"
        "    def step(self, inputs): pass\n",
        "run.rate = 100",
    )
    with Loop(kinds=[State]) as loop:
        run = loop.run(mine, "--set=run.steps=1000000", "--out", tmp_path)
        # So early that the plant's health does not yet show that it has begun.
        loop.until(State)
        run.send_signal(signal.SIGINT)
        summary = json.loads(run.finish()[0])
    recording = Recording(tmp_path / "recording.mcap")
    assert (recording.extent().rows, recording.warning) == (summary["samples"], None)
    assert len(list(recording.messages(Stop))) == 3


def test_in_realtime_the_estimator_alone_yields_the_processor():
    with Loop() as loop:
        loop.run(*ENDLESS)
        nice = [psutil.Process(loop.health(role).pid).nice() for role in ("estimator", "plant")]
    assert nice == [max(os.nice(0), ESTIMATOR_NICENESS), os.nice(0)]


def test_an_overloaded_node_catches_up_by_leaving_forecasts_out():
    # Sixteen forecasts of a wide state take several times as long as the plant's step.
    heavy = ["--set=plant.points=10001", f"--set=forecaster.horizons={list(range(1, 17))}"]
    with Loop() as loop:
        run = loop.run(*ENDLESS, *heavy, "--set=run.rate=5000")
        behind = loop.health("forecaster", lambda health: health.counts.unforecast)
        ahead = loop.health("plant", lambda health: health.seq > behind.seq)
        loop.health("forecaster", lambda health: health.seq > ahead.seq)
        run.terminate()
        summary = json.loads(run.finish()[0])
    counts = summary["counts"]["forecaster"]
    assert summary["dropped"] >= counts["skipped"]
    assert counts["unforecast"] >= behind.counts.unforecast


def test_an_endpoint_in_use_is_refused():
    with Loop() as loop, socket.create_server(("127.0.0.1", loop.port + 1)):
        assert f"{loop.network.estimator} is in use" in loop.run(*QUICK).finish(2)[1]
