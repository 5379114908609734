"""A scenario's schedule of targets, and what the summary, a sweep and the report say of it."""

import csv

import numpy as np
import pytest

from streamcfsa import ControlSettings, InputError
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_in_memory
from streamcfsa.files.recording import Recording
from streamcfsa.monitor.report.digest import Digest
from streamcfsa.monitor.report.page import sections
from streamcfsa.nodes.performance import StepTest
from streamcfsa.stream.messages import Range, Start, Truth
from tests.loop import streamcfsa


def schedule(*settings):
    return load_scenario("heater", settings).schedule(1.0)


def schedule_of(folder, text):
    (path := folder / "targets.csv").write_text(text)
    return schedule("target.changes=[]", f"target.file={path}")


def test_steps_ramps_and_a_preview():
    made = schedule("target.preview=4")
    assert made.at(np.array([0, 699, 700, 1400, 1550, 1700]))[:, 0].tolist() == [
        35,
        35,
        52,
        52,
        41,
        30,
    ]
    assert made.told(697)[:, 0].tolist() == [35, 35, 52] and made.told(5).tolist() == [35, 0]


@pytest.mark.parametrize(
    "text",
    [
        "time,a,b\n0,30,1\n7,40,\n600,35,\n",
        "sample;a;b\n0;30,0;1\n7;40,0;1\n600;35,0;1\n",
        "a,b,time (ms)\n30,1,0\n40,1,6500\n35,1,600000\n",
        "time,a,b\n2026-01-13 09:00:00,30,1\n2026-01-13 09:00:07,40,1\n2026-01-13 09:10:00,35,1\n",
        "30,1\n" * 7 + "40,1\n" * 593 + "35,1\n",
    ],
    ids=["seconds", "samples", "milliseconds", "dates", "rows"],
)
def test_each_row_of_a_file_holds_from_its_own_time(tmp_path, text):
    rows = schedule_of(tmp_path, text).at(np.array([0, 6, 7, 599, 600, 9999]))
    assert rows.T.tolist() == [[30, 30, 40, 40, 35, 35], [1] * 6]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,a\n0,1\n9,2\n", "needs 2 column"),
        ("0,1,1\n9,2,2\n", "name the first time or sample"),
        ("time,a,b\n0,1,1\n9,2,2\n5,2,2\n", "line 4: its time"),
        ("time,a,b\n0,1,\n9,2,2\n", "line 2: the first row"),
        ("time,a,b\n0,1,1\n9,inf,2\n", "finite"),
        ("time,a,b\n46035,1,1\n46035.1,2,2\n", "less than a sample"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"target\.file.*{cause}"):
        schedule_of(tmp_path, text)


@pytest.mark.parametrize(
    "setting",
    [
        "target.changes.1.values=[1]",
        "target.changes.3.step=1500",
        "control.weights=[1]",
        "control.probe_limits=[[2, 1], [0, 1]]",
    ],
)
def test_a_bad_key_is_refused_by_name(setting):
    with pytest.raises(InputError, match=setting.split("=")[0].removeprefix("control.")):
        load_scenario("heater", [setting])


def test_the_figures_of_a_step_test():
    control = ControlSettings(probe_limits=((None, 11),))
    test = StepTest(Start("a", 1, actuators=(Range(0, 1),), probes=(0,), control=control))
    for sample, value in enumerate([0, 5, 12, 10.6, 10.4]):
        assert sample == 0 or test.figures().settling_time is None
        test.add(sample, np.array([value]), np.array([10.0]), np.zeros(1))
    found = test.figures()
    assert (found.settling_time, found.beyond_limits) == (4, 1)
    assert (found.overshoot, found.integrated_error) == pytest.approx((0.2, 18))


def test_the_heater_keeps_its_limit_and_the_report_draws_it(tmp_path):
    summary = run_in_memory(load_scenario("heater", ["run.steps=1000"]), out=tmp_path)
    recording = Recording(tmp_path / "recording.mcap")
    errors = [truth.probes[0] - truth.reference[0] for truth in recording.messages(Truth)]
    assert summary.integrated_error == pytest.approx(np.abs(errors).sum())
    assert summary.beyond_limits < 1 and summary.overshoot < 0.1 and summary.settling_time < 150
    assert "limited" in {event.kind for event in summary.events}
    product, element = next(sections(Digest(recording))).figure.axes[:2]
    assert {line.get_label(): set(line.get_ydata()) for line in element.lines} == {"limits": {80}}
    assert set(product.lines[0].get_ydata()) == {35, 52}


def test_a_sweep_compares_with_pi_on_wood_and_berrys_column(tmp_path):
    grid = ["--vary=control.forecast=cfsa,pi", "--set=run.steps=1400"]
    streamcfsa("sweep", "wood-berry", *grid, "--out", table := tmp_path / "sweep.csv")
    ours, theirs = csv.DictReader(table.read_text().splitlines())
    assert float(ours["integrated_error"]) < float(theirs["integrated_error"]) < 100
