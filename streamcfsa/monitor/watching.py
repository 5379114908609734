"""The live views put together, for a run of our own or for one that we only follow."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

import anyio

from streamcfsa.errors import InputError
from streamcfsa.experiments.wording import describe
from streamcfsa.extras import missing_extra
from streamcfsa.monitor.live import Live
from streamcfsa.monitor.terminal import terminal_view
from streamcfsa.nodes.server import stop_signals
from streamcfsa.runtime.garbage import settle_garbage
from streamcfsa.stream.endpoints import Network
from streamcfsa.stream.messages import VIEWED, Message, Snapshot
from streamcfsa.stream.watch import watch

SIGNAL_POLL_SECONDS = 0.1


def wanted_kinds(web: bool) -> list[type[Message]]:
    """The forecaster makes snapshots only while someone subscribes to them."""
    return [kind for kind in VIEWED if web or kind is not Snapshot]


def at_a_terminal() -> bool:
    return all(file and file.isatty() for file in (sys.stdin, sys.stdout, sys.stderr))


@contextmanager
def dashboard(live: Live, linger: bool = False) -> Iterator[None]:
    """A run may end before its page is opened; at a terminal, `linger` keeps it until Ctrl-C."""
    if find_spec("bokeh") is None:
        raise InputError(missing_extra("--web", "dashboard"))
    from streamcfsa.monitor.web.server import serve_dashboard

    with serve_dashboard(live) as address:
        _say(f"dashboard: {address}")
        yield
        if linger and at_a_terminal():
            with stop_signals() as stopping:
                _say(f"the dashboard stays at {address} until Ctrl-C")
                anyio.run(_until, stopping)


@contextmanager
def metrics(live: Live, port: int | None) -> Iterator[None]:
    with ExitStack() as server:
        if port:
            from streamcfsa.monitor.metrics import serve_metrics

            _say(f"metrics: {server.enter_context(serve_metrics(live, port))}")
        yield


def follow(network: Network, web: bool, metrics_port: int | None) -> None:
    """Show one run after another until Ctrl-C, then the newest one's summary."""
    live = Live()
    with stop_signals() as stopping, ExitStack() as servers:
        servers.enter_context(metrics(live, metrics_port))
        if web:
            servers.enter_context(dashboard(live))
        _say(f"following the plant at {network.plant} until Ctrl-C")
        _say("(a run needs --port to be followed, and nodes with --keys need them here too)")

        async def watch_until_stopped() -> None:
            async with anyio.create_task_group() as group:
                group.start_soon(watch, network, live, wanted_kinds(web), "monitor", live.picked)
                await _until(stopping)
                group.cancel_scope.cancel()

        settle_garbage()
        with terminal_view(live, sys.stdout):
            try:
                anyio.run(watch_until_stopped)
            except* InputError as errors:
                raise errors.exceptions[0] from None
    if (moment := live.now()).phase in ("finished", "interrupted", "failed"):
        print(describe(moment.summary))


async def _until(stopping: threading.Event) -> None:
    while not stopping.is_set():
        await anyio.sleep(SIGNAL_POLL_SECONDS)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
