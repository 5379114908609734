"""`forecast` and `compare`, as a user runs them."""

import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from streamcfsa import InputError, read_table
from streamcfsa.cli.app import app
from tests.streams import scheduled

TIME = 1e-3 * np.arange(640)
SIGNAL = np.column_stack([np.sin(2 * np.pi * TIME / 0.0375), np.cos(4 * np.pi * TIME / 0.0375)])
MINE = """
import numpy as np
print("loading")
class Zero:
    def update(self, x): self.width = len(x)
    def forecast(self, h): return np.zeros((h, self.width))
def short(past, h): return past[-1]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = np.column_stack([TIME, SIGNAL])[:600]
    np.savetxt("data.csv", table, delimiter=",", header="time,=cmd(),$\\bad$", comments="")
    return tmp_path


def invoke(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def streamcfsa(command, **options):
    arguments = [sys.executable, "-m", "streamcfsa", *command.split()]
    return subprocess.run(arguments, capture_output=True, text=True, check=False, **options)


def test_forecast_from_standard_input_to_json_csv_and_a_picture(folder):
    command = "forecast - --json --horizon 40 --out next.csv --plot next.png"
    done = streamcfsa(command, input=(folder / "data.csv").read_text())
    found = json.loads(done.stdout)
    assert (found["samples"], found["channels"], found["locked"]) == (600, 2, True)
    assert (found["period"], found["period_seconds"]) == pytest.approx((37.5, 0.0375))
    assert found["nrmse"] < 1e-6 < 0.1 < found["baseline_nrmse"]
    written = read_table("next.csv")
    assert (written.start, written.dt) == (0.6, 1e-3)
    assert (folder / "next.csv").read_text().startswith("time,'=cmd(),")
    assert_allclose(written.samples, np.tile(SIGNAL[600:], 3), atol=1e-5)
    assert (folder / "next.png").read_bytes().startswith(b"\x89PNG")


def test_forecast_in_words_and_to_npy():
    words = invoke("forecast data.csv --channels 0 --out next.npy").stdout
    assert "37.5 samples = 0.0375 s = 26.6667 Hz" in words
    forecast, lower, upper = np.load("next.npy")
    assert_allclose(forecast, SIGNAL[600:638, :1], atol=1e-6)
    assert (lower <= upper).all()


def test_noise_has_no_cycle_but_gets_a_forecast():
    np.save("noise.npy", np.random.default_rng(0).standard_normal(300))
    assert "no cycle found" in invoke("forecast noise.npy --out next.npy").stdout
    assert np.isfinite(np.load("next.npy")).all()


@pytest.mark.parametrize(
    "command, message",
    [
        ("forecast absent.csv", "absent.csv: cannot read it"),
        ("forecast data.csv --out data.csv", "exists"),
        ("forecast data.csv --out data.csv --force", "the file being read"),
        ("forecast data.csv --out next.xlsx", r"must end in \.csv or \.npy"),
        ("forecast data.csv --plot nowhere/a.png", "does not exist"),
        ("forecast data.csv --level 95", "between 0 and 1"),
        ("forecast data.csv --horizon 9999999999", "--horizon must be"),
        ("forecast data.csv --set run.steps=3", "only estimator"),
        ("compare data.csv --horizon 301", "at most 300"),
        ("compare periodic --dt 1", "applies to files"),
    ],
)
def test_bad_input_is_named(command, message):
    with pytest.raises(InputError, match=message):
        invoke(command)


def test_compare_prints_a_row_for_each_method():
    lines = invoke("compare data.csv --origins 3").stdout.splitlines()
    assert lines[1].split("  ")[-1] == "µs/sample"
    names = [line.split("  ")[0] for line in lines[2:11]]
    assert names == [
        *("CFSA", "last value", "seasonal naive", "Algorithm 1"),
        *("Burg 32", "Burg 128", "Burg 512", "nearest stretch", "4 nearest stretches"),
    ]


def test_users_forecasters_are_scored_and_a_failure_costs_only_its_row(folder):
    (folder / "mine.py").write_text(MINE)
    own = "--forecaster mine.py:Zero --forecaster mine.py:short"
    done = streamcfsa(f"compare data.csv --json --origins 3 {own}")
    assert done.returncode == 1
    assert "short failed: its forecast has shape (2,), not (38, 2)" in done.stderr
    errors = {method["name"]: method["overall"] for method in json.loads(done.stdout)["methods"]}
    assert errors["Zero"] == pytest.approx(1, abs=0.02)
    assert errors["CFSA"] < 1e-6 < errors["seasonal naive"] < errors["last value"]


def test_months_are_continued_on_the_calendar(folder):
    months = np.arange("2010-01", "2024-01", dtype="M8[M]").astype("M8[D]")
    lines = (f"{month},{np.sin(np.pi * i / 6):.4f}\n" for i, month in enumerate(months))
    (folder / "months.csv").write_text("date,load\n" + "".join(lines))
    assert invoke("forecast months.csv --horizon 3 --out next.csv").exit_code == 0
    stamps = [line[:10] for line in (folder / "next.csv").read_text().splitlines()[1:]]
    assert stamps == ["2024-01-01", "2024-02-01", "2024-03-01"]


def test_a_folder_of_snapshots(folder):
    (folder / "run").mkdir()
    for number, state in enumerate(SIGNAL[:300]):
        np.save(folder / f"run/u{number}.npy", state)
    findings = json.loads(invoke("forecast run --json").stdout)
    assert findings["period"] == pytest.approx(37.5, abs=0.05)


def test_a_folder_of_snapshots_is_data_but_no_run(folder):
    (folder / "fields").mkdir()
    for number, state in enumerate(SIGNAL[:120]):
        np.save(folder / f"fields/u{number}.npy", state)
    assert "120 samples" in invoke("compare fields --origins 2").stderr
    assert json.loads(streamcfsa("replay fields --json").stdout)["samples"] == 120
    with pytest.raises(InputError, match=r"fields is a folder with no recording\.mcap"):
        invoke("report fields")


def write_scheduled(ahead):
    truth, schedule = scheduled(730)
    rows = np.column_stack([np.arange(730) * 60, truth, schedule, -truth])[: 700 + ahead]
    rows[700:, [1, 3]] = np.nan
    np.savetxt("room.csv", rows, "%.6f", ",", header="time,heat,valve,other", comments="")
    np.savetxt("past.csv", rows[50:700, :2], "%.6f", ",", header="time,heat", comments="")
    np.savetxt("plan.csv", rows[:, [0, 2]], "%.6f", ",", header="time,valve", comments="")
    return truth[700:]


@pytest.mark.parametrize(
    "words", ["room.csv --inputs valve --channels heat", "past.csv --inputs plan.csv"]
)
def test_inputs_are_columns_that_run_on_or_a_file_that_is_lined_up_by_time(words):
    expected = write_scheduled(ahead=30)
    done = CliRunner().invoke(app, ["forecast", *words.split(), "--out", "next.npy"])
    assert done.exit_code == 0, done.output
    assert_allclose(np.load("next.npy")[0], expected, atol=0.01)


def test_compare_gives_the_estimator_the_inputs():
    write_scheduled(ahead=0)
    done = CliRunner().invoke(
        app, "compare room.csv --inputs valve --origins 2 --horizon 60 --json"
    )
    ours, *others = json.loads(done.stdout)["methods"]
    assert {"vector autoregression", "kernel ridge", "local linear"} < {m["name"] for m in others}
    assert ours["overall"] < min(method["overall"] for method in others) / 10


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("forecast room.csv --inputs valve --horizon 9", "too short.*705 rows.*700 and then 9"),
        ("forecast room.csv --inputs valv", "'valv' is not there.*or give a file"),
        ("forecast room.csv --inputs 0-2", "no channel to forecast"),
        ("forecast plan.csv --inputs past.csv", "begin 50 rows after"),
        ("forecast past.csv --inputs data.csv", "at other times"),
        ("forecast past.csv --inputs plan.csv --out plan.csv --force", "being read"),
        ("compare periodic --inputs 0", "applies to files"),
    ],
)
def test_inputs_that_do_not_fit_are_refused(words, message):
    write_scheduled(ahead=5)
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, words, catch_exceptions=False)
