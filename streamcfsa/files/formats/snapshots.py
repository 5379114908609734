"""A folder with one file for each sample, numbered in their names."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.formats.arrays.numpy_files import npy_variables
from streamcfsa.files.options import Options, choose_part, quoted
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.time.clock import Clock
from streamcfsa.model.arrays import Array

VTK_SUFFIXES = (".vtk", ".vtu", ".vtp", ".vti", ".vtr", ".vts")

_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:[eE][+-]\d+)?)")


@dataclass
class Snapshot:
    values: Array
    time: float | None = None
    fields: list[tuple[str, int]] = field(default_factory=list)
    """The name and the size of each part of the values."""


@dataclass
class Files:
    """A file for each sample, in order."""

    paths: list[Path]
    numbers: Array
    timed_by: str = ""
    """What says that the numbers are times, if they do not only count."""


def holds_vtk(path: Path) -> bool:
    if not path.is_dir():
        return path.suffix.lower() == ".pvd"
    return any(each.suffix.lower() in (*VTK_SUFFIXES, ".pvd") for each in path.iterdir())


def read_npy_folder(folder: Path, options: Options) -> Sheet:
    def load(path: Path) -> Snapshot:
        with path.open("rb") as file:
            arrays = [each.load().ravel() for each in npy_variables("", file, options)]
        if not arrays:
            raise InputError("it holds no array of numbers")
        return Snapshot(np.concatenate(arrays))

    notes: list[str] = []
    return read_snapshots(numbered_files(folder, (".npy",), options, notes), load, options, notes)


def read_snapshots(
    files: Files, load: Callable[[Path], Snapshot], options: Options, notes: list[str]
) -> Sheet:
    paths = files.paths
    first = _load(load, paths[0], options)
    options.check_size(8 * len(paths) * len(first.values), "its array")
    values, times = np.empty((len(paths), len(first.values))), []
    for row, path in enumerate(paths):
        snapshot = _load(load, path, options) if row else first
        if (len(snapshot.values), snapshot.fields) != (len(first.values), first.fields):
            raise InputError(
                f"{quoted(path.name)} holds {len(snapshot.values)} values or other fields, where "
                f"{quoted(paths[0].name)} holds {len(first.values)}; sample them on one mesh"
            )
        if np.iscomplexobj(snapshot.values):
            values = values.astype(complex, copy=False)
        values[row] = snapshot.values
        times.append(snapshot.time)
    notes.append(f"{len(paths)} files from {quoted(paths[0].name)} to {quoted(paths[-1].name)}")
    sheet = Sheet(values, notes, is_oriented=True, only_channels=True)
    sheet.names = [f"{name} {place}" for name, size in first.fields for place in range(size)]
    sheet.place = lambda row: quoted(paths[row].name)
    sheet.clock = _clock(files, times, options, notes)
    return sheet


def numbered_files(
    folder: Path, suffixes: tuple[str, ...], options: Options, notes: list[str]
) -> Files:
    """The longest series of names that differ only in their number, unless another is asked for."""
    alike = defaultdict(list)
    for path in sorted(folder.iterdir()):
        parts = _NUMBER.split(path.stem)
        if parts[1:] and path.suffix.lower() in suffixes and not path.name.startswith("."):
            alike[*parts[::2], path.suffix].append((parts, path))
    series = defaultdict(list)
    for group in alike.values():
        running = _running([parts for parts, _ in group])
        for parts, path in group:
            pattern = "".join("*" if at in running else part for at, part in enumerate(parts))
            series[pattern + path.suffix].append(([parts[at] for at in running], path))
    if not series:
        raise InputError(
            "it is a folder with no recording and no numbered NPY or VTK snapshots; give a file"
        )
    counts = [len(each) for each in series.values()]
    chosen = choose_part([*series], counts.index(max(counts)), "series", options, notes)
    rows, paths = zip(*[*series.values()][chosen], strict=True)
    # A number with a fraction is a time.
    columns = list(zip(*rows, strict=True))
    timed = [each for each in columns if not "".join(each).isdigit()]
    numbers = np.array((timed or columns)[-1], float)
    if len(set(numbers)) < len(numbers):  # case2.1 and case2.10 are counted
        timed, numbers = [], np.array([re.findall(r"\d+", path.stem)[-1] for path in paths], float)
    order = np.argsort(numbers)
    return Files([paths[at] for at in order], numbers[order], "their names" * bool(timed))


def _running(names: list[list[str]]) -> list[int]:
    """Where the last number that changes stands, and any that changes with it, as a step's time."""
    columns = dict(list(enumerate(zip(*names, strict=True)))[1::2])
    last = max(columns, key=lambda at: (len(set(columns[at])) > 1, at))
    count = len(set(columns[last]))
    return [
        at
        for at, column in columns.items()
        if at == last
        or 1 < count == len(set(column)) == len({*zip(column, columns[last], strict=True)})
    ]


def _load(load: Callable[[Path], Snapshot], path: Path, options: Options) -> Snapshot:
    try:
        options.check_size(path.stat().st_size, "the file")
        return load(path)
    except FileNotFoundError as error:
        absent = quoted(Path(error.filename).name)
        raise InputError(f"{absent} is listed, and is not there; copy it too") from None
    except InputError as error:
        raise InputError(f"{quoted(path.name)}: {error}") from error
    except (ValueError, EOFError) as error:
        raise InputError(
            f"{quoted(path.name)} is damaged ({quoted(str(error))}); write it again, or remove it"
        ) from error


def _clock(files: Files, times: list[float | None], options: Options, notes: list[str]) -> Clock:
    unit, numbers = options.seconds_per_stamp(None), files.numbers
    is_listed = files.timed_by not in ("", "their names")
    if None not in times and len(set(times)) == len(times) and not is_listed:
        notes.append("time from the files")
        return Clock(np.array(times), unit or 1.0)
    if unit or files.timed_by:
        notes.append(
            f"time from {files.timed_by or 'their names'}{', taken as seconds' * (not unit)}"
        )
        return Clock(numbers, unit or 1.0)
    return Clock(numbers / _stride(numbers), unit=None)


def _stride(numbers: Array) -> int:
    """Solvers write every so many steps, and often the last step too."""
    steps = np.diff(numbers).astype(int).tolist()
    return math.gcd(*(steps[:-1] or steps)) or 1
