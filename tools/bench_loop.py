"""The three-process loop at the paper's size, each figure beside its reference from the same run.

python tools/bench_loop.py [--scenario perturbed] [--set KEY=VALUE] [--seconds 8]
"""

import argparse
import multiprocessing
import os
import select
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import psutil
import zmq
from msgspec.structs import replace

from streamcfsa.experiments.launch.jobs import simulated_feed
from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_processes
from streamcfsa.experiments.scenario import Scenario
from streamcfsa.nodes.plant import PlantNode
from streamcfsa.nodes.server import serve
from streamcfsa.plants.simulation import Simulation
from streamcfsa.stream.endpoints import Network, private_network
from streamcfsa.stream.messages import Forecast, Message, State

LEAST_THROUGHPUT = 0.6
MOST_MEDIAN, MOST_P99 = 2.0, 5.0
MOST_MISSED = 0.001
# The lockstep run ends in the time given if it has this share of the plant's own rate.
SLOWEST = 0.4
# The search for the highest realtime rate goes down in steps of this factor, and no lower.
RATE_STEP, LOWEST_RATE = 0.5, 20.0
# Enough samples for a lock and several refits, and for one miss in a thousand to show.
FEWEST_STEPS = 2000


def paced(scenario: Scenario, rate: float, seconds: float) -> Scenario:
    steps = max(FEWEST_STEPS, round(rate * seconds))
    return replace(scenario, run=replace(scenario.run, mode="realtime", rate=rate, steps=steps))


def simulate(scenario: Scenario) -> Iterator[np.ndarray | None]:
    simulation = Simulation(scenario.plant, scenario.perturbations, scenario.run.seed)
    for _ in range(scenario.run.steps):
        yield simulation.measure()
        simulation.advance(None)


def rate_alone(scenario: Scenario) -> float:
    began = time.perf_counter()
    return sum(1 for _ in simulate(scenario)) / (time.perf_counter() - began)


class TimedPlant(PlantNode):
    """The usual plant, which also takes delivery of each whole forecast."""

    interests: ClassVar = PlantNode.interests | {
        "forecaster": (*PlantNode.interests["forecaster"], Forecast)
    }

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(simulated_feed(scenario))
        self.sent = np.full(scenario.run.steps, np.nan)
        self.received = self.sent.copy()

    def poll(self, now: float) -> Iterator[Message]:
        for message in super().poll(now):
            if isinstance(message, State):
                self.sent[message.seq] = time.perf_counter()
            yield message

    def receive(self, message: Message, now: float) -> None:
        if isinstance(message, Forecast):
            self.received[message.seq] = now
        super().receive(message, now)


