import json
import os
import resource
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader

from streamcfsa import InputError, read_table
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_in_memory
from streamcfsa.files import recording_writer
from streamcfsa.files.recording import Recording
from streamcfsa.stream.messages import Event, Forecast, Input, Model, Snapshot, State, Stop
from tests.loop import ENDLESS, QUICK, Loop, streamcfsa, summary_of

VERSION_1 = Path(__file__).with_name("recording-v1.mcap")


def record(folder, *overrides):
    scenario = load_scenario("switching", ["run.steps=600", "plant.points=11", *overrides])
    messages = []
    summary = run_in_memory(scenario, messages.append, [State], out=folder)
    states = np.array([message.values for message in messages if isinstance(message, State)])
    return summary, states, folder / "recording.mcap"


def test_a_recording_of_format_1_still_reads_and_replays():
    recording = Recording(VERSION_1)
    assert (recording.about["format"], recording.start.seed) == ("1", 7)
    assert [len(list(recording.messages(kind))) for kind in (State, Forecast, Input)] == [100] * 3
    assert list(recording.messages(Model)) and recording.release == "0.1.0"
    summary = summary_of("replay", VERSION_1)
    assert (summary["samples"], summary["channels"]) == (100, 3)
    assert recording.warning is None


def test_mcaps_own_reader_finds_the_scenario_versions_and_plottable_channels(tmp_path):
    *_, path = record(tmp_path, "run.seed=5")
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert next(reader.iter_metadata()).metadata["numpy"] == np.__version__
        last = {channel.topic: (schema, m.data) for schema, channel, m in reader.iter_messages()}
    assert json.loads(last["/start"][1])["scenario"]["run"]["seed"] == 5
    schema, data = last["/error"]
    assert json.loads(schema.data)["properties"]["forecast"]["items"] == {"type": "number"}
    assert json.loads(data)["forecast"][0] > 0
    assert all(next(Recording(path).messages(kind)) for kind in (Model, Event, Snapshot, Stop))


def test_a_thinned_recording_reads_as_a_coarser_table(tmp_path):
    _, states, path = record(tmp_path, "recording.every=4")
    table = read_table(path)
    assert np.array_equal(table.samples, states[::4])
    assert table.dt == pytest.approx(0.2)


def test_lost_samples_keep_their_rows(tmp_path):
    _, states, path = record(tmp_path, "perturbations.lost_samples=0.3", "run.seed=1")
    samples = read_table(path).samples
    rows = [state.seq for state in Recording(path).messages(State)]
    assert np.array_equal(samples[rows], states)
    assert np.isnan(np.delete(samples, rows, axis=0)).all()


def test_the_size_limit_stops_the_recording_and_not_the_run(tmp_path):
    summary, states, path = record(tmp_path, "recording.limit_mb=0.1")
    assert summary.samples == 600
    assert any("reached its limit" in event.text for event in summary.events)
    assert path.stat().st_size <= 100_000
    kept = read_table(path).samples
    assert np.array_equal(kept, states[: len(kept)])


def test_a_full_disk_stops_the_recording_and_not_the_run(tmp_path):
    def fill_disk_at_200_kb():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    flags = ["--set=run.steps=600", "--out", tmp_path, "--json"]
    done = streamcfsa("run", *QUICK, *flags, preexec_fn=fill_disk_at_200_kb)
    assert "recording stopped while the run goes on" in done.stderr
    assert json.loads(done.stdout)["samples"] == 600


def test_after_kill_9_all_but_the_last_second_replays_with_a_warning(tmp_path):
    with Loop() as loop:
        run = loop.run(*ENDLESS, "--out", tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)})
        loop.health("forecaster", lambda health: health.samples > 600)
        sent = loop.health("plant").samples
        for process in [*psutil.Process(run.pid).children(), run]:
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.SIGKILL)
    done = streamcfsa("replay", tmp_path, "--json")
    assert "cut short" in done.stderr
    assert json.loads(done.stdout)["samples"] >= sent - 300
    assert "cut short" in streamcfsa("replay", tmp_path, "--check").stderr


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(recording_writer, "FORMAT", 3)
    with pytest.raises(InputError, match="upgrade"):
        Recording(record(tmp_path, "run.steps=2")[2])


@given(st.floats(0, 1), st.binary(max_size=8), st.booleans())
def test_a_damaged_recording_gives_true_states_or_a_clear_error(
    tmp_path_factory, share, filler, keep_rest
):
    whole = VERSION_1.read_bytes()
    cut = int(share**3 * len(whole))
    path = tmp_path_factory.getbasetemp() / "damaged.mcap"
    path.write_bytes(whole[:cut] + filler + whole[cut + len(filler) :] * keep_rest)
    with suppress(InputError):
        samples = read_table(path).samples
        assert np.array_equal(samples, read_table(VERSION_1).samples[: len(samples)])
