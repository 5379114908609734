import signal
import socket
import time
from contextlib import suppress
from http.client import HTTPConnection

import psutil
import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from streamcfsa.monitor.metrics import LiveCollector
from streamcfsa.stream.messages import Health
from tests.loop import ENDLESS, PATIENCE, STREAMCFSA, Loop, streamcfsa
from tests.monitor.made import running


def parsed(page):
    families = text_string_to_metric_families(page.decode())
    samples = (sample for family in families for sample in family.samples)
    return {
        " ".join([s.name.removeprefix("streamcfsa_"), *s.labels.values()]): s.value for s in samples
    }


def scrape_until(port, test):
    deadline, figures = time.monotonic() + PATIENCE, {}
    while time.monotonic() < deadline:
        with suppress(ConnectionError):
            connection = HTTPConnection("127.0.0.1", port)
            connection.request("GET", "/metrics")
            if test(figures := parsed(connection.getresponse().read())):
                return figures
        time.sleep(0.1)
    raise TimeoutError(figures)


def test_figures_are_in_base_units_and_go_when_they_are_stale():
    live, clock = running(name='a"}\n')
    figures = parsed(generate_latest(LiveCollector(live)))
    expected = {
        'run_info a"}\n': 1,
        "lock_state locked": 1,
        "period_samples": 37.5,
        "period_seconds": 0.0375,
        "cycle_period_samples 2": 11.25,
        "modes": 1,
        "expert_share_ratio cycles": 0.75,
        "nrmse 1": 0.01,
        "baseline_nrmse 1": 0.5,
        "attenuation_decibels": 31.25,
        "rate_hertz": 250,
        "latency_seconds": 0.0015,
        "dropped_total": 7,
        "faults_total lost plant": 7,
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
    assert "nrmse 10" not in figures
    clock.time += 10
    figures = parsed(generate_latest(LiveCollector(live)))
    assert (figures["stream_up"], figures["node_up plant"], figures["samples_total"]) == (0, 0, 200)
    assert "period_samples" not in figures
    live(Health("a", "plant", seq=900, samples=901, latency_ms=1.5, attenuation_db=0.5))
    figures = parsed(generate_latest(LiveCollector(live)))
    assert figures["attenuation_decibels"] == 0.5 and "latency_seconds" not in figures


def test_a_monitor_joins_late_serves_metrics_and_says_when_the_stream_stops():
    with Loop() as loop:
        run, port = loop.run(*ENDLESS), loop.port + 3
        period = loop.locked().status.period
        monitor = loop.spawn(*STREAMCFSA, "monitor", "--port", loop.port, "--metrics-port", port)
        first = scrape_until(port, lambda f: "nrmse 1" in f and "period_samples" in f)
        assert first["period_samples"] == pytest.approx(period, rel=0.01)
        sockets = psutil.Process(monitor.pid).net_connections()
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        # A frozen monitor is no burden.
        monitor.send_signal(signal.SIGSTOP)
        loop.health("forecaster", lambda health: health.samples > first["samples_total"] + 300)
        monitor.send_signal(signal.SIGCONT)
        scrape_until(port, lambda f: f["samples_total"] > first["samples_total"] + 600)
        run.send_signal(signal.SIGINT)
        scrape_until(port, lambda f: not (f["stream_up"] or f["node_up forecaster"]))
        monitor.send_signal(signal.SIGINT)
        out, _ = monitor.finish()
    assert "(plant up, estimator up, forecaster up)" in out
    assert "the stream stopped" in out
    assert "periodic: interrupted" in out
    assert "\x1b" not in out


def test_bad_flags_are_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, Loop() as loop:
        ours, port = f"--port={loop.port}", taken.getsockname()[1]
        for flag, words in (
            (f"--metrics-port={port}", "choose another port"),
            (f"--plant=ipc://{tmp_path}/plant", "either"),
            (f"--keys={tmp_path}", "monitor.key_secret"),
        ):
            assert words in streamcfsa("monitor", ours, flag, status=2).stderr
