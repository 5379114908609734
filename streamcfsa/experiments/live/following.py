"""Following a live source to its summary."""

import threading
import time
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from streamcfsa.errors import InputError
from streamcfsa.experiments.launch.jobs import RECORDING
from streamcfsa.experiments.live.outlets import Outlets
from streamcfsa.experiments.live.watcher import Watcher
from streamcfsa.experiments.running import both, save_summary
from streamcfsa.experiments.scenario import MOST_STEPS, Scenario
from streamcfsa.experiments.summary import Summary, Tally
from streamcfsa.nodes.server import stop_signals
from streamcfsa.nodes.sizes import shortage
from streamcfsa.runtime.garbage import settle_garbage
from streamcfsa.sources.inbox import Inbox, Letter
from streamcfsa.sources.source import POLL_SECONDS, About, Notice, Source
from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import MOST_BLOCK_VALUES, Event, Start
from streamcfsa.stream.watch import Picked, View

# A forecast every so many samples costs little beside learning them.
LONGEST_BLOCK = 1024
# After this long without a first sample, the user is told what is awaited.
WAITING_SECONDS = 5.0


def follow_source(
    source: Source,
    scenario_for: Callable[[About], Scenario],
    view: View | None = None,
    out: Path | None = None,
    network: Network | None = None,
    picked: Picked = frozenset,
) -> Summary:
    """Until the source ends, the scenario's steps are done, or Ctrl-C."""
    tally = Tally()
    outlets = Outlets(both(tally, view), picked)
    with stop_signals() as stopping, threadpool_limits(1), outlets:
        if network:
            outlets.publish(network)
        settle_garbage()
        inbox = Inbox(source)
        try:
            letters = _letters(inbox, stopping)
            if first := _await_start(letters, source, outlets):
                scenario = scenario_for(first)
                watcher = Watcher(_start(scenario, first), time.perf_counter())
                watcher.say("source", f"{source.name}: {first.note}")
                if out:
                    outlets.record(out / RECORDING, scenario.recording)
                _watch(watcher, letters, outlets, stopping)
            elif not stopping.is_set():
                raise InputError(f"{source.name} ended before any sample came")
        finally:
            inbox.stop()
    summary = replace(tally.summary(), name=source.name, interrupted=stopping.is_set())
    return save_summary(summary, out) if out and summary.samples else summary


def _letters(inbox: Inbox, stopping: threading.Event) -> Iterator[Letter | None]:
    """None marks a pause. Rows that have gathered are joined, since each block has a fixed cost."""
    while (letters := inbox.take(POLL_SECONDS)) is not None:
        for is_rows, run in groupby(letters, lambda letter: isinstance(letter[0], np.ndarray)):
            if is_rows:
                blocks, times = zip(*run, strict=True)
                rows = np.concatenate(blocks)
                # In parts, so that health is still reported during a long backlog.
                for first in range(0, len(rows), size := _block_length(rows.shape[1])):
                    yield rows[first : first + size], times[-1]
            else:
                yield from run
        if stopping.is_set():
            inbox.stop()
        yield None


def _await_start(
    letters: Iterator[Letter | None], source: Source, outlets: Outlets
) -> About | None:
    tell_at = time.monotonic() + WAITING_SECONDS
    for letter in letters:
        piece = letter and letter[0]
        if isinstance(piece, About):
            return piece
        if time.monotonic() > tell_at:
            text = source.complaint("too few samples have come to begin")
            piece, tell_at = Notice("waiting", text), np.inf
        if isinstance(piece, Notice):
            outlets.send([Event("", "plant", piece.kind, -1, piece.text)])
        outlets.do_chores()
    return None


def _start(scenario: Scenario, about: About) -> Start:
    channels, steps = len(about.names), scenario.run.steps
    start = scenario.start(channels, names=about.names, units=about.units, dt=about.dt)
    if reason := shortage("estimator", start):
        raise InputError(reason)
    steps_known = None if steps == MOST_STEPS else steps
    rate = about.dt and 1 / about.dt
    return replace(start, steps=steps_known, rate=rate, block=_block_length(channels))


def _block_length(channels: int) -> int:
    return min(LONGEST_BLOCK, max(MOST_BLOCK_VALUES // channels, 1))


def _watch(
    watcher: Watcher, letters: Iterator[Letter | None], outlets: Outlets, stopping: threading.Event
) -> None:
    outlets.send(watcher.drain())
    try:
        for letter in letters:
            if letter:
                outlets.send(watcher.take(*letter))
                watcher.note_sent(letter[1], time.perf_counter())
            if trouble := outlets.do_chores():
                watcher.say("warning", trouble)
            if watcher.done:
                break
            watcher.picked = outlets.picked()
            outlets.send(watcher.poll(time.perf_counter()))
    except InputError as error:
        watcher.end(error=str(error))
    watcher.end(interrupted=stopping.is_set())
    outlets.send(watcher.drain())
