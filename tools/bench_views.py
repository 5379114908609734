"""What the live views cost the loop: its rate with each, over its rate with none.

Each view is a process that follows the same lockstep run. The dashboard's client takes every update
but draws nothing, as if the browser were on another machine.
"""

import json
import signal
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil

STREAMCFSA = [sys.executable, "-m", "streamcfsa"]
ROUNDS, PORT = 3, "17701"
CLIENT = "import sys, bokeh.client as c; s = c.pull_session(url=sys.argv[1]); print(flush=True); "
CLIENT += "s._connection._loop_until(lambda: False)"
VIEWS = {"none": None, "monitor": [], "monitor --web": ["--web"], "frozen monitor --web": ["--web"]}


def measure(name: str) -> tuple[float, float]:
    """The loop's samples a second, and the share of a core that the view took."""
    with ExitStack() as stack:

        def start(*command: str, **streams: int) -> subprocess.Popen[str]:
            process = stack.enter_context(subprocess.Popen(command, text=True, **streams))
            stack.callback(process.kill)
            return process

        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        view = None
        if (flags := VIEWS[name]) is not None:
            monitor = start(*STREAMCFSA, "monitor", "--port", PORT, *flags, **quiet)
            view, address = psutil.Process(monitor.pid), monitor.stderr.readline().split()[-1]
            if flags:
                start(
                    sys.executable, "-c", CLIENT, address, stdout=subprocess.PIPE
                ).stdout.readline()
            view.cpu_percent()
        piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        run = start(*STREAMCFSA, "run", "perturbed", "--json", "--port", PORT, **piped)
        if name.startswith("frozen"):
            run.stderr.readline()
            time.sleep(0.5)  # until it has subscribed
            view.send_signal(signal.SIGSTOP)
        rate = json.loads(run.communicate()[0])["rate"]
        return rate, view.cpu_percent() / 100 if view else 0.0


def main() -> None:
    rounds = [{name: measure(name) for name in VIEWS} for _ in range(ROUNDS)]
    print(f"{'view':22}{'samples/s':>10}{'÷ none':>8}{'its cores':>11}   (medians of {ROUNDS})")
    for name in VIEWS:
        rate, cores = map(statistics.median, zip(*(one[name] for one in rounds), strict=True))
        ratio = statistics.median(one[name][0] / one["none"][0] for one in rounds)
        print(f"{name:22}{rate:10.0f}{ratio:8.2f}{cores:11.2f}")


if __name__ == "__main__":
    main()
