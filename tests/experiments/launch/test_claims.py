"""Two commands with one result: one is refused, and the other loses nothing."""

import json
import subprocess
from contextlib import ExitStack

import pytest

from streamcfsa.errors import InputError
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_in_memory
from streamcfsa.files.recording import Recording
from tests.loop import ENDLESS, PATIENCE, QUICK, UNREPORTED, Loop, streamcfsa, wait_until


def test_of_two_runs_started_together_one_keeps_its_files(tmp_path):
    command = [*UNREPORTED, "run", *QUICK, "--set=run.steps=200", "--out", tmp_path / "out"]
    with ExitStack() as stack:
        piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        runs = [stack.enter_context(subprocess.Popen(command, **piped)) for _ in range(2)]
        assert sorted(run.wait(PATIENCE) for run in runs) == [0, 2]
    assert {each.name for each in (tmp_path / "out").iterdir()} == {
        "recording.mcap",
        "summary.json",
    }
    assert Recording(tmp_path / "out/recording.mcap").extent().rows == 200
    assert json.loads((tmp_path / "out/summary.json").read_text())["samples"] == 200


def test_force_does_not_take_a_folder_in_use_and_a_kill_frees_it(tmp_path):
    again = "run", *QUICK, "--set=run.steps=50", "--out", tmp_path, "--force"
    with Loop() as loop:
        run = loop.run(*ENDLESS, "--out", tmp_path)
        loop.health("plant", lambda health: health.samples)
        assert "is being written by another" in streamcfsa(*again, status=2).stderr
        with pytest.raises(InputError, match="is being written by another"):
            run_in_memory(load_scenario("driven"), out=tmp_path)
        run.kill()
        run.finish(-9)
    streamcfsa(*again, command=UNREPORTED)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("flags", [[], ["--force"]])
def test_a_sweeps_table_has_one_writer(tmp_path, flags):
    sweep = "sweep", *QUICK, "--set=run.steps=10000000", "--jobs=1", "--out", tmp_path / "a.csv"
    with subprocess.Popen([*UNREPORTED, *sweep], stderr=subprocess.PIPE) as first:
        try:
            wait_until((tmp_path / "a.csv").exists)
            assert "is being written by another" in streamcfsa(*sweep, *flags, status=2).stderr
        finally:
            first.terminate()
    assert [each.name for each in tmp_path.iterdir()] == ["a.csv"]
