"""One browser's page: its layout, and its refresh from the newest moment."""

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import CustomJS, Div, InlineStyleSheet, Spacer

from streamcfsa.monitor import pages
from streamcfsa.monitor.live import Live
from streamcfsa.monitor.web.canvas import GAP
from streamcfsa.monitor.web.plots import ErrorPlot, InputPlot, ProbePlot, SpaceTime
from streamcfsa.monitor.web.waves import Traces, Wave
from streamcfsa.nodes.snapshots import has_traces
from streamcfsa.stream.messages import Snapshot, Start

# Often enough to follow, and light on a browser that shares its cores with the loop.
REFRESH_SECONDS = 0.5

_PAGE = """
{% block postamble %}
<link rel="icon" href="data:,">
<style>
  html body { background: #f4f6f8; padding: 10px 18px; height: auto; }
  #gone { font: 600 14px system-ui, sans-serif; color: #b52d24; background: #fbe2df;
          padding: 9px 13px; border-radius: 6px; margin: 0 0 8px; }
</style>
{% endblock %}
{% block contents %}
<p id="gone" role="alert" hidden>
  No longer live: streamcfsa has stopped or cannot be reached. These are its last figures.
</p>
{{ super() }}
{% endblock %}
"""


class Dashboard:
    def __init__(self, live: Live) -> None:
        self._live = live
        self._status, self._health = _text_block(), _text_block()
        self._charts = column(Spacer(), sizing_mode="stretch_width", spacing=GAP, margin=(GAP, 0))
        self._run: str | None = None
        self._drawn: Snapshot | None = None
        self._pictures: list[Wave | Traces | SpaceTime | InputPlot | ProbePlot] = []

    def fill(self, document: Document) -> None:
        document.title, document.template = "streamcfsa", _PAGE
        document.config.update(reconnect_session=False, notify_connection_status=False)
        gone = CustomJS(code="document.getElementById('gone').hidden = false")
        document.js_on_event("connection_lost", gone)
        self.refresh()
        # As separate roots, new text does not make the browser lay the plots out again.
        for block in self._status, self._charts, self._health:
            document.add_root(block)

        def refresh_at_once() -> None:
            document.hold("combine")
            try:
                self.refresh()
            finally:
                document.unhold()

        document.add_periodic_callback(refresh_at_once, round(1000 * REFRESH_SECONDS))

    def refresh(self) -> None:
        moment = self._live.now()
        self._status.text = pages.render("status.html", moment=moment)
        self._health.text = pages.render("health.html", moment=moment)
        if moment.start is None:
            return
        if moment.start.run != self._run:
            self._lay_out(moment.start)
        self._errors.show(moment)
        if moment.snapshot and moment.snapshot is not self._drawn:
            self._drawn = moment.snapshot
            for picture in self._pictures:
                picture.show(moment.snapshot)
            if isinstance(stream := self._pictures[0], Traces):
                stream.mark(moment.summary.alarms)

    def _lay_out(self, start: Start) -> None:
        self._run, self._errors = start.run, ErrorPlot(start)
        stream = Traces(start) if has_traces(start) else Wave(start)
        space_time = SpaceTime(start)
        control: list[InputPlot | ProbePlot] = []
        if start.actuators:
            control = [InputPlot(start), ProbePlot(start)]
        self._pictures = [stream, space_time, *control]
        rows = [[stream.layout], [space_time.layout, self._errors.layout]]
        rows += [[plot.layout for plot in control]] if control else []
        self._charts.children = [row(*r, sizing_mode="stretch_width", spacing=GAP) for r in rows]


def _text_block() -> Div:
    css = pages.render("style.css") + ".bk-clearfix { display: block !important; }"
    sheet = InlineStyleSheet(css=css)
    return Div(sizing_mode="stretch_width", margin=0, disable_math=True, stylesheets=[sheet])
