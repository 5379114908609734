"""The Bokeh server: in a thread of its own, on loopback, and for its own page alone."""

import asyncio
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from anyio.from_thread import start_blocking_portal
from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado import httputil, routing, web
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from streamcfsa.monitor.live import Live
from streamcfsa.monitor.web.dashboard import REFRESH_SECONDS, Dashboard

# Beside the nodes' own ports. If it is taken, any free one will do.
USUAL_PORT = 7700
# A page sends nothing larger than its choice of channel.
LARGEST_REQUEST = 2**20


@contextmanager
def serve_dashboard(live: Live) -> Iterator[str]:
    """Serve until the block ends, and give the page's address."""
    with start_blocking_portal() as portal:
        server, port = portal.call(_start, live)
        try:
            yield f"http://127.0.0.1:{port}/"
        finally:
            if portal.call(server.get_sessions):
                time.sleep(2 * REFRESH_SECONDS)  # for open pages to get the last figures
            portal.call(_stop, server)


def _start(live: Live) -> tuple[BaseServer, int]:
    try:
        sockets = bind_sockets(USUAL_PORT, "127.0.0.1", socket.AF_INET)
    except OSError:
        sockets = bind_sockets(0, "127.0.0.1", socket.AF_INET)
    port = sockets[0].getsockname()[1]
    hosts = [f"127.0.0.1:{port}", f"localhost:{port}"]
    bokeh = BokehTornado(
        Application(FunctionHandler(lambda document: Dashboard(live).fill(document))),
        extra_websocket_origins=hosts,
        websocket_max_message_size_bytes=LARGEST_REQUEST,
        log_function=_unlogged,
    )
    refusal = web.Application(
        [(".*", web.ErrorHandler, {"status_code": 403})], log_function=_unlogged
    )
    rules = [routing.Rule(_OwnPage(hosts), bokeh), routing.Rule(routing.AnyMatches(), refusal)]
    http = HTTPServer(routing.RuleRouter([*rules]), max_body_size=LARGEST_REQUEST)
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), bokeh, http)
    server.start()
    return server, port


async def _stop(server: BaseServer) -> None:
    server.stop()
    await asyncio.sleep(0)


def _unlogged(_: web.RequestHandler) -> None:
    """Tornado would print each refused or unknown address among the run's events."""


class _OwnPage(routing.Matcher):
    """Bokeh checks only its WebSocket's origin. This checks every request, and its Host too,
    as another site's name can be pointed at loopback.
    """

    def __init__(self, hosts: list[str]) -> None:
        self._hosts = hosts

    def match(self, request: httputil.HTTPServerRequest) -> dict[str, Any] | None:
        own, headers = f"http://{request.host}", request.headers
        # Another site may link to the page, but not embed it or its scripts.
        embedded = (
            headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
            and headers.get("Sec-Fetch-Dest") != "document"
        )
        allowed = request.host in self._hosts and headers.get("Origin", own) == own
        return {} if allowed and not embedded else None
