"""The shipped controlled scenarios: across real processes, in memory, and as a bare loop."""

from functools import cache

import numpy as np
import pytest

from streamcfsa.experiments.launch.jobs import simulated_feed
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_in_memory
from streamcfsa.files.recording import Recording
from streamcfsa.files.recording_writer import RecordingWriter
from streamcfsa.monitor.report.control import control_section, times_to_twenty_decibels
from streamcfsa.monitor.report.digest import Digest
from streamcfsa.nodes.control import Steering
from streamcfsa.stream.messages import TOPICS
from tests.loop import summary_of

SHORTER = ["run.steps=1200", "run.settle=1000"]
NARROW = "plant.points=21"


def powers(name, *settings):
    """The squared error without control and with it, at each step. It forecasts no stream."""
    scenario = load_scenario(name, [*SHORTER, *settings])
    feed = simulated_feed(scenario)
    steering, command, rows = Steering(feed.start, taught=False), None, []
    for seq in range(scenario.run.steps):
        state, truth = feed.sample(seq, command), feed.score(seq)
        answers = list(steering.answer(state)) if state else []
        command = np.array([answers[0].values, *answers[0].plan]) if answers else None
        errors = np.subtract([truth.uncontrolled, truth.probes], truth.reference)
        rows.append(np.sum(errors**2, axis=1))
    return np.array(rows)


@cache
def attenuation(name, *settings):
    whole, left = powers(name, *settings)[-200:].sum(axis=0)
    return 10 * np.log10(whole / left)


def test_cancel_and_what_the_forecast_buys():
    summary = summary_of("run", "cancel", *(f"--set={key}" for key in [*SHORTER, NARROW]))
    assert summary["attenuation_db"] == pytest.approx(attenuation("cancel", NARROW))
    assert attenuation("cancel", NARROW) >= 50
    assert attenuation("cancel", NARROW, "control.forecast=hold") < 10


def test_saturated_is_within_a_decibel_of_the_oracle():
    oracle = attenuation("cancel-saturated", NARROW, "control.forecast=oracle")
    assert 15 > oracle > 5
    assert attenuation("cancel-saturated", NARROW) >= oracle - 1


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("track", [NARROW]),
        ("cancel-multi", [NARROW]),
        ("inverter", ["control.probing_steps=500", "run.steps=2400"]),
        ("self-excited", []),
    ],
)
def test_the_other_scenarios(name, settings):
    assert attenuation(name, *settings) >= 30


@pytest.mark.parametrize("factor", [1.02, 1.3])
def test_it_is_back_above_20_decibels_within_ten_cycles_of_a_frequency_step(factor):
    change = ["perturbations.changes.0.step=700", f"perturbations.changes.0.frequency={factor}"]
    period = round(63.7 / factor)
    later = powers("cancel", NARROW, *change, "run.steps=1500")[700 + 9 * period :]
    cycles = later[: len(later) // period * period].reshape(-1, period, 2).mean(axis=1)
    assert len(cycles) and (cycles[:, 0] > 100 * cycles[:, 1]).all()


@pytest.mark.parametrize("error", [0.2, -2])
def test_it_withstands_a_gain_error(error):
    fault = f"perturbations.gain_error={error}", "perturbations.gain_error_from=500"
    assert attenuation("cancel", NARROW, *fault, "run.steps=1500") >= 40


def test_it_withstands_lost_samples_since_the_plant_tells_the_inputs_that_it_took():
    scenario = load_scenario("cancel", [*SHORTER, NARROW, "perturbations.lost_samples=0.1"])
    assert run_in_memory(scenario).attenuation_db >= 40


def test_the_plan_makes_up_for_lost_inputs():
    lossy = attenuation("cancel", NARROW, "perturbations.lost_inputs=0.2")
    assert lossy >= attenuation("cancel", NARROW) - 3


def test_a_change_of_path_is_relearned_and_reported(tmp_path):
    sooner = ["perturbations.changes.0.step=1000", "run.steps=2100", "run.settle=1900"]
    scenario = load_scenario("path-change", [*sooner, NARROW])
    writer = RecordingWriter(tmp_path / "run.mcap", 1, 100)
    summary = run_in_memory(scenario, writer.write, TOPICS)
    writer.close()
    digest = Digest(Recording(tmp_path / "run.mcap"))
    waits = times_to_twenty_decibels(digest)
    assert len(waits) == len(digest.dynamics) == 2 and all(100 < w < 800 for w in waits.values())
    assert "dotted, before the plant changed" in control_section(digest).caption
    told = [(e.kind, e.seq // 100) for e in summary.events if e.kind.startswith("relearn")]
    assert told == [("relearning", 10), ("relearned", 13)]
    assert summary.attenuation_db >= 40
