"""The dashboard's plots against time: the orbit, the error and the control."""

import numpy as np
from bokeh.models import (
    ColorBar,
    CustomJSTicker,
    DataRange1d,
    HoverTool,
    LinearColorMapper,
    PrintfTickFormatter,
)
from bokeh.palettes import RdBu11, interp_palette

from streamcfsa.monitor import labels
from streamcfsa.monitor.labels import BASELINE, EVENT_COLOURS, FORECAST, LIMIT, SERIES
from streamcfsa.monitor.live import Moment
from streamcfsa.monitor.web.canvas import (
    TIME,
    add_alarm_strips,
    add_readout,
    canvas,
    plain,
    send,
    send_alarms,
    source,
)
from streamcfsa.nodes.snapshots import has_traces
from streamcfsa.stream.messages import Snapshot, Start

# The picture is at most this many cells each way: 100 kB.
MOST_CELLS = 160

# Over less than two decades, Bokeh's own are evenly spaced in value, and crowd at the top.
_LOG_TICKS = """
const [low, high] = [cb_data.start, cb_data.end].map(Math.log10), ticks = []
if (!(high > low && isFinite(high - low))) return ticks
if (high - low < 0.7) {
  const digits = Math.min(Math.ceil(1.3 - Math.log10(high - low)), 15)
  return [0.15, 0.5, 0.85].map((up) => +(10 ** (low + up * (high - low))).toPrecision(digits))
}
for (let power = Math.floor(low); power <= high; power += Math.ceil((high - low) / 6))
  ticks.push(...(high - low < 2.2 ? [1, 2, 5] : [1]).map((step) => step * 10 ** power))
return ticks.filter((tick) => tick >= cb_data.start && tick <= cb_data.end)
"""


