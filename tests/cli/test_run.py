import json
import sys

import numpy as np
import psutil
import pytest

from streamcfsa.experiments.catalog import shipped
from streamcfsa.stream.messages import Start
from tests.loop import EXAMPLES, QUICK, Loop, own_plant, streamcfsa, summary_of, wait_until


def test_the_papers_experiment_runs_anywhere_and_ends_on_a_readable_summary(tmp_path):
    # A user's file named like a library must not reach the nodes.
    (tmp_path / "zmq.py").write_text("raise SystemExit(9)")
    with Loop() as loop:
        command = [sys.executable, "-P", "-m", "streamcfsa", "run", "periodic"]
        out, err = loop.spawn(*command, "--set=run.steps=800", cwd=tmp_path).finish()
    assert "800 samples of 10001 channels" in out
    for label in ("locked", "period", "transient", "error", "rate", "latency", "losses"):
        assert f"\n  {label} " in out
    assert "200 samples = " in out
    assert "locked" in err


def test_two_runs_at_once_do_not_collide():
    with Loop() as loop:
        command = [
            sys.executable,
            "-m",
            "streamcfsa",
            "run",
            *QUICK,
            "--set=run.steps=600",
            "--json",
        ]
        runs = [loop.spawn(*command, f"--set=plant.points={points}") for points in (21, 31)]
        summaries = [json.loads(run.finish()[0]) for run in runs]
    found = [(s["channels"], s["samples"], s["dropped"], s["locked"]) for s in summaries]
    assert found == [(21, 600, 0, True), (31, 600, 0, True)]


def test_an_earlier_run_is_replaced_only_by_force(tmp_path):
    (tmp_path / "recording.mcap").write_text("precious")
    assert "--force" in streamcfsa("run", *QUICK, "--out", tmp_path, status=2).stderr
    # Only a node can tell that this is bad input.
    missing = f"--set=control.response={tmp_path / 'missing.npz'}"
    refused = streamcfsa("run", "cancel", missing, "--out", tmp_path, "--force", status=2)
    assert "missing.npz" in refused.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    summary = summary_of("run", *QUICK, "--set=run.steps=300", "--out", tmp_path, "--force")
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert summary["counts"]["recorder"]["lost"] == 0


def test_a_users_plant_may_print_and_its_failure_names_the_line(tmp_path):
    mine = own_plant(
        tmp_path,
        "class Mine:\n"
        "    def __init__(self, seed): self.left = 50; print('hello')\n"
        "    def observe(self): return [1 / self.left]\n"
        "    def step(self, inputs): self.left -= 1\n",
    )
    done = streamcfsa("run", mine, "--json", status=1)
    assert "hello" in done.stderr
    assert "mine.py, line 3" in json.loads(done.stdout)["error"]


def test_a_printed_scenario_is_the_shipped_file():
    assert streamcfsa("scenarios", "driven").stdout == shipped()["driven"].read_text()
    listed = streamcfsa("scenarios").stdout.splitlines()
    assert [line.split()[0] for line in listed] == list(shipped())


def test_a_data_file_on_standard_input_replays_over_a_range_at_a_speed():
    rows = "".join(f"{t / 1000},{np.sin(2 * np.pi * t / 37.5)}\n" for t in range(900))
    flags = ["--start=100", "--stop=700", "--speed=0.8"]
    summary = summary_of("replay", "-", *flags, input="time,v\n" + rows)
    assert (summary["samples"], summary["channels"], summary["dropped"]) == (600, 1, 0)
    assert summary["frequency_hz"] == pytest.approx(1000 / 37.5, rel=1e-3)
    assert summary["rate"] < 801


def test_the_cylinder_wake_gives_its_period_with_no_flag(shared):
    summary = summary_of("replay", shared / "data/cylinder-wake/vonKarman_a.dat")
    assert summary["period"] == pytest.approx(55.85, rel=0.005)


def is_connected(process):
    return any(s.status == "ESTABLISHED" for s in psutil.Process(process.pid).net_connections())


def test_plain_pyzmq_scripts_can_be_the_plant_and_a_subscriber():
    scripts = [EXAMPLES / "wire_plant.py", EXAMPLES / "wire_subscriber.py"]
    assert not any("import streamcfsa" in script.read_text() for script in scripts)
    with Loop() as loop:
        network = loop.network
        subscriber = loop.spawn(sys.executable, scripts[1], network.forecaster)
        plant = loop.spawn(sys.executable, scripts[0], network.plant, network.forecaster)
        assert loop.until(Start).channels == 2
        forecaster = loop.node("forecaster")
        # The run is short and waits for the estimator, so that comes last.
        wait_until(lambda: is_connected(subscriber))
        estimator = loop.node("estimator")
        plant.finish()
        assert "600 samples, locked, period 37.5" in estimator.finish()[0]
        assert "forecaster: 600 samples" in forecaster.finish()[0]
        seq, value = subscriber.finish()[0].splitlines()[-1].split()
    assert (seq, float(value)) == ("599", pytest.approx(np.sin(2 * np.pi * 600 / 37.5), abs=1e-3))
