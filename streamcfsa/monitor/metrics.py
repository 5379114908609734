"""The live figures for Prometheus. docs/monitoring.md lists them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import get_args

import msgspec
from prometheus_client import CollectorRegistry, Metric, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from streamcfsa.errors import InputError
from streamcfsa.monitor.live import Live, Moment
from streamcfsa.online.status import State


@contextmanager
def serve_metrics(live: Live, port: int) -> Iterator[str]:
    """Serve on loopback, and give the address."""
    registry = CollectorRegistry()
    registry.register(LiveCollector(live))
    try:
        server, _ = start_http_server(port, "127.0.0.1", registry)
    except OSError as error:
        raise InputError(f"--metrics-port {port}: {error.strerror}; choose another port") from None
    with server:
        try:
            yield f"http://127.0.0.1:{port}/metrics"
        finally:
            server.shutdown()


class LiveCollector(Collector):
    """Figures are read when scraped. One that is unknown or out of date is left out."""

    def __init__(self, live: Live) -> None:
        self._live = live

    def collect(self) -> Iterator[Metric]:
        moment = self._live.now()
        is_running = moment.phase == "running"
        yield _gauge("stream_up", "1 while samples arrive.", is_running)
        up = {node.role: node.condition == "up" for node in moment.nodes}
        yield _gauge_by("node", "node_up", "1 while the node reports.", up)
        if moment.start:
            yield from _totals(moment)
        if is_running:
            yield from (metric for metric in _figures(moment) if metric.samples)


def _totals(moment: Moment) -> Iterator[Metric]:
    s = moment.summary
    yield _gauge_by("name", "run_info", "The run's name.", {s.name: 1})
    yield CounterMetricFamily("streamcfsa_samples", "Samples so far.", s.samples)
    yield CounterMetricFamily("streamcfsa_dropped", "Samples that got no answer.", s.dropped)
    yield CounterMetricFamily("streamcfsa_alarms", "Alarms so far.", s.alarm_count)
    faults = CounterMetricFamily("streamcfsa_faults", "By node and kind.", labels=("node", "kind"))
    for role, counts in s.counts.items():
        for kind, count in msgspec.structs.asdict(counts).items():
            faults.add_metric((role, kind), count)
    yield faults


def _figures(moment: Moment) -> Iterator[Metric]:
    s = moment.summary
    up = {node.role for node in moment.nodes if node.condition == "up"}
    yield _gauge("rate_hertz", "Samples a second.", s.rate)
    if {"plant", "forecaster"} <= up:
        median, tail = (ms and ms / 1000 for ms in (s.latency_ms, s.latency_p99_ms))
        yield _gauge("latency_seconds", "Median, from a state to its forecast.", median)
        yield _gauge("latency_p99_seconds", "Its 99th percentile.", tail)
    if "plant" in up:
        yield _gauge("attenuation_decibels", "Against the uncontrolled plant.", s.attenuation_db)
        yield _gauge("at_limits_ratio", "The share of steps with an input at a limit.", s.at_limits)
    if "estimator" in up:
        states = {state: state == s.state for state in get_args(State)}
        yield _gauge_by("state", "lock_state", "1 for the estimator's state.", states)
        yield _gauge("period_samples", "The period.", s.period)
        yield _gauge("period_seconds", "The period in the plant's time.", s.period_seconds)
        yield _gauge("confidence_ratio", "The share of the variation that repeats.", s.confidence)
        if s.score is not None:
            yield _gauge("alarm", "1 until an alarm is over.", s.alarm is not None)
            yield _gauge("alarm_score", "The highest recent score; above 1 is an alarm.", s.score)
        ranked = {str(rank): period for rank, period in enumerate(s.periods, 1)}
        yield _gauge_by("rank", "cycle_period_samples", "Each cycle's period.", ranked)
        yield _gauge("modes", "The number of damped modes in use.", len(s.modes))
        yield _gauge_by("expert", "expert_share_ratio", "Its share of the forecast.", s.experts)
    if "forecaster" in up:
        for name, text, errors in (
            ("nrmse", "The forecast's recent error.", s.nrmse_by_horizon),
            ("baseline_nrmse", "That of holding the last value.", s.baseline_by_horizon),
        ):
            by_horizon = dict(zip(map(str, s.horizons), errors, strict=False))
            yield _gauge_by("horizon", name, text, by_horizon)
        modes = {s.control_mode: 1} if s.control_mode else {}
        yield _gauge_by("mode", "control_mode", "What the controller is doing.", modes)


def _gauge(name: str, text: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"streamcfsa_{name}", text, value)


def _gauge_by(label: str, name: str, text: str, values: Mapping[str, float | None]) -> Metric:
    gauge = GaugeMetricFamily(f"streamcfsa_{name}", text, labels=[label])
    for key, value in values.items():
        if value is not None:
            gauge.add_metric([key], value)
    return gauge
