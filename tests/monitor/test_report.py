import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.signal import find_peaks

from streamcfsa.errors import InputError
from streamcfsa.experiments.launch.jobs import Data
from streamcfsa.experiments.loading import load_scenario, resolve
from streamcfsa.experiments.replay.replaying import Playback, open_replay
from streamcfsa.experiments.running import run_in_memory
from streamcfsa.files.recording import Recording
from streamcfsa.files.recording_writer import RecordingWriter
from streamcfsa.monitor.report.digest import MOST_BINS, Digest
from streamcfsa.monitor.report.page import SIGNATURE, sections, write_report
from streamcfsa.monitor.report.verdict import verdict
from streamcfsa.stream.messages import Event, Start, State
from tests.loop import QUICK, streamcfsa
from tests.monitor.made import MARKUP, running
from tests.streams import noisy

HEADINGS = ["Orbit against forecast", "Error by time and by horizon", "Spectrum", "Lag curve"]
WAVES = np.sin(2 * np.pi * np.arange(700)[:, None] / 20 + np.arange(2)) * [1, 5]


def record(folder, samples, *overrides, **about):
    np.save(folder / "data.npy", samples)
    scenario = resolve({"run": {"steps": len(samples)}, "name": MARKUP}, overrides, "test")
    data = Data(str(folder / "data.npy"), samples.shape[1], **about)
    run_in_memory(scenario, out=folder, data=data)
    return Recording(folder / "recording.mcap")


def figures_of(digest):
    figures = {section.heading: section.figure for section in sections(digest)}
    labels = [
        label
        for heading, figure in figures.items()
        for axes in (figure.axes if figure and heading != "Pseudospectra" else ())
        for label in (axes.get_xlabel(), axes.get_ylabel())
    ]
    assert all(re.search(r"\(.+\)|÷", label) for label in labels if label), "an axis has no unit"
    return figures


def test_a_run_ends_by_naming_its_self_contained_report(tmp_path):
    out = streamcfsa("run", *QUICK, "--set=run.steps=400", "--out", tmp_path).stdout
    assert out.splitlines()[-1] == f"report: {tmp_path / 'report.html'}"
    page = (tmp_path / "report.html").read_text("utf-8")
    period = json.loads((tmp_path / "summary.json").read_text())["period"]
    assert f"The estimator locked on a cycle of {period:.6g} samples" in page
    assert set(re.findall("<h2>(.*?)</h2>", page)) > {*HEADINGS, "State diagram", "Pseudospectra"}
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 8
    assert "default-src 'none'" in page and 'card warning"' not in page


def test_forecasts_are_drawn_at_the_samples_that_they_are_of(tmp_path):
    digest = Digest(record(tmp_path, WAVES, dt=0.01, names=("u", "i"), units=("V", "A")))
    assert len(digest.errors.times) <= MOST_BINS and len(digest.measured.times) == 160
    figures = figures_of(digest)
    whole, end = figures["Orbit against forecast"].axes[2:4]
    assert whole.get_ylabel() == "i\n(A)"
    for line in end.lines[:2]:
        assert line.get_ydata() == pytest.approx(WAVES[line.get_xdata(), 1], abs=1e-3)
    curve, chosen = figures["Lag curve"].axes[0].lines
    assert chosen.get_xdata()[0] == pytest.approx(20)
    assert curve.get_xdata()[np.argmin(curve.get_ydata()[:30])] == 20


def curves_of(figure):
    return {line.get_label(): line.get_data() for line in figure.axes[0].lines}


def test_the_spectrum_marks_each_cycle_and_mode_at_its_peak_and_the_shares_fill_the_run(tmp_path):
    tones = np.sin(2 * np.pi * np.arange(1200)[:, None] / [12.42, 23.93]) @ [[1], [0.6]]
    digest = Digest(record(tmp_path, noisy(tones, 0.05), dt=3600.0))
    figures = figures_of(digest)
    spectrum, *_ = figures["Spectrum"].axes[0].lines
    periods, power = spectrum.get_data()
    peaks = periods[find_peaks(power, 0.1)[0]]
    assert peaks == pytest.approx([12.42, 23.93], rel=0.005)
    marks = curves_of(figures["Spectrum"])
    cycles = [x[0] for label, (x, _) in marks.items() if label.startswith("cycle of")]
    assert cycles == pytest.approx(peaks, rel=0.005)
    assert marks["damped mode"][0] == pytest.approx(peaks, rel=0.005)
    layers = figures["The experts' shares"].axes[0].collections
    areas = {layer.get_label(): area(layer.get_paths()[0].vertices) for layer in layers}
    assert sum(areas.values()) == pytest.approx(1200, rel=0.03)
    assert max(areas, key=areas.get) == next(iter(digest.summary.experts))
    assert "(12.4" in verdict(digest.summary) and " hours)" in verdict(digest.summary)


def area(corners):
    return abs(np.trapezoid(corners[:, 1], corners[:, 0]))


