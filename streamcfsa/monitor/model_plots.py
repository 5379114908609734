"""A model drawn on Matplotlib axes: its orbit, its pseudospectra and its state diagram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Circle, FancyArrowPatch

from streamcfsa.model.arrays import Array
from streamcfsa.model.shift import Shift
from streamcfsa.model.spectra import eigenvalues, pseudospectrum

TAIL_COLOUR, CYCLE_COLOUR = "#f6c28b", "#a6cee3"
# A picture is thinned to about its size in pixels.
MOST_PIXELS = 1000
# Each ε and its grey. The smallest is about the grid's spacing: less would be drawn as specks.
SHADES = {0.03: "0.72", 0.1: "0.84", 0.2: "0.94"}
# Wide enough for the largest of them round the unit circle.
REACH = 1.35
# More circles than these would leave no room for their numbers.
MOST_TAIL_STATES, MOST_CYCLE_STATES = 8, 24
# In units of the distance between two states.
STATE_RADIUS = 0.33


def draw_orbit(
    axes: Axes, states: Array, times: tuple[float, float], limit: float | None = None
) -> AxesImage:
    """(time, channels) states as a picture; `times` are its two ends, and ±`limit` its colours'."""
    rows, channels = states.shape
    thinned = states[:: rows // MOST_PIXELS + 1, :: channels // MOST_PIXELS + 1].real
    limit = limit or float(np.abs(np.nan_to_num(thinned)).max()) or 1.0
    axes.set_ylabel("channel")
    axes.set_facecolor("0.6")  # shows through missing samples
    return axes.imshow(
        thinned.T,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        origin="lower",
        extent=(*times, -0.5, channels - 0.5),
    )


def draw_pseudospectra(axes: Axes, matrix: Array, points: int = 121) -> None:
    """The ε-pseudospectra, the unit circle and the eigenvalues, each labelled for a legend."""
    axis = np.linspace(-REACH, REACH, points)
    # A real matrix's pseudospectra are symmetric about the real axis.
    mirrored = 0 if np.iscomplexobj(matrix) else points // 2
    smallest = pseudospectrum(matrix, axis + 1j * axis[mirrored:, None])
    heights = np.log10(np.maximum(np.vstack([smallest[::-1][:mirrored], smallest]), 1e-16))
    axes.contourf(axis, axis, heights, [-17, *np.log10(list(SHADES))], colors=list(SHADES.values()))
    axes.contour(
        axis, axis, heights, np.log10(list(SHADES)), colors="k", linewidths=0.4, linestyles="-"
    )
    for epsilon, shade in SHADES.items():
        axes.fill([], [], color=shade, label=f"ε = {epsilon:g}")
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color="tab:blue", linewidth=1, label="unit circle")
    values = eigenvalues(matrix)
    axes.plot(values.real, values.imag, ".", color="tab:red", markersize=3, label="eigenvalues")
    axes.set(xlim=(-REACH, REACH), ylim=(-REACH, REACH), aspect="equal")
    axes.set(xlabel="Re z", ylabel="Im z")


def draw_state_diagram(axes: Axes, shift: Shift, detail: float = 1.0) -> None:
    """The tail, then the cycle, with states numbered from 1. Long stretches become "…".

    A `detail` of 0.5 draws half as many states, for a small picture.
    """
    tail = _abridged(1, shift.transient, round(detail * MOST_TAIL_STATES))
    cycle = _abridged(shift.transient + 1, shift.size, round(detail * MOST_CYCLE_STATES))
    radius = 0.5 / np.sin(np.pi / max(len(cycle), 2))
    ring = radius - radius * np.exp(-2j * np.pi * np.arange(len(cycle)) / len(cycle))
    places = [(z.real, z.imag) for z in np.concatenate([np.arange(-len(tail), 0), ring])]
    circles = []
    for index, (place, label) in enumerate(zip(places, tail + cycle, strict=True)):
        colour = "none" if label == "…" else TAIL_COLOUR if index < len(tail) else CYCLE_COLOUR
        circles.append(axes.add_patch(Circle(place, STATE_RADIUS, color=colour, linewidth=0)))
        size = min(9, 22 / len(label))
        axes.annotate(label, place, ha="center", va="center", fontsize=size)
    for source, target in enumerate([*range(1, len(places)), len(tail)]):
        (x, y), end, bend = places[source], places[target], 0.4 * (len(cycle) == 2)
        if source == target:  # a steady state returns to itself
            (x, y), end, bend = (x + 0.3, y + 0.17), (x + 0.3, y - 0.17), 2.2
        arrow = FancyArrowPatch(
            (x, y),
            end,
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={-bend * (source >= len(tail))}",
            mutation_scale=8,
            color="0.25",
            shrinkA=0,
            shrinkB=0,
        )
        if source != target:
            arrow.set(patchA=circles[source], patchB=circles[target])
        axes.add_patch(arrow)
    # The same scale for every model keeps the numbers inside their circles.
    middle, half = radius - len(tail) / 2, max(radius + len(tail) / 2 + 0.6, 5 * detail)
    axes.set(
        xlim=(middle - half, middle + half), ylim=(-radius - 0.6, radius + 0.6), aspect="equal"
    )
    axes.set_title(f"A tail of {shift.transient} states, then a cycle of {shift.period}")
    axes.set_axis_off()


def _abridged(first: int, last: int, most: int) -> list[str]:
    numbers = range(first, last + 1)
    if len(numbers) <= most:
        return list(map(str, numbers))
    return [*map(str, numbers[: most // 2]), "…", *map(str, numbers[-(most // 2 - 1) :])]
