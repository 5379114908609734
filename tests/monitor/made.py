"""Messages of a made-up run, for views."""

import numpy as np

from streamcfsa.monitor.live import Live
from streamcfsa.online.status import Mode, Status
from streamcfsa.stream.messages import Counts, Event, Health, Range, Snapshot, Start

MARKUP = "<img src=x onerror=alert(1)>[/b]$$\\x$$\x1b[2J"
FOUND = {
    "periods": (37.5, 11.25),
    "modes": (Mode(80.0, 0.02, 1.5),),
    "experts": {"cycles": 0.75, "modes": 0.249, "replay": 0.001},
}
CONTROL = {"actuators": (Range(-3, 4),), "probes": (1,)}


class Clock:
    time = 0.0

    def __call__(self):
        return self.time


def report(live, seq, run="a", error=0.01, model=50):
    """One Health from each node."""
    common = {"seq": seq, "samples": seq + 1, "rate": 250.0}
    figures = {"latency_ms": 1.5, "latency_p99_ms": 4.0, "dropped": 7, "attenuation_db": 31.25}
    live(Health(run, "plant", counts=Counts(lost=7), **figures, **common))
    live(Health(run, "estimator", status=Status("locked", 37.5, **FOUND), model=model, **common))
    errors = {"nrmse": (error, None), "baseline": (0.5, None)}
    live(Health(run, "forecaster", mode="controlling", **errors, **common))


def running(**about):
    """A Live that has followed a controlled run to sample 199, and its clock."""
    clock = Clock()
    live = Live(clock)
    live(Start("a", 2, steps=1000, dt=0.001, **{"name": "rig"} | CONTROL | about))
    live(Event("a", "estimator", "locked", 90, "a cycle began"))
    report(live, 99, error=0.5)
    report(live, 199, model=150)
    return live, clock


def snapshot(run="a", channels=2):
    samples, targets = np.arange(100, 200), np.arange(199, 230)
    measured, ahead = (np.sin(t / 6)[:, None] + np.arange(channels) for t in (samples, targets))
    forecast = targets, ahead, ahead - 0.1, ahead + 0.1
    control = measured[:, :1], measured[:, 1:2]
    return Snapshot(run, np.arange(channels), samples, measured, *forecast, *control)
