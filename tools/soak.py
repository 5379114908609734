"""A long lossy realtime run. It fails unless memory stays flat and every sample is accounted for.

python tools/soak.py [--seconds 600] [--rate 500] [--set KEY=VALUE]
"""

import argparse
import sys
import time
from collections import defaultdict

import numpy as np
import psutil

from streamcfsa.experiments.loading import load_scenario
from streamcfsa.experiments.running import run_processes
from streamcfsa.experiments.summary import Tally
from streamcfsa.experiments.wording import describe
from streamcfsa.stream.messages import Health, Message, Stop

# The allocator moves a process's size by a few megabytes; a leak of 100 bytes a sample moves it
# by more than this between the second quarter of a ten-minute run and the last.
GROWTH_MB = 12.0
REPORT_SECONDS = 30.0


class Memory(Tally):
    """Also notes each node's resident size whenever it reports its health."""

    def __init__(self) -> None:
        super().__init__()
        self.megabytes: dict[str, list[float]] = defaultdict(list)
        self._report_at = time.monotonic() + REPORT_SECONDS

    def __call__(self, message: Message) -> None:
        super().__call__(message)
        if isinstance(message, Health) and message.samples and not isinstance(message, Stop):
            try:
                size = psutil.Process(message.pid).memory_info().rss / 1e6
            except psutil.NoSuchProcess:
                return
            self.megabytes[message.node].append(size)
            if time.monotonic() > self._report_at:
                self._report_at += REPORT_SECONDS
                sizes = (f"{role} {sizes[-1]:.0f} MB" for role, sizes in self.megabytes.items())
                print(f"sample {message.seq}: {', '.join(sizes)}", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description="Soak the loop, watching memory and losses.")
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--rate", type=float, default=500.0)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    steps = round(arguments.seconds * arguments.rate)
    pace = ["run.mode=realtime", f"run.rate={arguments.rate}", f"run.steps={steps}"]
    scenario = load_scenario(
        "perturbed", [*pace, "perturbations.lost_samples=0.01", *arguments.set]
    )
    memory = Memory()
    summary = run_processes(scenario, memory)
    print(describe(summary))
    sound = summary.samples == steps and not (summary.error or summary.restarts)
    for role, health in sorted(memory.nodes.items()):
        # The first quarter fills the histories. Medians ignore what a refit borrows.
        quarters = [np.median(part) for part in np.array_split(memory.megabytes[role], 4)]
        flat = quarters[-1] - quarters[1] < GROWTH_MB
        sizes = " → ".join(f"{size:.1f}" for size in quarters)
        print(f"{role}: {sizes} MB by quarter: {'flat' if flat else 'GROWING'}")
        sound &= bool(flat)
        if role != "plant":
            counts = health.counts
            whole = health.samples + counts.lost + counts.skipped == summary.samples
            print(
                f"{role}: {health.samples} handled + {counts.lost} lost + {counts.skipped} skipped "
                f"{'=' if whole else 'IS NOT'} {summary.samples}"
            )
            sound &= whole
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
