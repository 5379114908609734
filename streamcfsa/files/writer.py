"""CSV that a spreadsheet can open safely, and forecasts as CSV or NPY."""

import csv
import io
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.table import Table
from streamcfsa.model.archive import replacing
from streamcfsa.model.arrays import Array

PICTURES = (".png", ".svg", ".pdf")
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def safe_cell(value: object) -> object:
    """Text can start no formula, even where a spreadsheet splits on semicolons; NaN is empty."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, complex):
        return f"({value.real!r}{value.imag:+}j)"
    if not isinstance(value, str):
        return value
    parts = "".join(c if c.isprintable() else " " for c in value).split(";")
    return ";".join("'" * part.lstrip(' "').startswith(_FORMULA_STARTS) + part for part in parts)


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    with replacing(path) as file:
        # Excel takes text for UTF-8 only after a byte-order mark.
        encoding = "utf-8" if all(map(str.isascii, header)) else "utf-8-sig"
        text = io.TextIOWrapper(file, encoding, newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(safe_cell, header))
        writer.writerows(map(safe_cell, row) for row in rows)
        text.detach()


def check_target(path: Path, suffixes: Sequence[str], force: bool) -> None:
    """Refuse, before the work is done, an output that could not or should not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if not os.path.isdir(path.parent):  # noqa: PTH112 (Path's raises on a name that is too long)
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists; choose another name, or give --force")


def check_targets(
    targets: Iterable[tuple[Path | None, Sequence[str]]], read: Sequence[str], force: bool
) -> None:
    """Each output that was asked for, with its suffixes. None may be a file that is `read`."""
    for target, suffixes in targets:
        if target:
            check_target(target, suffixes, force)
            if target.resolve() in (Path(file).resolve() for file in read):
                raise InputError(f"{target} is the file being read; choose another name")


def write_forecast(path: Path, table: Table, forecast: Array, lower: Array, upper: Array) -> None:
    """The samples that follow the table's. NPY holds the three arrays as (3, horizon, channels)."""
    if path.suffix.lower() == ".npy":
        with replacing(path) as file:
            np.save(file, np.stack([forecast, lower, upper]))
        return
    bounds = [f"{name} {end}" for end in ("lower", "upper") for name in table.names]
    header = ["time" if table.dt else "sample", *table.names, *bounds]
    stamps = row_stamps(table, len(table.samples), len(table.samples) + len(forecast))
    rows = zip(stamps, np.hstack([forecast, lower, upper]), strict=True)
    write_csv(path, header, ([stamp, *values.tolist()] for stamp, values in rows))


def row_stamps(table: Table, first: int, stop: int) -> Iterable[object]:
    times: list[float] = table.times(first, stop).tolist()
    if table.dt is None:
        return times
    if not table.calendar:
        return (float(f"{time:.15g}") for time in times)
    return table.grid.stamps(first, stop)
