import json
import re

import numpy as np
import pytest

from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_in_memory, run_processes
from streamcfsa.experiments.wording import describe
from streamcfsa.files.recording import Recording
from streamcfsa.stream.messages import Error, Forecast, Input, Snapshot, State, Truth
from tests.loop import EXAMPLES


def gather(scenario, *kinds):
    messages = []
    summary = run_in_memory(scenario, messages.append, kinds)
    return summary, *([m for m in messages if type(m) is kind] for kind in kinds)


@pytest.mark.parametrize(
    ("name", "period", "error"),
    [
        ("periodic", 200, 1e-6),
        ("perturbed", 200, 0.02),
        ("driven", 125, 0.01),
        ("switching", 80 / 1.3, 0.03),
        ("drifting", 90.5 / 1.0618, 0.03),
        ("lossy", 73.4, 0.04),
    ],
)
def test_a_shipped_scenario_locks_on_its_period_and_beats_the_last_value(name, period, error):
    overrides = ["run.mode=lockstep", "run.rate=1e6", "plant.points=101"]
    summary = run_in_memory(load_scenario(name, overrides))
    assert summary.locked
    assert summary.period == pytest.approx(period, rel=0.005)
    assert summary.nrmse < min(error, summary.baseline_nrmse)


def rms_by_horizon(errors):
    return np.sqrt(np.mean([np.square(each.forecast) for each in errors], axis=0))


def test_the_plucked_line_is_forecast_as_well_half_a_cycle_ahead_as_one_sample():
    scenario = load_scenario("plucked", ["plant.points=201", "run.steps=2000"])
    summary, errors = gather(scenario, Error)
    near, *_, far = rms_by_horizon(errors[1200:])
    assert far < 1.02 * near < 1.05 * scenario.perturbations.noise
    lowest = json.loads(summary.to_json())["modes"][0]
    assert lowest["period"] == pytest.approx(200.02, rel=0.001)
    assert lowest["period"] <= 2 * max(summary.horizons) + 1
    assert lowest["damping_ratio"] == pytest.approx(scenario.plant.damping / np.pi, rel=0.05)
    assert "damping ratio 0.003" in describe(summary)


def test_two_sources_have_a_period_each():
    scenario = load_scenario("two-sources", ["plant.points=11", "run.steps=2500"])
    summary, errors = gather(scenario, Error)
    found = json.loads(summary.to_json())
    assert found["periods"] == pytest.approx([73.4, 47.13], rel=0.001)
    assert sum(found["experts"].values()) == pytest.approx(1)
    assert max(rms_by_horizon(errors[-300:])) < 1.5 * scenario.perturbations.noise
    assert re.search(r"periods +73\.\d+ samples.*\n +47\.1", describe(summary))


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("switching", ["run.steps=700"]),
        ("cancel", ["run.steps=500", "control.probing_steps=200", "control.response_length=64"]),
    ],
)
def test_lockstep_gives_the_same_answers_across_processes_as_in_memory(tmp_path, name, overrides):
    losses = ["perturbations.lost_samples=0.02", "perturbations.lost_inputs=0.05"]
    scenario = load_scenario(name, [*overrides, *losses, "plant.points=21"])
    in_memory, forecasts, inputs = gather(scenario, Forecast, Input)
    across = run_processes(scenario, out=tmp_path)
    recording = Recording(tmp_path / "recording.mcap")
    for kind, expected in ((Forecast, forecasts), (Input, inputs)):
        recorded = [(message.seq, message.values) for message in recording.messages(kind)]
        np.testing.assert_equal(recorded, [(message.seq, message.values) for message in expected])
    assert len(forecasts) == scenario.run.steps - across.dropped < scenario.run.steps
    assert bool(inputs) == across.controlled == (across.control_mode == "controlling")
    for field in ("period", "nrmse", "locked_at", "attenuation_db", "fallbacks", "dropped"):
        assert getattr(across, field) == getattr(in_memory, field)


@pytest.mark.parametrize(("points", "within"), [(11, 1e-4), (5001, 0.01)])
def test_the_error_figures_are_those_of_the_published_forecasts(points, within):
    scenario = load_scenario("switching", ["run.steps=600", f"plant.points={points}"])
    summary, states, forecasts = gather(scenario, State, Forecast)
    truth = np.array([state.values for state in states])[summary.locked_at :]
    made = np.array([forecast.values for forecast in forecasts])[summary.locked_at :]
    for row, ahead in enumerate(summary.horizons):
        for found, guess in (
            (summary.nrmse_by_horizon, made[:-ahead, row]),
            (summary.baseline_by_horizon, truth[:-ahead]),
        ):
            expected = np.sqrt(np.mean((guess - truth[ahead:]) ** 2) / truth.var(axis=0).mean())
            assert found[row] == pytest.approx(expected, rel=within)


def test_a_users_plant_is_controlled_and_scored_against_its_twin():
    scenario = load_scenario(EXAMPLES / "pendulum.toml")
    summary, truths, inputs, states = gather(scenario, Truth, Input, State)
    left, whole = np.array([(t.probes, t.uncontrolled) for t in truths[3000:]]).T[0]
    expected = 20 * np.log10(np.linalg.norm(whole) / np.linalg.norm(left))
    assert summary.attenuation_db == pytest.approx(expected)
    assert summary.attenuation_db > 20
    assert [state.applied for state in states[1:]] == [one.values for one in inputs[:-1]]
    assert all(state.future is None for state in states)


@pytest.mark.parametrize("points", [5, 1001])
def test_the_last_snapshot_is_thinned_and_shows_the_end_of_the_run(points):
    scenario = load_scenario("periodic", [f"plant.points={points}", "run.steps=900"])
    last = gather(scenario, Snapshot)[1][-1]
    assert last.targets[0] == last.samples[-1] == 899
    assert last.measured.shape[1] == len(last.channels) == min(points, 257)
    assert last.forecast[0] == pytest.approx(last.measured[-1], abs=1e-3)
    assert (last.lower <= last.upper).all()


def test_a_name_cannot_steer_the_terminal():
    scenario = load_scenario("periodic", ['name="a\\u001b[2Jb"', "run.steps=3", "plant.points=3"])
    assert describe(run_in_memory(scenario)).startswith("a\\x1b[2Jb: done, 3 samples")


def test_a_run_raises_alarms_unless_it_will_bear_none():
    overrides = ["run.steps=1900", "plant.points=1501"]
    heard = run_in_memory(load_scenario("switching", overrides))
    assert [(alarm.start, alarm.is_over) for alarm in heard.alarms] == [(1501, True)]
    assert [event.kind for event in heard.events if event.alarm] == ["alarm", "calm"]
    assert 1024 < max(heard.alarms[0].channels) < 1501
    deaf = run_in_memory(load_scenario("switching", ["run.steps=9", "detector.false_alarms=0"]))
    assert (deaf.alarms, deaf.score) == ((), None)
