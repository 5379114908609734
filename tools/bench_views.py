"""What the live views cost the loop: its rate with each, over its rate with none.

Each view is a process that follows short lockstep runs on a port of its own. The dashboard's
client takes every update but draws nothing, as if the browser were on another machine.
"""

import json
import statistics
import subprocess
import sys
from contextlib import ExitStack

import psutil

STREAMCFSA = [sys.executable, "-m", "streamcfsa"]
ROUNDS, STEPS, FIRST_PORT = 3, 2500, 17701
CLIENT = "import sys, bokeh.client as c; s = c.pull_session(url=sys.argv[1]); print(flush=True); "
CLIENT += "s._connection._loop_until(lambda: False)"
VIEWS = {"none": None, "monitor": [], "monitor --web": ["--web"], "frozen monitor --web": ["--web"]}


def start(stack: ExitStack, *command: str) -> subprocess.Popen[str]:
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = stack.enter_context(subprocess.Popen(command, text=True, **piped))
    stack.callback(process.kill)
    return process


def open_view(stack: ExitStack, flags: list[str] | None, port: str) -> psutil.Process | None:
    if flags is None:
        return None
    monitor = start(stack, *STREAMCFSA, "monitor", "--port", port, *flags)
    address = monitor.stderr.readline().split()[-1]
    if flags:
        start(stack, sys.executable, "-c", CLIENT, address).stdout.readline()
    return psutil.Process(monitor.pid)


def measure(view: psutil.Process | None, port: str, is_frozen: bool) -> tuple[float, float]:
    """The loop's samples a second, and the share of a core that the view took."""
    with ExitStack() as stack:
        if view:
            view.resume()
            stack.callback(view.suspend)  # so that it costs the other views' runs nothing
        flags = "--json", "--port", port, f"--set=run.steps={STEPS}"
        run = start(stack, *STREAMCFSA, "run", "perturbed", *flags)
        run.stderr.readline()  # the stream has begun, and the view has subscribed
        if view:
            view.cpu_percent()
            if is_frozen:
                view.suspend()
        rate = json.loads(run.communicate()[0])["rate"]
        return rate, view.cpu_percent() / 100 if view else 0.0


def main() -> None:
    ports = {name: str(FIRST_PORT + 4 * place) for place, name in enumerate(VIEWS)}
    with ExitStack() as stack:
        views = {name: open_view(stack, flags, ports[name]) for name, flags in VIEWS.items()}
        rounds = []
        for number in range(ROUNDS):
            print(f"round {number + 1} of {ROUNDS}", file=sys.stderr, flush=True)
            rounds.append({n: measure(views[n], ports[n], "frozen" in n) for n in VIEWS})
    print(f"{'view':22}{'samples/s':>10}{'÷ none':>8}{'its cores':>11}   (medians of {ROUNDS})")
    for name in VIEWS:
        rate, cores = map(statistics.median, zip(*(one[name] for one in rounds), strict=True))
        ratio = statistics.median(one[name][0] / one["none"][0] for one in rounds)
        print(f"{name:22}{rate:10.0f}{ratio:8.2f}{cores:11.2f}")


if __name__ == "__main__":
    main()
