"""`streamcfsa.forecast` on arrays and files, and its result."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from streamcfsa import InputError, forecast
from streamcfsa.cli.app import app
from streamcfsa.offline import progress
from tests.streams import noisy, scheduled, wave

TIME = np.arange(330)
WAVES = np.column_stack([np.sin(2 * np.pi * TIME / 12.5), np.cos(4 * np.pi * TIME / 12.5)])


def test_the_shape_follows_the_data_and_the_horizon_is_one_period():
    result = forecast(WAVES[:300])
    assert_allclose(result.values, WAVES[300:313], atol=1e-3)
    assert (result.lower <= result.values).all() and (result.values <= result.upper).all()
    assert result.periods == pytest.approx((12.5,), rel=1e-3)
    assert sum(result.experts.values()) == pytest.approx(1)
    assert "Forecast of 13 samples of 2 channels" in repr(result) and "12.5" in repr(result)
    assert forecast(WAVES[:300, 0].tolist(), np.int64(4)).values.shape == (4,)


def test_none_masks_and_infinities_are_missing_samples():
    listed = WAVES[:300, 0].tolist()
    listed[200], listed[210] = None, np.inf
    masked = np.ma.masked_greater(np.where(TIME[:300] == 299, 1e6, WAVES[:300, 0]), 10)
    for data in (listed, masked):
        assert_allclose(forecast(data, 5).values, WAVES[300:305, 0], atol=0.01)


def test_complex_data_stays_complex():
    turning = np.exp(2j * np.pi * TIME / 12.5)
    assert_allclose(forecast(turning[:300], 5).values, turning[300:305], atol=1e-3)


def test_the_level_and_the_settings_reach_the_estimator():
    noisy = WAVES[:, 0] + np.random.default_rng(0).normal(0, 0.1, len(TIME))
    narrow, wide = (forecast(noisy, 5, level=level) for level in (0.5, 0.99))
    assert (wide.upper - wide.lower > 2 * (narrow.upper - narrow.lower)).all()
    assert wide.periods and not forecast(noisy, 5, max_period=8).periods


def test_a_path_gives_what_the_command_gives(tmp_path):
    path, out = tmp_path / "data.csv", tmp_path / "next.npy"
    np.savetxt(path, np.c_[TIME / 100, WAVES], delimiter=",", header="time,a,b", comments="")
    result = forecast(path, 6, channels="b")
    command = f"forecast {path} --horizon 6 --channels b --json --out {out}"
    printed = json.loads(CliRunner().invoke(app, command.split()).stdout)
    assert (np.load(out) == [result.values, result.lower, result.upper]).all()
    assert (printed["periods"], printed["experts"]) == (list(result.periods), result.experts)
    assert len(printed["modes"]) == len(result.modes) and result.names == ("b",)
    assert_allclose(result.times, np.arange(330, 336) / 100)


@pytest.mark.parametrize(
    ("data", "keywords", "words"),
    [
        (["a", "b"] * 5, {}, "it holds text"),
        ({"a": [1, 2]}, {}, "data must be an array"),
        ([[1, 2], [3]], {}, "data must be an array"),
        (np.zeros((9, 2, 2)), {}, r"not \(9, 2, 2\)"),
        (WAVES.T, {}, "transpose"),
        ([], {}, "must have the shape"),
        ([1, 2], {}, "too little data"),
        (WAVES, {"horizon": 0}, "^horizon must be from 1"),
        (WAVES, {"horizon": "3 months"}, "whole number of samples"),
        (WAVES, {"level": 95}, "^level must lie between"),
        (WAVES, {"sheet": 1}, "sheet does not apply to an array"),
        ("absent.csv", {}, r"absent\.csv: cannot read it"),
    ],
)
def test_bad_input_is_named(data, keywords, words):
    with pytest.raises(InputError, match=words):
        forecast(data, **keywords)


def test_it_draws_on_given_axes_or_in_a_new_figure():
    from matplotlib import pyplot

    result, axes = forecast(WAVES, 20, dt=0.5), Figure().add_subplot()
    assert result.plot(axes, channels=[1]) is axes
    (line,) = (line for line in axes.lines if line.get_label() == "forecast")
    assert_allclose(line.get_xydata(), np.c_[result.times, result.values[:, 1]])
    pyplot.switch_backend("agg")
    assert len(result.plot().figure.axes) == 2
    pyplot.close("all")


def test_only_long_work_at_a_terminal_shows_progress(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    for patience, wanted, is_shown in [(1e9, True, False), (0, None, False), (0, True, True)]:
        monkeypatch.setattr(progress, "PATIENCE_SECONDS", patience)
        forecast(WAVES[:50], 2, progress=wanted)
        printed = capsys.readouterr()
        assert ("learning from 50 samples" in printed.err, printed.out) == (is_shown, "")


def test_it_needs_no_library_of_frames():
    code = (
        "import sys; sys.modules.update(pandas=None, polars=None)\n"
        "import streamcfsa; assert len(streamcfsa.forecast([1, 2, 3] * 20, 4).values) == 4"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_inputs_run_on_for_the_horizon_and_frames_are_lined_up_by_time():
    truth, schedule = scheduled(730)
    assert_allclose(forecast(truth[:700], inputs=schedule).values, truth[700:], atol=0.01)
    times = pd.date_range("2024-03-01", periods=730, freq="h")
    gappy = pd.Series(truth[:, 0], times).iloc[40:700].drop(times[300])
    found = forecast(gappy, 12, pd.DataFrame({"on": schedule[:, 0] > 0}, times)).values
    assert found.index.equals(times[700:712])
    assert_allclose(found, truth[700:712, 0], atol=0.02)
    for inputs, message in [
        (schedule[40:], "659 rows make 660 even samples"),
        (pd.Series(schedule[:, 0], times)[:705], "too short"),
        (pd.Series(schedule[:, 0], times)[::2], "at other times"),
        (["on"] * 730, "in the inputs: .*text"),
    ]:
        with pytest.raises(InputError, match=message):
            forecast(gappy, 12, inputs)


def test_a_list_of_levels_gives_an_interval_for_each():
    series = noisy(wave(400, 25)[:, 0], 0.1)
    both, alone = forecast(series, 9, level=[0.5, 0.9]), forecast(series, 9, level=0.9)
    assert both.level == (0.5, 0.9) and "50, 90 % intervals" in repr(both)
    assert np.array_equal([both.lower[0.9], both.upper[0.9]], [alone.lower, alone.upper])
    assert (both.lower[0.9] < both.lower[0.5]).all() and (both.upper[0.5] < both.upper[0.9]).all()
    assert len(both.plot(Figure().subplots()).collections) == 2
    for level in ([], [0.5, 95], ["high"]):
        with pytest.raises(InputError, match="level"):
            forecast(series, 9, level=level)
