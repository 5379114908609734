"""The picture of a forecast: the last cycles, then the forecast."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from streamcfsa.experiments.backtest.forecasting import Outlook, verdict
from streamcfsa.model.arrays import Array
from streamcfsa.monitor.model_plots import draw_orbit
from streamcfsa.monitor.pictures import save_picture
from streamcfsa.monitor.table_axes import channel_label, time_axis

# More traces than this are too small to read; a field gets a picture and fewer of them.
MOST_TRACES, FIELD_CHANNELS, FIELD_TRACES = 6, 50, 3
# Enough of the past to see that the forecast continues it.
PAST_CYCLES, FEWEST_SHOWN = 3, 30
# Room after the last forecast, as a share of the axis, so that its marker is whole.
MARGIN = 0.005


def save_forecast_plot(path: Path, outlook: Outlook) -> None:
    save_picture(path, lambda figure: draw_panels(figure, outlook))


def draw_panels(figure: Figure, outlook: Outlook, channels: Sequence[int] | None = None) -> Axes:
    """A panel for each channel, and for a field a picture of it all. Returns the lowest panel."""
    table, findings = outlook.table, outlook.findings
    is_field = findings.channels >= FIELD_CHANNELS and channels is None
    channels = channels or _some_channels(findings.channels)
    rows = len(channels) + is_field
    figure.set_size_inches(10, 1.9 + 1.5 * rows)
    figure.set_layout_engine("constrained")
    panels: list[Axes] = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    past, ahead = _label_time(panels[-1], outlook)
    for axes, channel in zip(panels[is_field:], channels, strict=True):
        _draw_trace(axes, outlook, channel, (past, ahead), ("0.2", "C0"))
        axes.set_ylabel(channel_label(outlook.table, channel), parse_math=False)
    if is_field:
        both = np.vstack([table.samples[-len(past) :], outlook.forecast])
        figure.colorbar(draw_orbit(panels[0], both, (past[0], ahead[-1])), pad=0.01)
    for axes in panels:
        _mark_present(axes, past, ahead)
    figure.suptitle(_title(outlook, len(channels)))
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return panels[-1]


def draw_forecast(axes: Axes, outlook: Outlook, channels: Sequence[int] | None = None) -> None:
    """The channels on one pair of axes, each in a colour of its own."""
    channels = channels or _some_channels(outlook.findings.channels)
    past, ahead = _label_time(axes, outlook)
    if len(channels) == 1:
        _draw_trace(axes, outlook, channels[0], (past, ahead), ("0.2", "C0"))
        axes.set_ylabel(channel_label(outlook.table, channels[0]), parse_math=False)
        axes.legend()
    else:
        lines = [
            _draw_trace(axes, outlook, channel, (past, ahead), (f"C{at}", f"C{at}"))
            for at, channel in enumerate(channels)
        ]
        for text in axes.legend(
            lines, [channel_label(outlook.table, each) for each in channels]
        ).get_texts():
            text.set_parse_math(False)
    _mark_present(axes, past, ahead)
    axes.set_title(_title(outlook, len(channels)))


def _some_channels(count: int) -> Sequence[int]:
    if count < FIELD_CHANNELS:
        return range(min(count, MOST_TRACES))
    return [int((at + 0.5) * count / FIELD_TRACES) for at in range(FIELD_TRACES)]


def _draw_trace(
    axes: Axes, outlook: Outlook, channel: int, times: tuple[Array, Array], colours: tuple[str, str]
) -> Line2D:
    past, ahead = times
    measured = outlook.table.samples[-len(past) :, channel].real
    axes.plot(past, measured, color=colours[0], lw=1, label="measured")
    style, forecast = ".-" if len(ahead) < 10 else "-", outlook.forecast[:, channel].real
    (line,) = axes.plot(ahead, forecast, style, color=colours[1], lw=1.4, label="forecast")
    for place, level in enumerate(sorted(outlook.bands, reverse=True)):
        lower, upper = (bound[:, channel].real for bound in outlook.bands[level])
        label, shade = f"{100 * level:g} % interval", 0.25 + 0.25 * place / len(outlook.bands)
        axes.fill_between(ahead, lower, upper, color=colours[1], alpha=shade, label=label)
    return line


def _mark_present(axes: Axes, past: Array, ahead: Array) -> None:
    axes.axvline(past[-1], color="0.4", linestyle=":")
    axes.set_xlim(past[0], ahead[-1] + MARGIN * (ahead[-1] - past[0]))


def _title(outlook: Outlook, traces: int) -> str:
    findings = outlook.findings
    title = f"Period: {verdict(findings)}"
    if len(findings.periods) > 1:
        title = f"Periods: {', '.join(f'{period:.4g}' for period in findings.periods)} samples"
    title += f" ({traces} of {findings.channels} channels)" * (traces < findings.channels)
    return title + ", real parts" * np.iscomplexobj(outlook.table.samples)


def _label_time(axes: Axes, outlook: Outlook) -> tuple[Array, Array]:
    """Set up the time axis, and return the places on it of the samples shown and forecast."""
    table, findings, now = outlook.table, outlook.findings, len(outlook.table.samples)
    shown = min(
        now, max(round(PAST_CYCLES * max(findings.period or 0, findings.horizon)), FEWEST_SHOWN)
    )
    times = time_axis(axes, table, now - shown, now + len(outlook.forecast))
    return times[:shown], times[shown:]
