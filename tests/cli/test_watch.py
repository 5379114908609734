import json
import signal
import subprocess
import urllib.request
from pathlib import Path

import numpy as np
import pytest

from streamcfsa import read_table
from streamcfsa.files.recording import Recording, is_finished
from streamcfsa.stream.messages import Event, State
from tests.loop import STREAMCFSA, Loop, streamcfsa, summary_of, wait_until
from tests.streams import noisy, wave

STREAM = noisy(wave(3000, 37.5, channels=2), 0.02).round(4)
STREAM[2000:2010, 1] += 1
TEXT = "time,flow,<b>\x1b[2J\n" + "".join(f"{n},{a},{b}\n" for n, (a, b) in enumerate(STREAM))


def test_a_pipe_is_watched_recorded_checked_and_detected_again(tmp_path):
    summary = summary_of("watch", "-", "--out", tmp_path, input=TEXT)
    assert (summary["samples"], summary["periods"]) == (3000, [pytest.approx(37.5, abs=0.01)])
    assert [(alarm["start"], alarm["channels"]) for alarm in summary["alarms"]] == [(2000, [1])]
    assert np.array_equal(read_table(tmp_path).samples, STREAM)
    report = (tmp_path / "report.html").read_text()
    assert "the pattern broke at sample 2000" in report and "on &lt;b&gt; [2J, peak" in report
    assert "forecasts and 0 inputs match" in streamcfsa("replay", tmp_path, "--check").stdout
    files = ["--out", tmp_path / "alarms.csv", "--plot", tmp_path / "alarms.png"]
    assert summary_of("detect", tmp_path, *files)["alarms"] == summary["alarms"]
    assert (tmp_path / "alarms.csv").read_text().splitlines()[1].startswith("2000,")
    assert (tmp_path / "alarms.png").stat().st_size


def test_an_alarm_is_told_as_it_happens_and_ctrl_c_leaves_a_whole_recording(tmp_path):
    def scraped():
        with urllib.request.urlopen(f"http://127.0.0.1:{metrics}/metrics") as page:
            return set(page.read().decode().splitlines())

    with Loop() as loop:
        flags = ["--out", tmp_path, "--port", loop.port, "--metrics-port", metrics := loop.port + 3]
        watch = loop.spawn(*STREAMCFSA, "watch", "-", *flags, stdin=subprocess.PIPE)
        watch.stdin.write(TEXT[: TEXT.index("\n2005,") + 4].encode())
        watch.stdin.flush()
        assert loop.until(Event, lambda event: event.kind == "alarm").alarm.start == 2000
        wait_until(lambda: {"streamcfsa_alarms_total 1.0", "streamcfsa_alarm 1.0"} <= scraped())
        watch.send_signal(signal.SIGINT)
        printed, _ = watch.finish()
        watch.stdin.close()
    assert "sample 2000: alarm: the pattern broke on <b> [2J" in printed
    assert "interrupted, 2005 samples" in printed and "1 malformed" in printed
    assert is_finished(tmp_path / "recording.mcap")
    assert json.loads((tmp_path / "summary.json").read_text())["alarms"][0]["end"] == 2004
    assert np.array_equal(read_table(tmp_path).samples, STREAM[:2005])


def test_input_that_makes_no_stream_is_refused_and_leaves_nothing(tmp_path):
    refused = streamcfsa("watch", "-", "--out", tmp_path, input="no numbers\n", status=2)
    assert "standard input: found no column of numbers" in refused.stderr
    assert not list(tmp_path.iterdir())
    refused = streamcfsa("watch", "-", "--false-alarms=1/h", input="1\n2\n", status=2)
    assert "give --dt" in refused.stderr


def test_a_recording_of_format_2_opens():
    recording = Recording(Path(__file__).parents[1] / "files/recording-v2.mcap")
    assert recording.about["format"] == "2"
    assert [state.values[0] for state in recording.messages(State)] == [3, 1, 4, 1, 5] * 4
