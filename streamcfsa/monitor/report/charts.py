"""A figure's axes as plain data, from which the page draws charts that can be explored.

So each plot is described once, for Matplotlib, whose picture stays for print and for readers that
run no script. `templates/charts.js` draws the other.
"""

import base64
import io
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import AxesImage, imsave
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, PercentFormatter
from matplotlib.transforms import Transform

from streamcfsa.experiments.found import long_unit
from streamcfsa.model.arrays import Array
from streamcfsa.monitor.report.section import usual_tick

Chart = dict[str, Any]

PIXELS_PER_INCH = 96
# Up to this many colours give a picture's scale.
SCALE_COLOURS = 11
_SHORT = {"minutes": "min", "hours": "h", "days": "d", "years": "yr"}
_DASHES = {"--": "6 4", ":": "2 3", "-.": "7 3 2 3"}


def charts_of(figure: Figure, dt: float | None) -> list[Chart]:
    """For a figure that has been drawn, and so has its limits and its layout."""
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    charts = []
    for axes in panels:
        shared, row = axes.get_shared_x_axes(), round(axes.bbox.y1)
        siblings = [each for each in panels if each is axes or shared.joined(axes, each)]
        label = next((each.get_xlabel() for each in siblings if each.get_xlabel()), "")
        x = {"label": label, "limits": axes.get_xlim(), "is_log": axes.get_xscale() == "log"}
        y: Chart = {"label": axes.get_ylabel().replace("\n", " "), "limits": axes.get_ylim()}
        y["is_log"] = axes.get_yscale() == "log"
        y["factor"] = 100 if isinstance(axes.yaxis.get_major_formatter(), PercentFormatter) else 1
        if isinstance(axes.xaxis.get_major_locator(), FixedLocator):
            x["names"] = [tick.get_text() for tick in axes.get_xticklabels()]
        elif dt and label.endswith("(samples)"):
            x["clock"] = _clock(axes, dt)
        marks = sorted(_marks(axes), key=lambda mark: mark.pop("order"))
        charts.append(
            {"x": x, "y": y, "marks": marks, "row": row, "group": panels.index(siblings[0])}
            | {"width": axes.bbox.width, "height": PIXELS_PER_INCH * axes.bbox.height / figure.dpi}
        )
    plain: list[Chart] = msgspec.to_builtins(charts, enc_hook=lambda number: number.tolist())
    return plain


def _clock(axes: Axes, dt: float) -> tuple[str, float]:
    """The unit of the plant's time, and how many of it a sample lasts."""
    usual = dt * usual_tick(axes)
    short = ("s", 1.0) if usual >= 0.1 else ("ms", 1e-3) if usual >= 1e-4 else ("µs", 1e-6)
    name, seconds = long_unit(usual) or short
    return _SHORT.get(name, name), dt / seconds


def _marks(axes: Axes) -> Iterator[Chart]:
    for line in axes.lines:
        yield _line(axes, line)
    for area in axes.collections:
        # NaN parts the pieces of an area, as it does those of a line.
        pieces = [np.vstack([path.vertices, [np.nan] * 2]) for path in area.get_paths()]
        if pieces:
            look = _look(area, np.ravel(area.get_facecolor())[:3], np.max(area.get_linewidth()))
            yield look | _placed(axes, np.vstack(pieces), area.get_transform()) | {"kind": "area"}
    for patch in axes.patches:
        corners = patch.get_patch_transform().transform(patch.get_path().vertices)
        look = _look(patch, patch.get_facecolor(), patch.get_linewidth())
        yield look | _placed(axes, corners, patch.get_data_transform()) | {"kind": "area"}
    yield from map(_picture, axes.images)


def _line(axes: Axes, line: Line2D) -> Chart:
    mark = _look(line, line.get_color(), line.get_linewidth())
    mark |= _placed(axes, np.asarray(line.get_path().vertices), line.get_transform())
    style, marker = line.get_linestyle(), line.get_marker()
    mark |= {"kind": "line" if style != "None" else "dots", "dashes": _DASHES.get(str(style))}
    return mark | {"marker": None if marker == "None" else marker}


def _look(artist: Artist, colour: Any, width: float) -> Chart:
    label = str(artist.get_label() or "")
    look = {"label": "" if label.startswith("_") else label, "colour": to_hex(colour)}
    return look | {"alpha": artist.get_alpha() or 1, "width": width, "order": artist.zorder}


def _placed(axes: Axes, points: Array, transform: Transform) -> Chart:
    """A coordinate that is not in the data's units is a share of the frame, as a limit's x is."""
    in_x, in_y = transform.contains_branch_seperately(axes.transData)
    x, y = _packed(points[:, 0], "<f8"), _packed(points[:, 1], "<f8")
    return {"x": x, "y": y, "spans_x": not in_x, "spans_y": not in_y}


def _picture(image: AxesImage) -> Chart:
    values: Any = np.ma.masked_invalid(np.ma.asarray(image.get_array(), float))
    png = io.BytesIO()
    imsave(png, image.to_rgba(values), origin="lower", format="png")
    bar = image.colorbar
    scale = [to_hex(colour) for colour in image.cmap(np.linspace(0, 1, SCALE_COLOURS))]
    return {
        "kind": "picture",
        "order": 0,
        "label": bar.ax.get_ylabel().replace("\n", " ") if bar else "",
        "png": base64.b64encode(png.getvalue()).decode(),
        "values": _packed(values.filled(np.nan), "<f4"),
        "shape": values.shape,
        "extent": image.get_extent(),
        "scale": scale,
        "ends": image.get_clim(),
    }


def _packed(values: Array, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()
