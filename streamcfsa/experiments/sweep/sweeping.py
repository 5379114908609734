"""Running a grid into its table, with progress on standard error."""

import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

import msgspec
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from streamcfsa.errors import InputError, RunError
from streamcfsa.experiments.launch.claims import claim
from streamcfsa.experiments.launch.replacing import Replacement
from streamcfsa.experiments.summary import Summary
from streamcfsa.experiments.sweep.grid import Grid, Point
from streamcfsa.experiments.sweep.pools import Submit, cluster_pool, local_pool
from streamcfsa.experiments.sweep.table import SweepTable
from streamcfsa.experiments.wording import printable
from streamcfsa.files.writer import check_target
from streamcfsa.nodes.server import stop_signals

SIGNAL_POLL_SECONDS = 0.1
# Runs take seconds or minutes, so the time left is judged over many of them.
ESTIMATE_SECONDS = 3600


def run_sweep(
    grid: Grid, out: Path, force: bool, jobs: int | None = None, scheduler: str | None = None
) -> tuple[int, int]:
    """Return how many runs are done and how many failed. Ctrl-C ends it early."""
    check_target(out, (".csv",), force=True)
    if not force:
        with claim(out):
            return _fill(grid, out, force, jobs, scheduler)
    with Replacement.of_file(out, force) as file:
        draft = file.draft / out.name
        done, failed = _fill(grid, draft, force, jobs, scheduler)
        if done and done + failed == len(grid.points):
            file.accept(keep_earlier=bool(failed))
        elif draft != out:
            cause = (
                "every run failed" if failed == len(grid.points) else "the sweep was interrupted"
            )
            raise RunError(f"{cause}; to resume it, give --out {draft} without --force")
    return done, failed


def _fill(
    grid: Grid, out: Path, force: bool, jobs: int | None, scheduler: str | None
) -> tuple[int, int]:
    table, total = SweepTable(out, grid, force), len(grid.points)
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if table.done:
        console.print(printable(f"resuming {out}, which holds {table.done} of {total} runs"))
    columns = "runs", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "left"
    bar = Progress(
        *columns,
        console=console,
        transient=True,
        disable=not sys.stderr.isatty(),
        speed_estimate_period=ESTIMATE_SECONDS,
    )
    pool = cluster_pool(scheduler) if scheduler else local_pool(jobs)
    with pool as submit, stop_signals() as stopping, bar:
        table.save()
        task = bar.add_task("", total=total, completed=table.done)
        for point, outcome in _outcomes(table.missing(), submit, stopping):
            table.add(point, outcome)
            bar.advance(task)
            if bar.disable or isinstance(outcome, str):
                console.print(f"{table.done + table.failed}/{total} {_tell(grid, point, outcome)}")
        table.save()
    return table.done, table.failed


def _outcomes(
    points: Sequence[Point], submit: Submit, stopping: threading.Event
) -> Iterator[tuple[Point, Summary | str]]:
    waiting: dict[Future[bytes], Point] = {}
    ended: SimpleQueue[Future[bytes]] = SimpleQueue()
    for point in points:
        if isinstance(point.scenario, InputError):
            yield point, str(point.scenario)
        elif not stopping.is_set():
            future = submit(msgspec.json.encode(point.scenario))
            waiting[future] = point
            future.add_done_callback(ended.put)
    while waiting and not (stopping.is_set() and ended.empty()):
        with suppress(Empty):
            future = ended.get(timeout=SIGNAL_POLL_SECONDS)
            yield waiting.pop(future), _outcome(future)


def _outcome(future: Future[bytes]) -> Summary | str:
    try:
        outcome: Summary | str = msgspec.json.decode(future.result(), type=Summary | str)
    except CancelledError:
        raise RunError("the cluster dropped the sweep; the same command resumes it") from None
    except Exception as error:  # a worker may lack streamcfsa, or die again and again
        return f"{type(error).__name__}: {error}"
    return outcome


def _tell(grid: Grid, point: Point, outcome: Summary | str) -> str:
    settings = [f"{key}={value}" for key, value in zip(grid.keys, point.values, strict=True)]
    settings += [] if point.seed is None else [f"seed {point.seed}"]
    result = f"failed: {outcome}" if isinstance(outcome, str) else outcome.state
    return printable(f"{' '.join(settings)}: {result}")
