"""Read any supported data file as evenly sampled channels."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import binary
from streamcfsa.files.columns import split_columns
from streamcfsa.files.comtrade import is_comtrade, read_comtrade
from streamcfsa.files.isolated import read_isolated
from streamcfsa.files.layout import orient
from streamcfsa.files.options import Options, quoted
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.source import opened, peek
from streamcfsa.files.table import Table
from streamcfsa.files.text import read_text
from streamcfsa.files.timing import Timeline
from streamcfsa.model.arrays import Array

# Instruments write 9.9e37 for a reading out of range, and 9.91e37 for none.
OUT_OF_RANGE = (9.9e37, 9.91e37)
# Some programs write the largest double for infinity, and differences of such numbers overflow.
LARGEST = 1e300
# Steps are rounded to this many digits, which undoes the arithmetic on printed stamps.
STEP_DIGITS = 10

_read_mat, _read_hdf5 = partial(read_isolated, "read_mat"), partial(read_isolated, "read_hdf5")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_FORMATS: dict[tuple[bytes, ...], tuple[str, Callable[[IO[bytes], Options], Sheet]]] = {
    (b"\x93NUMPY",): ("NPY", binary.read_npy),
    (b"PK\x03\x04",): ("NPZ", binary.read_npz),
    (_HDF5,): ("HDF5", _read_hdf5),
    (b"MATLAB 7.3",): ("MAT", _read_hdf5),
    (b"MATLAB 5.0",): ("MAT", _read_mat),
    (b"RIFF", b"RIFX", b"RF64"): ("WAV", binary.read_wav),
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"PAR1": "a Parquet file; write it with to_csv",
    b"TDSm": "a TDMS file; export it as text",
    b"CDF\x01": "a classic NetCDF file; save it as NetCDF-4",
    b"\x80\x04\x95": "a pickle, which is not safe to read; write it with to_csv or numpy.save",
    b"\x80\x05\x95": "a pickle, which is not safe to read; write it with to_csv or numpy.save",
    "Title: ".encode("utf-16-le"): "a SPICE raw file; use File > Export data as text",
    b"\x89MCAP": "a packed or piped recording; give the path of the .mcap file itself",
}


def read_table(path: str | os.PathLike[str], **options: Any) -> Table:
    """Read delimited text, NPY, NPZ, MAT, HDF5, WAV, COMTRADE or a recording; "-" is stdin.

    The options are the command line's: channels, variable, time, dt, layout, delimiter, decimal,
    dates, encoding, skip_lines and max_mb. Whatever cannot be read raises InputError.
    """
    settings, source = Options(**options), Path(path)
    title = "standard input" if str(source) == "-" else str(source)
    try:
        with np.errstate(all="ignore"):
            return _tabulate(_read_sheet(source, settings), settings)
    except InputError as error:
        raise InputError(f"{title}: {str(error).removeprefix(f'{title}: ')}") from error
    except OSError as error:
        raise InputError(f"{title}: cannot read it: {error.strerror or error}") from error
    except MemoryError as error:
        raise InputError(f"{title}: it does not fit in memory; export less") from error


def _read_sheet(path: Path, options: Options) -> Sheet:
    if is_comtrade(path):
        return _guarded("COMTRADE", lambda: read_comtrade(path, options))
    with opened(path, options) as file:
        start = peek(file, 520)
        if not start:
            raise InputError("it is empty")
        if start.startswith(b"\x89MCAP") and path.suffix != ".gz" and path.is_file():
            return _read_recording(path)
        for magic, cure in _FOREIGN.items():
            if start.startswith(magic):
                raise InputError(f"it is {cure}")
        known = [entry for magic, entry in _FORMATS.items() if start.startswith(magic)]
        if not known and start[512:] == _HDF5:
            known = [_FORMATS[_HDF5,]]
        if not known and path.suffix.lower() == ".mat" and 0 in start[:4]:
            known = [("MAT", _read_mat)]  # version 4, which PicoScope writes, has no mark
        if not known:
            return read_text(file, options)
        name, read = known[0]
        return _guarded(name, lambda: read(file, options))


def _guarded(name: str, read: Callable[[], Sheet]) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheet = read()
    except (InputError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # the libraries raise a dozen types on damaged input
        cause = quoted(str(error) or type(error).__name__)
        raise InputError(f"cannot read it as {name} ({cause}); export it again") from error
    sheet.notes.insert(0, name)
    return sheet


def _read_recording(path: Path) -> Sheet:
    from streamcfsa.files.recording import read_states

    table = read_states(path)
    sheet = Sheet(table.samples, [table.assumed], list(table.names), dt=table.dt, start=table.start)
    sheet.is_oriented = sheet.only_channels = True
    return sheet


def _tabulate(sheet: Sheet, options: Options) -> Table:
    if sheet.values.size:
        orient(sheet, options)
    if len(sheet.values) < 2 or not sheet.values.size:
        raise InputError("it holds fewer than two samples")
    columns, names = split_columns(sheet, options)
    is_run = columns == list(range(columns[0], columns[-1] + 1))
    values = sheet.values[:, slice(columns[0], columns[-1] + 1) if is_run else columns]
    values = _without_overflows(values, sheet)
    clock, dt, start = sheet.clock, options.dt or sheet.dt, sheet.start
    if clock:
        timeline = Timeline(values, clock, sheet, options)
        if clock.unit is None:
            values, _ = timeline.regular(1.0)
        else:
            values, step = timeline.regular(options.dt and options.dt / clock.unit)
            dt, start = step * clock.unit, clock.origin + timeline.start * clock.unit
    if dt is not None:
        dt = float(f"{dt:.{STEP_DIGITS}g}")
        if not (0 < dt < np.inf and np.isfinite(start)):
            raise InputError("its times are out of range; correct them, or give --time none")
    if len(values) < 2:
        raise InputError("its time spans less than one step; give a smaller --dt")
    size = f"{len(values)} samples of {len(names)} channel{'s' * (len(names) > 1)}"
    step_note = f", step {dt:.6g} s" if dt else ", no time"
    assumed = "; ".join([size + step_note, *sheet.notes])
    calendar = clock is not None and clock.calendar
    units = tuple(sheet.units[column].strip(" ()[]") for column in columns) if sheet.units else ()
    return Table(np.ascontiguousarray(values), tuple(names), dt, start, assumed, calendar, units)


def _without_overflows(values: Array, sheet: Sheet) -> Array:
    overflows = np.isinf(values) | (values.real > LARGEST) | (values.real < -LARGEST)
    for marker in OUT_OF_RANGE:
        overflows |= (values == marker) | (values == -marker)
    if not overflows.any():
        return values
    first = sheet.place(int(np.argmax(overflows.any(axis=1))))
    sheet.notes.append(f"{overflows.sum()} infinite values taken as missing, the first at {first}")
    return np.where(overflows, np.nan, values)
