"""The cycle that was found: its lag curve, its state diagram and its pseudospectra."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from streamcfsa.model.shift import Shift
from streamcfsa.model.spectra import companion_matrix
from streamcfsa.monitor.labels import MEASURED
from streamcfsa.monitor.model_plots import draw_pseudospectra, draw_state_diagram
from streamcfsa.monitor.report.digest import LAST_CYCLES, Digest
from streamcfsa.monitor.report.section import (
    NARROW,
    Section,
    add_legend,
    label_time,
    mark_periods,
    new_figure,
)
from streamcfsa.online.fitting.period.lags import lag_curve
from streamcfsa.online.samples.missing import bridged

# Far enough to show that the dip comes again.
LAG_CYCLES = 2.5
# Fewer rows than this have no lags to compare.
LEAST_ROWS = 8
# More eigenvalues than these would merge into a ring, and take seconds to surround.
MOST_CYCLE_STATES, MOST_TAIL_STATES = 24, 6
# A side of the grid on which their pseudospectra are drawn.
GRID_POINTS = 101


def cycle_sections(digest: Digest) -> Iterator[Section]:
    yield _lags(digest)
    if not digest.period:
        text = "The run ended without a lock, so there is no cycle to draw. Forecasts need none."
        yield Section("State diagram and pseudospectra", text)
        return
    shift = Shift(max(digest.summary.transient or 0, 0), max(round(digest.period), 1))
    figure = new_figure(3.8)
    draw_state_diagram(figure.subplots(), shift)
    caption = (
        f"{_subject(digest)} as an automaton, one state a sample: it walks the transient (orange) "
        "once, then goes round the cycle (blue). The cycles expert follows the fractional period "
        "between the states."
    )

    def with_fewer_states() -> Figure:
        draw_state_diagram((narrow := new_figure(2.6, NARROW)).subplots(), shift, detail=0.5)
        return narrow

    yield Section("State diagram", caption, figure, with_fewer_states)
    yield _pseudospectra(digest, shift, digest.period)


def _subject(digest: Digest) -> str:
    count = len(digest.summary.periods)
    return f"The strongest of the {count} cycles" if count > 1 else "The cycle"


def _lags(digest: Digest) -> Section:
    heading, stride = "Lag curve", digest.points.samples.step
    since = digest.end - (digest.summary.transient or 0)
    length = min(LAST_CYCLES * digest.span, max(since, 2 * digest.span))
    _, points = digest.points.last(length)
    if len(points) < LEAST_ROWS:
        return Section(heading, "The recording is too short to compare with itself.")
    curve = lag_curve(points, math.ceil(LAG_CYCLES * digest.span / stride))
    figure = new_figure(2.9)
    axes = figure.subplots()
    axes.plot(stride * np.arange(1, len(curve)), curve[1:], color=MEASURED, lw=1.2)
    periods = digest.summary.periods
    mark_periods(axes, [period for period in periods if 1 < period < stride * len(curve)])
    axes.set_ylabel("mismatch ÷ running mean")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    label_time(axes, axes, digest.start.dt, "lag")
    add_legend(figure)
    caption = (
        f"How the last {len(points) * stride} samples differ from themselves at each lag: 0 is a "
        "perfect match, and about 1 is none. A cycle dips at its period and at each multiple."
    )
    if len(periods) > 1:
        caption += " With several cycles, the deep dips are where their multiples nearly meet."
    return Section(heading, caption, figure)


def _pseudospectra(digest: Digest, shift: Shift, period: float) -> Section:
    cycle = min(shift.period, MOST_CYCLE_STATES)
    spacing = period / cycle
    thinned = Shift(min(math.ceil(shift.transient / spacing), MOST_TAIL_STATES), cycle)
    rows = digest.points
    times = rows.times[-1] - spacing * np.arange(thinned.size + 1)[::-1]
    states = np.transpose([np.interp(times, rows.times, c) for c in bridged(rows.values).T])
    figure = new_figure(4.7)
    left, right = figure.subplots(1, 2)
    draw_pseudospectra(left, thinned.matrix(), GRID_POINTS)
    left.set_title(f"The shift matrix: a tail of {thinned.transient}, a cycle of {cycle}")
    draw_pseudospectra(right, companion_matrix(states), GRID_POINTS)
    right.set_title(f"The DMD companion matrix of the last {len(states)} states")
    add_legend(figure)
    caption = (
        "The greys show where an error of size ε in each matrix could move its eigenvalues z, "
        "which have no unit. The shift matrix's lie on the unit circle, as an exact cycle neither "
        "grows nor fades; the companion matrix's come from the samples, noise included."
    )
    if len(digest.summary.periods) > 1:
        caption += " The shift matrix is the strongest cycle's; the recorded states hold them all."
    if thinned != shift:
        caption += (
            f" To keep them apart, states are taken {spacing:.3g} samples apart here, with at most "
            f"{MOST_TAIL_STATES} in the tail."
        )

    def one_below_the_other() -> Figure:
        figure.set_size_inches(NARROW, 2 * NARROW + 0.5)
        places = figure.add_gridspec(2)
        left.set_subplotspec(places[0])
        right.set_subplotspec(places[1])
        figure.legends.clear()
        add_legend(figure, columns=3)
        return figure

    return Section("Pseudospectra", caption, figure, one_below_the_other)