def test_a_recording_of_the_first_release_has_a_report(tmp_path):
    old = shutil.copy(Path(__file__).parents[1] / "files/recording-v1.mcap", tmp_path)
    page = write_report(Path(old)).read_text("utf-8")
    assert "Its models name no experts" in page and 'alt="Spectrum"' in page


def test_the_models_in_a_recording_of_the_second_release_are_read():
    digest = Digest(Recording(Path(__file__).parents[1] / "files/recording-0.2.mcap"))
    assert len(digest.dynamics) == 1
    assert [sum(shares.values()) for _, shares in digest.shares.values()] == pytest.approx([1] * 8)


def test_a_thinned_recording_keeps_its_times(tmp_path):
    digest = Digest(record(tmp_path, WAVES[:300], "recording.every=3"))
    for rows in (digest.measured, digest.forecast):
        assert rows.values[-20:] == pytest.approx(WAVES[rows.times[-20:]], abs=1e-3)


def test_control_is_drawn_with_its_limits_and_the_uncontrolled_twin(tmp_path):
    scenario = load_scenario("cancel", ["run.steps=300", "run.settle=0", "plant.points=41"])
    run_in_memory(scenario, out=tmp_path)
    figure = figures_of(Digest(Recording(tmp_path / "recording.mcap")))["Control"]
    curves = {line.get_label(): line.get_ydata() for line in figure.axes[1].lines}
    assert np.std(curves["no control"]) > 0.01
    applied, lower, upper = (line.get_ydata() for line in figure.axes[3].lines)
    assert lower[0] == -10 <= applied.min() < applied.max() <= 10 == upper[0]


def test_names_stay_text_and_a_cut_recording_without_a_cycle_says_so(tmp_path):
    cut = tmp_path / "cut.mcap"
    writer = RecordingWriter(cut, every=1, limit_mb=0.05)
    writer.write(Start("a", 1, name=MARKUP, names=(MARKUP,), units=("$\\x$",)))
    writer.write(Event("a", "plant", "warning", 3, MARKUP))
    for seq, values in enumerate(np.random.default_rng(0).normal(size=(1000, 1))):
        writer.write(State("a", seq, values))
    (tmp_path / "cut.html").write_text("precious")
    with pytest.raises(InputError, match="--force"):
        write_report(cut)
    assert (tmp_path / "cut.html").read_text() == "precious"
    page = write_report(cut, force=True).read_text("utf-8")
    assert "&lt;img src=x" in page and "<img src=x" not in page and "\x1b" not in page
    assert "No cycle was found" in page and "before the run did" in page


@pytest.mark.parametrize("samples", [np.ones((1, 1)), np.zeros((200, 40)), WAVES[:200] * (1 + 1j)])
def test_the_least_streams_have_figures(tmp_path, samples):
    assert figures_of(Digest(record(tmp_path, samples)))[HEADINGS[0]].axes


def test_the_command_draws_a_report_again_and_refuses_what_is_no_run(tmp_path):
    with pytest.raises(InputError, match=r"recording\.mcap"):
        write_report(tmp_path)
    record(tmp_path, WAVES[:3])
    (tmp_path / "report.html").write_bytes(SIGNATURE)
    assert "report.html" in streamcfsa("report", tmp_path).stdout
    page = (tmp_path / "report.html").read_bytes()
    assert SIGNATURE in page[:1024] and b"No cycle was found" in page


def test_the_verdict_tells_bad_news_too():
    summary = replace(running()[0].now().summary, locked_at=90)
    assert verdict(summary) == (
        "The estimator locked on a cycle of 37.5 samples (26.67 Hz) at sample 90, and found "
        "another of 11.25 samples; against holding the last value, the forecast's error is 50 "
        "times smaller at 1 sample ahead; control cut the error at the probes by 31.2 dB."
    )
    unlocked = replace(summary, locked=False, state="searching", periods=())
    assert verdict(unlocked).startswith("No cycle was found, but 1 damped mode is in use;")
    mixed = replace(summary, nrmse_by_horizon=(1.0, 0.1), baseline_by_horizon=(0.5, 0.5))
    worse = verdict(replace(mixed, attenuation_db=-3, error="it broke"))
    for words in ("failed (it broke)", "2 times larger at 1 ", "5 times smaller at 10;", "raised"):
        assert words in worse


def test_a_files_units_follow_its_chosen_channels_to_the_axes(tmp_path):
    rows = "".join(f"{t},{u},{i}\n" for t, (u, i) in enumerate(WAVES[:50]))
    (tmp_path / "scope.csv").write_text("time,u,i\n(s),(kV),(A)\n" + rows)
    with open_replay(tmp_path / "scope.csv", Playback(), {"channels": "i"}) as (scenario, data, _):
        run_in_memory(scenario, out=tmp_path, data=data)
    figures = figures_of(Digest(Recording(tmp_path / "recording.mcap")))
    assert figures[HEADINGS[0]].axes[0].get_ylabel() == "i\n(A)"