class SpaceTime:
    """Channels that are no field differ in size, so each is drawn in its own deviation."""

    def __init__(self, start: Start) -> None:
        self._start, self._standardised = start, has_traces(start) and not start.length
        self.layout = plot = canvas(
            "Space and time",
            TIME,
            labels.position_label(start),
            y_range=DataRange1d(range_padding=0),
        )
        plot.yaxis[0].ticker.min_interval = 0 if start.length else 1
        self._colours = LinearColorMapper(interp_palette(RdBu11, 255), low=-1, high=1)
        self._source = source("image", "x", "y", "dw", "dh")
        self._colours.nan_color = "#b4bdc8"
        plot.image(source=self._source, color_mapper=self._colours)
        rows = [("sample", "$x{0}"), (labels.position_label(start), "$y{0.[000]}")]
        plot.add_tools(HoverTool(tooltips=[*rows, ("value", "@image")], visible=False))
        unit = "deviations" if self._standardised else plain(labels.unit(start))
        bar = ColorBar(color_mapper=self._colours, width=10, padding=4, title=unit)
        bar.update(title_text_font_style="normal", major_tick_line_color=None)
        plot.add_layout(bar, "right")

    def show(self, snapshot: Snapshot) -> None:
        samples = snapshot.samples
        # A snapshot's rows are unevenly spaced in time, and a picture's cannot be.
        times = np.linspace(samples[0], samples[-1], min(len(samples), MOST_CELLS))
        rows = np.interp(times, samples, np.arange(len(samples))).round().astype(int)
        values = np.ma.masked_invalid(snapshot.measured[rows].astype(float))
        if self._standardised:
            values = (values - values.mean(axis=0)) / values.std(axis=0).filled(1).clip(1e-300)
        image = values.filled(np.nan)[:, :: len(snapshot.channels) // MOST_CELLS + 1].T
        limit = float(f"{np.abs(np.nan_to_num(image)).max():.2g}") or 1.0
        self._colours.update(low=-limit, high=limit)
        margin = 0 if self._start.length else 0.5
        ends = np.array([-margin, self._start.channels - 1 + margin])
        bottom, top = labels.positions(self._start, ends).tolist()
        self._source.data = {
            "image": [np.ascontiguousarray(image, np.float32)],
            "x": [float(times[0])],
            "dw": [float(times[-1] - times[0]) or 1.0],
            "y": [bottom],
            "dh": [top - bottom],
        }


class ErrorPlot:
    def __init__(self, start: Start) -> None:
        title = f"Error, {labels.ahead(min(start.horizons))}"
        self.layout = plot = canvas(title, TIME, "rms error ÷ deviation", y_axis_type="log")
        plot.yaxis.ticker = plot.ygrid.ticker = CustomJSTicker(major_code=_LOG_TICKS)
        plot.yaxis.formatter = PrintfTickFormatter(format="%.6g")
        plot.x_range.min_interval, plot.xaxis[0].ticker.min_interval = 2, 1
        self._shown: object = None
        self._errors, self._refits = source("x", "forecast", "baseline"), source("x", "y")
        line = {"source": self._errors, "width": 2}
        ours = plot.line("x", "forecast", color=FORECAST, legend_label="forecast", **line)
        add_readout(plot, ours, "sample", forecast="forecast", baseline="last value")
        plot.line("x", "baseline", color=BASELINE, legend_label="last value", **line)
        tick = {"marker": "dash", "angle": np.pi / 2, "size": 9, "color": "#66717f"}
        plot.scatter("x", "y", source=self._refits, legend_label="refit", **tick)
        self._events = {kind: source("x") for kind in EVENT_COLOURS}
        for kind, colour in EVENT_COLOURS.items():
            dashes = {"line_color": colour, "line_width": 1.5, "line_dash": "dashed"}
            plot.vspan("x", source=self._events[kind], legend_label=kind, **dashes)
        self._alarms = add_alarm_strips(plot)

    def show(self, moment: Moment) -> None:
        news = moment.errors[-1:], moment.refits[-1:], moment.summary.events[-1:]
        if not moment.errors or news == self._shown:
            return
        self._shown = news
        x, ours, theirs = np.maximum(moment.errors, labels.SMALLEST_ERROR).T
        send(self._errors, x=x, forecast=ours, baseline=theirs)
        refits = np.array([seq for seq in moment.refits if seq >= x[0]])
        send(self._refits, x=refits, y=np.full(len(refits), np.nanmin([ours, theirs]) / 2))
        # An older event would stretch the axis over a time of which nothing is known.
        earliest = 2 * x[0] - x[-1]
        for kind, marks in self._events.items():
            events = (event for event in moment.summary.events if event.kind == kind)
            send(marks, x=np.array([event.seq for event in events if event.seq >= earliest]))
        send_alarms(self._alarms, moment.summary.alarms, earliest)
        for item in self.layout.legend.items:
            item.visible = len(item.renderers[0].data_source.data["x"]) > 0


class InputPlot:
    def __init__(self, start: Start) -> None:
        self.layout = plot = canvas("Control input", TIME, "input (actuator units)")
        self._sources = [source("x", "y") for _ in start.actuators[: len(SERIES)]]
        for index, inputs in enumerate(self._sources):
            style = {"color": SERIES[index], "legend_label": f"actuator {index}"}
            curve = plot.line("x", "y", source=inputs, width=1.5, **style)
            add_readout(plot, curve, "sample", y=f"actuator {index}")
        limits = [end for a in start.actuators[: len(SERIES)] for end in (a.lower, a.upper)]
        plot.hspan(limits, line_color=LIMIT, line_dash="dashed", legend_label="limits")

    def show(self, snapshot: Snapshot) -> None:
        for inputs, values in zip(self._sources, snapshot.applied.T, strict=False):
            send(inputs, x=snapshot.samples, y=values)


class ProbePlot:
    def __init__(self, start: Start) -> None:
        self._start = start
        unit = labels.unit(start, *start.probes)
        self.layout = plot = canvas("Probes", TIME, f"measured ({unit})")
        self._sources = [source("x", "y", "reference") for _ in start.probes[: len(SERIES)]]
        for index, probe in enumerate(self._sources):
            style = {"color": SERIES[index], "legend_label": f"probe {index}"}
            curve = plot.line("x", "y", source=probe, width=1.5, **style)
            add_readout(plot, curve, "sample", y=f"probe {index}")
        for index in start.control.aimed_probes(len(self._sources)):
            style = {"color": labels.MEASURED, "legend_label": "target"}
            plot.line("x", "reference", source=self._sources[index], line_dash="dashed", **style)
        for index, colour in enumerate(SERIES[: len(self._sources)]):
            if limits := labels.probe_limits(start, index):
                style = {"line_color": colour, "legend_label": f"probe {index}'s limits"}
                plot.hspan(limits, line_dash="dotted", line_width=2, **style)

    def show(self, snapshot: Snapshot) -> None:
        targets = self._start.control.target(snapshot.samples, len(self._start.probes))
        if snapshot.setpoints is not None:
            targets += np.nan_to_num(snapshot.setpoints)
        for probe, values, target in zip(self._sources, snapshot.probes.T, targets.T, strict=False):
            send(probe, x=snapshot.samples, y=values, reference=target)
