"""The measured orbit against its forecast: as pictures for a field, or as traces."""

from collections.abc import Iterator

import numpy as np
from matplotlib.colors import SymLogNorm

from streamcfsa.model.arrays import Array
from streamcfsa.monitor import labels
from streamcfsa.monitor.labels import FORECAST, MEASURED, SMALLEST_ERROR
from streamcfsa.monitor.model_plots import draw_orbit
from streamcfsa.monitor.report.digest import Digest
from streamcfsa.monitor.report.section import (
    SHOWN_CYCLES,
    Section,
    add_legend,
    label_time,
    mark_alarms,
    mark_locks,
    new_figure,
)
from streamcfsa.nodes.snapshots import has_traces
from streamcfsa.stream.messages import Snapshot, Start

HEADING = "Orbit against forecast"
# More would be too small to read.
MOST_TRACES = 6
# A picture's colours span this percentile of its values, so that a brief transient hides nothing.
COLOUR_PERCENTILE = 99
# Differences below this share of the wave are all drawn as none.
FINEST = 1e-6


def orbit_sections(digest: Digest) -> Iterator[Section]:
    if has_traces(digest.start):
        yield _traces(digest)
        return
    yield _pictures(digest)
    if digest.snapshot:
        yield _wave(digest.start, digest.snapshot)


def _pictures(digest: Digest) -> Section:
    start, measured, forecast = digest.start, digest.measured, digest.forecast
    shown = {"measured": measured.values, "forecast": forecast.values}
    if forecast.samples == measured.samples:
        shown["difference"] = forecast.values - measured.values
    figure = new_figure(0.7 + 1.6 * len(shown))
    panels = figure.subplots(len(shown), sharex=True)
    ends = float(measured.times[0]) - 0.5, float(measured.times[-1]) + 0.5
    limit = _size(measured.values)
    for axes, (name, values) in zip(panels, shown.items(), strict=True):
        image = draw_orbit(axes, values, ends, limit)
        image.set_extent((*ends, 0, start.length or start.channels))
        axes.set_ylabel(labels.position_label(start))
        axes.grid(False)
        ticks = None
        if name == "difference":
            # The same ends, but logarithmic down to the errors that remain at the end of the run.
            least = min(max(_size(values[-len(values) // 4 :]), limit * FINEST), limit / 10)
            image.set_norm(SymLogNorm(least, vmin=-limit, vmax=limit))
            ticks = [-limit, -least, 0, least, limit]
        label = f"{name}\n({labels.unit(start)})"
        figure.colorbar(image, pad=0.01, aspect=12, label=label, ticks=ticks, format="%.2g")
    label_time(panels[-1], panels[0], start.dt)
    caption = f"Each forecast was made {labels.ahead(digest.horizon)}."
    if start.channels > (blocks := measured.values.shape[1]):
        caption += f" The {start.channels} channels are averaged in {blocks} blocks."
    caption += " The difference's colours are logarithmic." * ("difference" in shown)
    return Section(HEADING, caption + " Grey marks what is missing.", figure)


def _size(values: Array) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.percentile(sizes, COLOUR_PERCENTILE) if sizes.size else 0) or SMALLEST_ERROR


def _wave(start: Start, snapshot: Snapshot) -> Section:
    figure = new_figure(2.9)
    x, forecast = labels.positions(start, snapshot.channels), snapshot.forecast[0]
    curves = np.array([snapshot.measured[-1], forecast, snapshot.lower[0], snapshot.upper[0]])
    shown = {"value": curves, "less the forecast": curves - forecast}
    for axes, name in zip(figure.subplots(1, 2), shown, strict=True):
        measured, ours, lower, upper = shown[name]
        axes.plot(x, measured, ".", color=MEASURED, ms=2, label="measured", zorder=3)
        axes.plot(x, ours, color=FORECAST, label="forecast")
        axes.fill_between(x, lower, upper, color=FORECAST, alpha=0.2, lw=0, label="95 % interval")
        axes.set(xlabel=labels.position_label(start), ylabel=f"{name} ({labels.unit(start)})")
    add_legend(figure)
    caption = (
        f"Sample {snapshot.samples[-1]} at {len(x)} channels, and its forecast from just before. "
        "Then the forecast is subtracted, to show its interval."
    )
    return Section("The last wave", caption, figure)


def _traces(digest: Digest) -> Section:
    start, states, snapshot = digest.start, digest.states, digest.snapshot
    channels = labels.spread(start, MOST_TRACES)
    figure = new_figure(1.3 + 1.25 * len(channels))
    panels = figure.subplots(len(channels), 2, sharex="col", squeeze=False, width_ratios=(2, 3))
    times, measured = digest.measured.last(SHOWN_CYCLES * digest.span)
    targets, forecast = digest.forecast.last(SHOWN_CYCLES * digest.span)
    # Where only a block's last state is forecast, no line would join the forecasts.
    style = ".-" if np.isnan(forecast).mean() > 0.5 else "-"
    for (whole, end), c in zip(panels, channels, strict=True):
        whole.fill_between(states.times, states.low[:, c], states.high[:, c], color="#b4bdc8")
        whole.set_ylabel(f"{labels.channel_name(start, c)[:20]}\n({labels.unit(start, c)[:16]})")
        mark_locks(whole, digest)
        mark_alarms(whole, digest, c)
        end.plot(times, measured[:, c], color=MEASURED, lw=1, label="measured", zorder=3)
        end.plot(
            targets, forecast[:, c], style, color=FORECAST, lw=2.2, alpha=0.8, label="forecast"
        )
        if snapshot and len(snapshot.channels) == start.channels and digest.is_whole:
            s, ours = snapshot, {"color": FORECAST}
            end.plot(s.targets, s.forecast[:, c], ":", label="beyond the end", **ours)
            interval = s.lower[:, c], s.upper[:, c]
            end.fill_between(s.targets, *interval, alpha=0.2, lw=0, label="95 % interval", **ours)
    for top, bottom in zip(panels[0], panels[-1], strict=True):
        label_time(bottom, top, start.dt)
    figure.align_ylabels()
    add_legend(figure)
    caption = (
        "Each channel's range over the whole run, and then the end of the run, where each "
        f"forecast was made {labels.ahead(digest.horizon)}."
    )
    if len(channels) < start.channels:
        caption += f" These are {len(channels)} of the {start.channels} channels, evenly spread."
    return Section(HEADING, caption, figure)
