"""The command when its output closes, its user is impatient, or its numbers run away."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from streamcfsa import InputError, OnlineCFSA
from tests.loop import PATIENCE, QUICK, STREAMCFSA, UNREPORTED, own_plant, streamcfsa


@pytest.fixture
def unread():
    """A pipe whose reader has gone."""
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def test_a_closed_output_costs_no_file(tmp_path, unread):
    command = [*STREAMCFSA, "run", *QUICK, "--set=run.steps=50", "--out", tmp_path]
    assert subprocess.run(command, stdout=unread, stderr=unread, timeout=PATIENCE).returncode == 0
    assert {each.suffix for each in tmp_path.iterdir()} == {".mcap", ".json", ".html"}


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_output_is_told_and_costs_no_file(tmp_path):
    command = [*UNREPORTED, "run", *QUICK, "--set=run.steps=50", "--out", tmp_path]
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, timeout=PATIENCE)
    assert done.returncode == 1 and b"standard output was not written" in done.stderr
    assert (tmp_path / "summary.json").exists()


def test_watch_ends_with_the_reader_of_its_lines(unread):
    piped = {"stdin": subprocess.PIPE, "stdout": unread, "stderr": subprocess.PIPE}
    with subprocess.Popen([*STREAMCFSA, "watch", "-"], **piped) as watch:
        watch.stdin.write(b"".join(b"%d\n" % (n % 7) for n in range(500)))
        watch.stdin.flush()
        assert watch.wait(PATIENCE) == 0 and b"Traceback" not in watch.stderr.read()


INTERRUPTED = """
import signal, sys

class Interrupts:
    def find_spec(self, name, *_):
        if name == "{module}":
            sys.meta_path.remove(self)
            {how}

class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def as_compiled_libraries_do():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("initialization failed")

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupts())
from streamcfsa.__main__ import main
main()
"""


@pytest.mark.parametrize(
    "module, how",
    [
        ("typer", "signal.raise_signal(signal.SIGINT)"),
        ("numpy", "as_compiled_libraries_do()"),
        ("typer", "Finaliser()"),
    ],
)
def test_ctrl_c_during_the_imports_ends_quietly(module, how):
    command = [sys.executable, "-c", INTERRUPTED.format(module=module, how=how)]
    assert streamcfsa("run", "driven", command=command, status=130).stderr.strip() == ""


def test_a_plant_that_runs_away_is_said_to_have_diverged(tmp_path):
    mine = own_plant(
        tmp_path,
        "class Mine:\n"
        "    def __init__(self, seed): self.n = 0\n"
        "    def observe(self): return [self.n % 7 if self.n < 200 else 1e200]\n"
        "    def step(self, inputs): self.n += 1\n",
    )
    done = streamcfsa("run", mine, "--json", status=1)
    assert "the plant diverged at step 199: channel 0 reached 1e+200" in done.stderr
    assert "Warning" not in done.stderr and json.loads(done.stdout)["nrmse"] < 1


@pytest.mark.parametrize("command", ["replay", "watch"])
def test_so_is_a_stream_whose_other_samples_still_count(tmp_path, command):
    text = "".join(f"{1e200 if n == 300 else n % 7}\n" for n in range(3000))
    done = streamcfsa(command, "-", "--json", input=text)
    assert "diverged: channel 0 reached 1e+200" in done.stderr and "Warning" not in done.stderr
    assert json.loads(done.stdout)["nrmse"] < 1


def test_huge_numbers_are_served_or_refused_plainly():
    online = OnlineCFSA(memory_mb=1e308)
    online.update_many(np.ones((9, 1)))
    for ask in (online.forecast, online.forecast_interval):
        with pytest.raises(InputError, match="lower the horizon"):
            ask(10**19)
    with pytest.raises(InputError, match="finite"):
        OnlineCFSA(memory_mb=10**400)
