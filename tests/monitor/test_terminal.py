import io
import os
import signal
import subprocess
import threading
from contextlib import suppress

import pytest
from rich.console import Console

from streamcfsa.monitor.terminal import panel, sparkline, terminal_view
from streamcfsa.online.status import Alarm
from streamcfsa.stream.messages import Event, Stop
from tests.loop import ENDLESS, PATIENCE, STREAMCFSA, Loop
from tests.monitor.made import MARKUP, report, running


def drawn(live, width=90, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    console = Console(file=file, width=width, color_system=None)
    console.print(panel(live.now(), console))
    file.seek(0)
    return file.read()


def test_the_panel_shows_every_figure():
    words = " ".join(drawn(running()[0]).split())
    for expected in (
        *("sample 200 of 1000", "cycle locked", "period 37.5 samples, 26.67 Hz"),
        *("error 0.01 last value: 0.5", "forecast █▁", "last value ██", "attenuation 31.2 dB"),
        *("and 11.25 samples", "led by period 80 samples", "experts cycles 75%, modes 25% │"),
        *("rate 250", "latency 1.5 ms", "dropped 7", "plant up 200 250/s 7 lost"),
    ):
        assert expected in words


def test_the_panel_fits_a_narrow_terminal_and_keeps_names_as_text():
    live, _ = running(name="[/b][red]\x1b[2J")
    text = drawn(live, 50)
    assert "[/b][red]\\x1b[2J" in text
    assert max(map(len, text.splitlines())) <= 50


def test_an_alarm_stands_out_until_it_is_over():
    live, _ = running(names=("flow", "[/b]head"))
    live(began := Event("a", "estimator", "alarm", 150, "", Alarm(150, 150, 2.5, (1,))))
    assert "ALARM: sample 150, on [/b]head, peak score 2.5" in drawn(live)
    live(Event("a", "estimator", "calm", 160, "", Alarm(150, 160, 3.0, (1,), is_over=True)))
    live(began)
    assert "ALARM" not in drawn(live) and "1  newest at 150" in drawn(live)


def test_a_sparkline_is_logarithmic_and_does_not_magnify_noise():
    assert sparkline([0, *(10.0**-n for n in range(8))], 1e-7, 1) == "▁█▇▆▅▄▃▂▁"
    assert sparkline([1.0, 1.02, 1.01], 1.0, 1.02) == "▁▁▁"


def test_plain_lines_give_each_event_once_and_the_end():
    (live, _), file = running(), io.StringIO()
    with terminal_view(live, file):
        live(event := Event("a", "plant", "warning", 150, MARKUP))
        live(Stop("a", "plant", samples=200, events=(event,)))
    lines = file.getvalue().splitlines()
    assert lines[0] == "sample 90: a cycle began"
    assert sum(line.startswith("sample 150: <img") for line in lines) == 1
    assert lines[-2].startswith("200/1000 samples  locked  periods 37.5, 11.25")
    assert lines[-1] == "the stream stopped after 200 samples: the run finished"
    assert "\x1b" not in file.getvalue()


def test_a_stuck_terminal_holds_up_no_message():
    stuck, freed = threading.Event(), threading.Event()

    class Stuck(io.StringIO):
        def write(self, text):
            stuck.set()
            assert freed.wait(PATIENCE)
            return super().write(text)

    live, _ = running()
    with terminal_view(live, Stuck()):
        assert stuck.wait(PATIENCE)
        report(live, 499)
        assert live.now().summary.samples == 500
        freed.set()


def test_a_run_at_a_real_terminal_draws_the_panel_and_ends_on_its_summary():
    ours, theirs = pytest.importorskip("pty").openpty()
    shown = b""
    with Loop() as loop:
        loop.callback(os.close, ours)
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
        environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
        run = subprocess.Popen([*STREAMCFSA, "run", *ENDLESS], env=environment, **streams)
        loop.callback(run.kill)
        os.close(theirs)
        while not (b"locked" in shown and "▁".encode() in shown):
            shown += os.read(ours, 4096)
        run.send_signal(signal.SIGINT)
        with suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
        assert run.wait(PATIENCE) == 0
    panels, _, summary = shown.decode().rpartition("\x1b[?25h")  # the cursor is back
    assert "╭─" in panels
    assert "periodic: interrupted" in summary
