"""One browser's page: its layout, and its refresh from the newest moment."""

from bokeh.document import Document
from bokeh.layouts import column
from bokeh.models import CustomJS, Div, Plot, Spacer, Toggle

from streamcfsa.monitor import pages
from streamcfsa.monitor.live import Live, Moment, Phase
from streamcfsa.monitor.web.canvas import GAP, abreast
from streamcfsa.monitor.web.plots import ErrorPlot, InputPlot, ProbePlot, SpaceTime
from streamcfsa.monitor.web.waves import PickedTrace, Traces, Wave
from streamcfsa.nodes.snapshots import has_traces
from streamcfsa.stream.messages import Snapshot, Start

# Often enough to follow, and light on a browser that shares its cores with the loop.
REFRESH_SECONDS = 0.5

Picture = Wave | Traces | PickedTrace | SpaceTime | InputPlot | ProbePlot

_HINT = "Drag to pan, Ctrl and the wheel to zoom, hover to read."
# The receipt leaves once the browser has done with the update.
_HEAR = """
liveness.hear(update.tags[0])
setTimeout(() => { receipt.tags = [update.tags[0].number] })
"""
# A plot that is being explored must stand still.
_EXPLORE = """
const { x_range, y_range } = cb_obj.origin
if (x_range.have_updated_interactively || y_range.have_updated_interactively) pause.active = true
"""
_PAUSE = """
pause.label = pause.active ? "Paused: resume" : "Pause"
pause.button_type = pause.active ? "warning" : "default"
for (const plot of pause.active ? [] : charts.references())
  if (plot.type == "Figure") plot.reset.emit()
"""


class Dashboard:
    def __init__(self, live: Live) -> None:
        self._live = live
        # These only carry the page's text to the browser, and its answer back.
        self._update, self._receipt = Div(visible=False), Div(visible=False)
        self._pause = Toggle(label="Pause", width=130, margin=0)
        self._charts = column(Spacer(), sizing_mode="stretch_width", spacing=GAP)
        self._number, self._is_touched = 0, False
        self._phase: Phase = "waiting"
        self._run: str | None = None
        self._drawn: Snapshot | None = None
        self._pictures: list[Picture] = []

    def fill(self, document: Document) -> None:
        document.title, document.template = "streamcfsa", pages.render("dashboard.html")
        headers = document.session_context.request.headers
        self._is_touched = any("Mobi" in text for text in headers.values())
        document.config.update(reconnect_session=False, notify_connection_status=False)
        document.js_on_event("connection_lost", CustomJS(code="liveness.close()"))
        hear = CustomJS(code=_HEAR, args={"update": self._update, "receipt": self._receipt})
        document.js_on_event("document_ready", hear)
        self._update.js_on_change("tags", hear)
        toggled = CustomJS(code=_PAUSE, args={"pause": self._pause, "charts": self._charts})
        self._pause.js_on_change("active", toggled)
        hint = Div(text=_HINT, margin=(6, 0), styles={"color": "#66717f"})
        tools = abreast(self._pause, hint, least=None)
        parts = tools, self._charts, self._update, self._receipt
        document.add_root(column(*parts, name="plots", sizing_mode="stretch_width", spacing=GAP))
        self.refresh()

        def refresh_at_once() -> None:
            # A slow browser gets the newest moment when it is ready, and never a backlog.
            # The end of a run cannot wait for it, as the server may close.
            is_behind = self._receipt.tags not in ([], [self._number])
            if is_behind and self._live.now().phase == self._phase:
                return
            document.hold("combine")
            try:
                self.refresh()
            finally:
                document.unhold()

        document.add_periodic_callback(refresh_at_once, round(1000 * REFRESH_SECONDS))
        live, key = self._live, id(self)
        document.on_session_destroyed(lambda _: live.pick(key, None))

    def refresh(self) -> None:
        moment = self._live.now()
        if moment.start and moment.start.run != self._run:
            self._lay_out(moment.start)
        if moment.start and not self._pause.active:
            self._draw(moment)
        self._number, self._phase = self._number + 1, moment.phase
        update = {
            name: pages.render(f"{name}.html", moment=moment) for name in ("status", "health")
        }
        is_old = moment.stale_seconds is not None
        self._update.tags = [update | {"number": self._number, "is_old": is_old}]

    def _draw(self, moment: Moment) -> None:
        self._errors.show(moment)
        if moment.snapshot and moment.snapshot is not self._drawn:
            self._drawn = moment.snapshot
            for picture in self._pictures:
                picture.show(moment.snapshot)
                if isinstance(picture, Traces | PickedTrace):
                    picture.mark(moment.summary.alarms)

    def _lay_out(self, start: Start) -> None:
        self._run, self._errors, self._pause.active = start.run, ErrorPlot(start), False
        self._live.pick(id(self), None)
        space_time = SpaceTime(start)
        self._pictures = [Traces(start)] if has_traces(start) else self._wide(start, space_time)
        rows = [picture.layout for picture in self._pictures]
        rows.append(abreast(space_time.layout, self._errors.layout))
        self._pictures.append(space_time)
        if start.actuators:
            inputs, probes = InputPlot(start), ProbePlot(start)
            self._pictures += [inputs, probes]
            rows.append(abreast(inputs.layout, probes.layout))
        explore = CustomJS(code=_EXPLORE, args={"pause": self._pause})
        for plot in (plot for row in rows for plot in row.select({"type": Plot})):
            plot.js_on_event("rangesupdate", explore)
            if self._is_touched:  # a finger must scroll the page, until a tool is chosen
                plot.toolbar.active_drag = None
        self._charts.children = rows

    def _wide(self, start: Start, space_time: SpaceTime) -> list[Picture]:
        def pick(channel: int | None) -> None:
            self._live.pick(id(self), channel)
            self._pause.active = False

        wave, trace = Wave(start), PickedTrace(start, pick)
        for plot in wave.plots:
            plot.on_event("tap", lambda tap: trace.pick_at(tap.x))
        space_time.layout.on_event("tap", lambda tap: trace.pick_at(tap.y))
        return [wave, trace]
