"""`streamcfsa watch -` fed at audio rate: what it skips, its lag, its processor and its memory.

python tools/bench_watch.py [--seconds 60] [--rate 48000] [--out DIR]
"""

import argparse
import json
import subprocess
import sys
import time

import numpy as np
import psutil
from bench_loop import note_load, verdict

WRITES_A_SECOND = 100
# Between the middle of the run and its end.
MOST_GROWTH = 1.05


def lines(first: int, count: int, rate: float, random: np.random.Generator) -> bytes:
    """Two machines that do not keep time with each other, and noise."""
    turns = 2 * np.pi * np.arange(first, first + count) / rate
    sound = sum(np.sin(k * 123.4 * turns + k) / k for k in range(1, 7)) + np.sin(317.9 * turns) / 2
    values = sound + 0.05 * random.standard_normal(count)
    return "".join(f"{value:.5f}\n" for value in values.tolist()).encode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--rate", type=int, default=48_000)
    parser.add_argument("--out", help="also record, in this folder")
    given = parser.parse_args()
    command = [sys.executable, "-m", "streamcfsa", "watch", "-", "--json", f"--dt={1 / given.rate}"]
    command += ["--out", given.out] if given.out else []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    random, count = np.random.default_rng(0), given.rate // WRITES_A_SECOND
    with subprocess.Popen(command, bufsize=0, **pipes) as watcher:
        process, sizes = psutil.Process(watcher.pid), []
        # This overfills the pipe, and so returns only once the imports are over.
        watcher.stdin.write(lines(0, given.rate, given.rate, random))
        began, busy, lag = time.monotonic(), sum(process.cpu_times()[:2]), 0.0
        for write in range(WRITES_A_SECOND, given.seconds * WRITES_A_SECOND):
            due = began + write / WRITES_A_SECOND - 1
            time.sleep(max(due - time.monotonic(), 0))
            watcher.stdin.write(lines(write * count, count, given.rate, random))
            lag = max(lag, time.monotonic() - due)
            if write % WRITES_A_SECOND == 0:
                sizes.append(process.memory_info().rss / 1e6)
        share = (sum(process.cpu_times()[:2]) - busy) / (time.monotonic() - began)
        summary = json.loads(watcher.communicate()[0])
    missing = given.seconds * WRITES_A_SECOND * count - summary["samples"] + summary["dropped"]
    middle, growth = sizes[len(sizes) // 2], sizes[-1] / sizes[len(sizes) // 2]
    print(
        f"{summary['samples']} samples, {missing} skipped ({verdict(not missing)}); periods "
        f"{[round(period, 2) for period in summary['periods']]}; {summary['alarm_count']} alarms\n"
        f"{share:.2f} of a processor; a sample waits {summary['latency_ms']:.0f} ms in the median "
        f"and {summary['latency_p99_ms']:.0f} at the 99th percentile; the feed up to {lag:.1f} s\n"
        f"{middle:.0f} MB half way, and {growth:.3f} of that at the end "
        f"(at most {MOST_GROWTH}: {verdict(growth <= MOST_GROWTH)})"
    )
    note_load()


if __name__ == "__main__":
    main()
