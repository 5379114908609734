"""What the estimator found: the spectrum with its cycles and modes, and the experts' shares."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, PercentFormatter

from streamcfsa.experiments.found import LEAST_SHARE
from streamcfsa.model.arrays import Array
from streamcfsa.monitor import labels
from streamcfsa.monitor.labels import EXPERT_COLOURS, MEASURED
from streamcfsa.monitor.report.digest import LAST_CYCLES, Digest
from streamcfsa.monitor.report.section import (
    Section,
    add_legend,
    label_time,
    log_scale,
    mark_locks,
    mark_periods,
    new_figure,
)
from streamcfsa.online.samples.missing import bridged

SPECTRUM, SHARES = "Spectrum", "The experts' shares"
# Fewer rows than this have no lines to tell apart.
LEAST_ROWS = 16
# Below this share of the highest peak there is only leakage and rounding.
FAINTEST = 1e-10
# The transform is padded, so that a peak is drawn where it is and not at the nearest bin.
PADDING = 4
# The marks of higher harmonics would merge.
MOST_HARMONICS = 12


def spectrum_section(digest: Digest) -> Section:
    summary, every = digest.summary, digest.recording.every
    since = digest.end - ((summary.locked and summary.transient) or 0)
    _, rows = digest.unstrided.last(max(since, LAST_CYCLES * digest.span))
    rows = bridged(rows[:, np.fmax.reduce(rows) > np.fmin.reduce(rows)])
    if len(rows) < LEAST_ROWS or not rows.size:
        return Section(SPECTRUM, "The recording is too short or too still to have one.")
    periods, power = _spectrum(rows, is_field=bool(digest.start.length))
    periods *= every
    figure = new_figure(3.4)
    axes = figure.subplots()
    axes.plot(periods, power, color=MEASURED, lw=0.9, zorder=3)
    cycles = [period for period in summary.periods if periods[0] <= period <= periods[-1]]
    modes = [mode.period for mode in summary.modes if periods[0] <= mode.period <= periods[-1]]
    _mark_cycles(axes, cycles, periods[0])
    if modes:
        above_peaks = 3 * np.interp(modes, periods, power)
        axes.plot(modes, above_peaks, "v", color=EXPERT_COLOURS["modes"], ms=5, label="damped mode")
    log_scale(axes)
    axes.set(xscale="log", xlim=(periods[0], periods[-1]), ylabel="power ÷ the highest peak's")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    label_time(axes, axes, digest.start.dt, "period")
    add_legend(figure)
    caption = f"The periodogram of the last {len(rows) * every} samples, with a Hann window"
    if (count := rows.shape[1]) > 1:
        caption += f", summed over {count} channels"
        caption += ", each in its own standard deviation" * (not digest.start.length)
    caption += "."
    if cycles or modes:
        caption += " The marks are what the estimator held at the end of the run."
    if every > 1:
        caption += f" Periods under {2 * every} samples are aliased by the recording's thinning."
    return Section(SPECTRUM, caption, figure)


def _spectrum(rows: Array, is_field: bool) -> tuple[Array, Array]:
    """Rising periods, in rows, and their power. A field's channels share a unit; others may not."""
    rows = rows / abs(rows).max(axis=None if is_field else 0)
    rows = rows if is_field else rows / rows.std(axis=0)
    # By hand, since scipy.signal takes longer to import than this takes to draw.
    windowed = (rows - rows.mean(axis=0)).T * np.hanning(len(rows) + 1)[:-1]
    spectra = (abs(np.fft.rfft(channel, PADDING * len(rows))) ** 2 for channel in windowed)
    power = np.asarray(sum(spectra))[PADDING:][::-1]
    return 1 / np.fft.rfftfreq(PADDING * len(rows))[PADDING:][::-1], np.maximum(
        power / power.max(), FAINTEST
    )


def _mark_cycles(axes: Axes, cycles: list[float], shortest: float) -> None:
    mark_periods(axes, cycles)
    orders = np.arange(2, MOST_HARMONICS + 1)
    for row, period in enumerate(cycles):
        harmonics = (period / orders)[period / orders >= shortest]
        heights, along = np.full(len(harmonics), 0.97 - 0.05 * row), axes.get_xaxis_transform()
        label = "harmonics, a row for each cycle" if len(cycles) > 1 else "its harmonics"
        colour = EXPERT_COLOURS["cycles"]
        axes.plot(harmonics, heights, "|", color=colour, transform=along, label=label)


def shares_section(digest: Digest) -> Section:
    if not digest.shares:
        why = "Its models name no experts, as release 0.1 had none." if digest.refits else ""
        return Section(SHARES, why or "The run ended before its first model.")
    samples, shares = zip(*(digest.shares[at] for at in sorted(digest.shares)), strict=True)
    used = {name for each in shares for name, share in each.items() if share >= LEAST_SHARE}
    names = [name for name in EXPERT_COLOURS if name in used] + sorted(used - set(EXPERT_COLOURS))
    figure = new_figure(2.9)
    axes = figure.subplots()
    if names:
        axes.stackplot(
            [*samples, digest.end],
            [[each.get(name, 0.0) for each in (*shares, shares[-1])] for name in names],
            labels=[labels.short(name) for name in names],
            colors=[labels.expert_colour(name) for name in names],
            step="post",
            alpha=0.6,
            lw=0,
        )
    mark_locks(axes, digest)
    axes.set(xlim=(digest.first, digest.end), ylim=(0, 1), ylabel="share of the forecast (%)")
    axes.yaxis.set_major_formatter(PercentFormatter(1, symbol=""))
    label_time(axes, axes, digest.start.dt)
    add_legend(figure)
    caption = (
        "The forecast is a weighted mean of simple forecasters, the experts, and the weights "
        "follow their recent errors. A share is an expert's mean weight over horizons and "
        "channels."
    )
    return Section(SHARES, caption, figure)
