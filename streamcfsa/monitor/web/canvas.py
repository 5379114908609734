"""The look that the dashboard's plots share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from bokeh.layouts import row
from bokeh.models import ColumnDataSource, DataRange1d, HoverTool, Legend, WheelZoomTool
from bokeh.plotting import figure

from streamcfsa.model.arrays import Array
from streamcfsa.monitor.labels import ALARM, MEASURED
from streamcfsa.online.status import Alarm

HEIGHT, LEAST_WIDTH, GAP = 270, 440, 10
TIME = "time (samples)"
CARD = {
    "background": "white",
    "box-shadow": "0 0 0 1px #dfe3e8",
    "border-radius": "6px",
    "overflow": "hidden",
}


def canvas(title: str, x: str, y: str, **options: Any) -> figure:
    """An empty plot with its legend above, where it hides nothing."""
    defaults = {"height": HEIGHT, "x_range": DataRange1d(range_padding=0), "styles": CARD}
    plot = figure(
        title=title or None,
        x_axis_label=x,
        y_axis_label=plain(y),
        sizing_mode="stretch_width",
        tools="pan,box_zoom,zoom_in,reset",
        toolbar_location="right",
        frame_align=False,
        min_border_left=68,
        min_border_right=30,
        min_border_top=54 if title else 24,
        min_border_bottom=54,
        **defaults | options,
    )
    # The wheel alone must go on scrolling the page.
    plot.add_tools(wheel := WheelZoomTool(modifiers={"ctrl": True}, visible=False))
    plot.toolbar.update(active_scroll=wheel, logo=None)
    # Otherwise the browser would report each new range and size back.
    for model in plot, plot.x_range, plot.y_range:
        model.syncable = False
    for axis in plot.axis:
        axis.update(axis_label_text_font_style="normal", axis_line_color=None)
        axis.update(minor_tick_line_color=None, major_tick_line_color="#c3cad2")
    plot.grid.grid_line_color = "#edf0f3"
    if title:
        plot.title.update(text_color=MEASURED, text_font_size="14px", standoff=8)
    legend = Legend(orientation="horizontal", location="top_left", border_line_color=None)
    legend.update(padding=0, margin=2, spacing=8, label_text_font_size="12px", glyph_height=14)
    legend.update(background_fill_color=None, ncols=4, glyph_width=16)
    plot.add_layout(legend, "above")
    return plot


def add_readout(plot: figure, curve: Any, x: str, **columns: str) -> None:
    """Hovering reads the named columns of the curve's data, at the nearest x."""
    rows = [(x, "@x{%.10g}"), *((name, f"@{column}{{%.5g}}") for column, name in columns.items())]
    formats = dict.fromkeys((f"@{column}" for column in ("x", *columns)), "printf")
    hover = HoverTool(renderers=[curve], tooltips=rows, formatters=formats, mode="vline", limit=1)
    hover.update(visible=False, line_policy="nearest")
    plot.add_tools(hover)


def abreast(*parts: Any, least: int | None = LEAST_WIDTH) -> Any:
    """Side by side where they fit, and else one below the other."""
    for part in parts if least else ():
        part.styles = {**part.styles, "flex": f"1 1 {least}px", "min-width": "0"}
    return row(*parts, sizing_mode="stretch_width", spacing=GAP, styles={"flex-wrap": "wrap"})


def plain(label: str) -> str:
    """Bokeh would typeset what stands between TeX's delimiters."""
    return label.replace("$", "$\u200b").replace("\\", "\\\u200b")


def source(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({name: [] for name in columns})


def send(target: ColumnDataSource, **columns: Array) -> None:
    """Numbers travel in binary, where NaN leaves a gap in a line."""
    target.data = {name: np.array(values, float) for name, values in columns.items()}


def add_alarm_strips(plot: figure) -> ColumnDataSource:
    strips = source("x", "end")
    look = {"color": ALARM, "fill_alpha": 0.15, "line_alpha": 0.5, "level": "underlay"}
    plot.vstrip("x", "end", source=strips, legend_label="alarm", **look)
    return strips


def send_alarms(strips: ColumnDataSource, alarms: Iterable[Alarm], earliest: float) -> None:
    """Cut at the `earliest` time shown, so that they do not stretch the axis."""
    spans = [(max(alarm.start, earliest), alarm.end) for alarm in alarms if alarm.end >= earliest]
    x, end = np.reshape(spans, (-1, 2)).T
    send(strips, x=x, end=end)
