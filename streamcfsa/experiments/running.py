"""Running a scenario to its summary: as supervised processes, or in memory."""

import sys
import tempfile
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import anyio
from msgspec import json
from msgspec.structs import replace

from streamcfsa.control.response import Response
from streamcfsa.errors import InputError, RunError, out_of_memory_as
from streamcfsa.experiments.launch.claims import claim
from streamcfsa.experiments.launch.compiling import compile_for_nodes
from streamcfsa.experiments.launch.jobs import (
    RECORDING,
    REPORT,
    RESPONSE,
    SUMMARY,
    Data,
    Job,
    make_node,
)
from streamcfsa.experiments.launch.replacing import Replacement
from streamcfsa.experiments.scenario import Scenario
from streamcfsa.experiments.summary import Summary, Tally
from streamcfsa.files.recording import is_finished
from streamcfsa.nodes.memory import run_nodes
from streamcfsa.nodes.server import stop_signals
from streamcfsa.nodes.supervisor import Supervisor
from streamcfsa.stream.endpoints import Network, private_network
from streamcfsa.stream.messages import Event, Health, Message, Start, Stop
from streamcfsa.stream.watch import Picked, View

_TALLIED: tuple[type[Message], ...] = (Start, Event, Health, Stop)


def run_processes(
    scenario: Scenario,
    view: View | None = None,
    kinds: Iterable[type[Message]] = (),
    out: Path | None = None,
    data: Data | None = None,
    network: Network | None = None,
    picked: Picked = frozenset,
) -> Summary:
    """Run a scenario with each node as a process, as `streamcfsa run` does.

    Parameters
    ----------
    scenario
        From `load_scenario`.
    view
        A function that gets every Start, Event, Health and Stop. No node waits for it.
    kinds
        Further kinds of message for `view`, from `streamcfsa.stream.messages`.
    out
        A folder for the recording and the summary. It must exist, and hold no earlier run.
    data
        States to replay in place of the scenario's plant.
    network
        The nodes' endpoints; by default, private ones.
    picked
        A function that gives the channels of a wide stream that `view` wants in its snapshots.

    Returns
    -------
    Summary
        The fields of docs/running.md. Ctrl-C sets `interrupted`, and a failure sets `error`.
    """
    if scenario.control.response:
        probes, actuators = len(scenario.plant.probes), len(scenario.plant.actuators)
        Response.load(scenario.control.response, actuators).check(probes, actuators)
    compile_for_nodes(bool(scenario.plant.actuators))
    tally = Tally()
    with (
        _claim(out),
        tempfile.TemporaryDirectory(prefix="streamcfsa-", ignore_cleanup_errors=True) as scratch,
    ):
        private = private_network(Path(scratch), recorder=out is not None)
        network = replace(network, recorder=private.recorder) if network else private
        job = Job(scenario, data, str(out) if out else None, network, scratch)
        child = [sys.executable, "-P", "-m", "streamcfsa.experiments.launch.child"]
        supervisor = Supervisor(
            {role: [*child, role] for role in job.roles},
            json.encode(job),
            network,
            restartable=("estimator", "forecaster") if scenario.run.mode == "realtime" else (),
            view=both(tally, view),
            kinds=tuple({*_TALLIED, *kinds}),
            picked=picked,
        )
        with stop_signals() as stopping:
            anyio.run(supervisor.run, stopping)
    summary = tally.summary()
    error = supervisor.failure or (None if stopping.is_set() else summary.error)
    summary = replace(summary, name=scenario.name, mode=scenario.run.mode)
    summary = replace(summary, interrupted=stopping.is_set() or summary.interrupted, error=error)
    return save_summary(summary, out) if out else summary


def run_in_memory(
    scenario: Scenario,
    view: View | None = None,
    kinds: Iterable[type[Message]] = (),
    out: Path | None = None,
    data: Data | None = None,
) -> Summary:
    """Run a scenario's nodes in this process. In lockstep, only the timings differ.

    Parameters
    ----------
    scenario, view, kinds, out, data
        As for `run_processes`.

    Returns
    -------
    Summary
        The fields of docs/running.md.

    Raises
    ------
    InputError, RunError
        If the run is refused, or fails.

    Examples
    --------
    >>> from streamcfsa.experiments.loading import load_scenario
    >>> run_in_memory(load_scenario("driven", ["run.steps=50"])).samples
    50
    """
    tally = Tally()
    job = Job(scenario, data, str(out) if out else None)
    with _claim(out):
        with out_of_memory_as(InputError, "the run"):
            nodes = [make_node(role, job) for role in job.roles]
        with out_of_memory_as(RunError, "the run"):
            run_nodes(nodes, both(_raise_refusal, both(tally, view)), {*_TALLIED, *kinds})
    summary = tally.summary()
    if summary.error:
        raise RunError(summary.error)
    return save_summary(summary, out) if out else summary


def run_folder(out: Path, force: bool, data: Data | None = None) -> Replacement:
    """The place for a run's files. An earlier run there goes only by force; see `close_folder`."""
    if data and Path(data.path).resolve() == (out / RECORDING).resolve():
        raise InputError(f"{data.path} is being replayed; give --out another folder")
    folder = Replacement(out, (RECORDING, SUMMARY, REPORT, RESPONSE), force)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot write a run there: {error.strerror}") from None
    return folder


def close_folder(folder: Replacement, summary: Summary) -> None:
    """A run takes an earlier one's place if it ended well, and has a recording to show for it."""
    if summary.samples and not summary.error and is_finished(folder.draft / RECORDING):
        # An earlier response stays unless there is a new one, as this run may have loaded it.
        folder.accept(keep_earlier=summary.interrupted, outdated=(SUMMARY, REPORT))


def _claim(out: Path | None) -> AbstractContextManager[None]:
    return claim(out / RECORDING, out) if out else nullcontext()


def _raise_refusal(message: Message) -> None:
    if isinstance(message, Event) and message.kind == "refused":
        raise InputError(message.text)


def both(first: View, view: View | None) -> View:
    def see(message: Message) -> None:
        first(message)
        if view:
            view(message)

    return see


def save_summary(summary: Summary, out: Path) -> Summary:
    try:
        (out / SUMMARY).write_text(summary.to_json() + "\n", encoding="utf-8")
    except OSError as error:
        print(f"{out / SUMMARY} was not written: {error.strerror}", file=sys.stderr)
    return summary
