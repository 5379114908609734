"""A figure as a picture file."""

import warnings
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from streamcfsa.model.archive import replacing


def save_picture(path: Path, draw: Callable[[Figure], object]) -> None:
    """In the format that the name ends with."""
    with warnings.catch_warnings(), replacing(path) as file:
        warnings.filterwarnings("ignore", "Glyph")
        draw(figure := Figure())
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)
