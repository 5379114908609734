"""The controller, told only the limits, beside a PI controller that was tuned on the true plant.

Prints a table of the plants in tests/control/processes.py. Each figure is the worst of the seeds.

    python tools/bench_processes.py [--seeds 3] ["dead band" ...]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.control.processes import PROCESSES, close_loop, overshoots, pi_for


def figures(process, seed):
    """Of the start and then of the later steps: the integrated error over PI's, and overshoot."""
    outputs, _, targets, _ = close_loop(process, seed=seed)
    rival = close_loop(process, pi_for(process), seed)[0]
    ours, theirs = (
        abs(each - targets).reshape(-1, process.dwell).sum(1) for each in (outputs, rival)
    )
    start, *steps = overshoots(outputs, targets)
    later = (ours[1:].sum() / theirs[1:].sum(), max(steps)) if steps else (np.nan, np.nan)
    return ours[0] / theirs[0], start, *later


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PROCESSES))
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    print("| Plant | Start: error | Overshoot | Steps: error | Overshoot |\n" + "|---" * 5 + "|")
    for name in options.names:
        worst = np.max([figures(PROCESSES[name], seed) for seed in range(options.seeds)], axis=0)
        cells = map(str.format, ("{:.1f}", "{:.0%}", "{:.2f}", "{:.0%}"), worst[~np.isnan(worst)])
        print("|", " | ".join([name, *cells]), "|", flush=True)