def our_times(
    scenario: Scenario, network: Network, prefix: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    flags = [f"--{role}={endpoint}" for role, endpoint in network.endpoints().items()]
    nodes = [
        subprocess.Popen(
            [*before, sys.executable, "-m", "streamcfsa", *command],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        for before, command in ((prefix, ["estimator", *flags[:2]]), ([], ["forecaster", *flags]))
    ]
    plant = TimedPlant(scenario)
    try:
        serve("plant", lambda: plant, network, threading.Event())
    finally:
        for node in nodes:
            node.terminate()
            node.wait()
    return plant.sent, plant.received


def bare_consumer(source: str, outlet: str | None, size: int) -> None:
    context = zmq.Context()
    states, answers = context.socket(zmq.SUB), context.socket(zmq.XPUB)
    if outlet:
        answers.bind(outlet)
        answers.recv()
    states.subscribe("")
    states.connect(source)
    forecast = bytes(size)
    while True:
        topic, seq, _ = states.recv_multipart()
        if outlet:
            answers.send_multipart([topic, seq, forecast])


def bare_times(scenario: Scenario, network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The same plant, hops and payloads, with nothing but pyzmq in between."""
    assert scenario.run.rate and network.forecaster
    size = 8 * scenario.plant.points * len(scenario.forecaster.horizons)
    spawn = multiprocessing.get_context("spawn")
    consumers = [
        spawn.Process(target=bare_consumer, args=(network.plant, outlet, size), daemon=True)
        for outlet in (None, network.forecaster)
    ]
    context = zmq.Context()
    # Before binding, or what is queued for a killed consumer holds up the closing for ever.
    context.setsockopt(zmq.LINGER, 0)
    states, answers = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    states.set(zmq.XPUB_VERBOSE, 1)
    states.bind(network.plant)
    answers.subscribe("")
    answers.connect(network.forecaster)
    for consumer in consumers:
        consumer.start()
        states.recv()
    sent, received = np.full((2, scenario.run.steps), np.nan)
    began = time.perf_counter()
    for seq, state in enumerate(simulate(scenario)):
        if state is not None:
            sent[seq] = time.perf_counter()
            states.send_multipart([b"state/1", b"%d" % seq, state.tobytes()])
        due = began + (seq + 1) / scenario.run.rate
        while True:
            while answers.poll(0):
                number = int(answers.recv_multipart()[1])
                received[number] = time.perf_counter()
            if (spare := due - time.perf_counter()) <= 0:
                break
            # Unlike ZeroMQ's own poll, this does not round to milliseconds.
            select.select([answers.get(zmq.FD)], [], [], spare)
    for consumer in consumers:
        consumer.kill()
        consumer.join()
    context.destroy()
    return sent, received


def note_load() -> None:
    """A virtual machine's host takes processor time unevenly, and the tails follow it."""
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)
    print(f"  meanwhile the host took {stolen:.1f} % of the processors' time")


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def report_throughput(scenario: Scenario, seconds: float) -> float:
    alone = rate_alone(replace(scenario, run=replace(scenario.run, steps=FEWEST_STEPS)))
    steps = max(FEWEST_STEPS, round(alone * SLOWEST * seconds))
    run = replace(scenario.run, steps=steps, mode="lockstep", rate=None)
    rate = run_processes(replace(scenario, run=run)).rate
    print(
        f"throughput  {rate:.0f}/s over {steps} samples, against {alone:.0f}/s for the plant alone:"
        f" {rate / alone:.2f} (at least {LEAST_THROUGHPUT}: "
        f"{verdict(rate >= LEAST_THROUGHPUT * alone)})"
    )
    note_load()
    return rate


def report_latency(scenario: Scenario, prefix: list[str]) -> None:
    assert scenario.run.rate
    with tempfile.TemporaryDirectory() as folder:
        network = private_network(Path(folder), recorder=False)
        sent, received = our_times(scenario, network, prefix)
        bare_sent, bare_received = bare_times(scenario, network)
    print(
        f"latency     at {scenario.run.rate:.0f}/s, state sent to forecast received; "
        f"{np.isnan(received - sent).sum()} of {len(sent)} waited for a later one"
        + (f"; estimator under {' '.join(prefix)}" if prefix else "")
    )
    # A state without a forecast of its own waits for the next one.
    received = np.fmin.accumulate(received[::-1])[::-1]
    for label, percentile, most in (("median", 50, MOST_MEDIAN), ("99th", 99, MOST_P99)):
        ours = 1e3 * np.nanpercentile(received - sent, percentile)
        bare = 1e3 * np.nanpercentile(bare_received - bare_sent, percentile)
        print(
            f"  {label:<9} {ours:.3f} ms, against {bare:.3f} ms for bare pyzmq: "
            f"{ours / bare:.1f} (at most {most:g}: {verdict(ours <= most * bare)})"
        )
    note_load()
    lateness = sent - np.arange(len(sent)) / scenario.run.rate
    first, *_, last = (np.nanmedian(part) for part in np.array_split(lateness, 10))
    print(f"drift       {1e6 * (last - first):+.0f} µs from the run's first tenth to its last")


def bare_missed(scenario: Scenario) -> float:
    assert scenario.run.rate
    with tempfile.TemporaryDirectory() as folder:
        sent, received = bare_times(scenario, private_network(Path(folder), recorder=False))
    due = sent[0] + np.arange(1, len(sent) + 1) / scenario.run.rate
    return float(np.mean(~(received <= due)[:-1]))


def report_highest_rate(scenario: Scenario, rate: float, seconds: float) -> None:
    while rate >= LOWEST_RATE:
        summary = run_processes(paced(scenario, rate, seconds))
        missed = summary.missed_deadlines / summary.samples
        print(
            f"realtime    {rate:.0f}/s misses {missed:.2%} of {summary.samples} deadlines; "
            f"bare pyzmq {bare_missed(paced(scenario, rate, seconds)):.2%}"
        )
        if missed < MOST_MISSED:
            print(f"highest     {rate:.0f}/s misses under {MOST_MISSED:.1%}")
            return
        rate *= RATE_STEP
    print(f"highest     no rate from {LOWEST_RATE:g}/s up misses under {MOST_MISSED:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Throughput, latency and deadlines of the loop.")
    parser.add_argument("--scenario", default="perturbed")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--seconds", type=float, default=8.0, help="of each measurement")
    parser.add_argument("--no-search", action="store_true", help="skip the slow search for a rate")
    arguments = parser.parse_args()
    scenario = load_scenario(arguments.scenario, arguments.set)
    horizons = list(scenario.forecaster.horizons)
    print(f"{scenario.name}: {scenario.plant.points} points, horizons {horizons}")
    rate = report_throughput(scenario, arguments.seconds)
    report_latency(paced(scenario, rate / 2, arguments.seconds), [])
    if shutil.which("chrt"):
        report_latency(paced(scenario, rate / 2, arguments.seconds), ["chrt", "--idle", "0"])
    if not arguments.no_search:
        report_highest_rate(scenario, rate * RATE_STEP, arguments.seconds)


if __name__ == "__main__":
    main()
