"""COMTRADE: the `comtrade` package reads the configuration, and NumPy the samples."""

import datetime
import io
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.cells import Dialect, Kind
from streamcfsa.files.header import Plan
from streamcfsa.files.options import Options, quoted
from streamcfsa.files.sheet import Clock, Sheet
from streamcfsa.files.source import Text, opened, peek
from streamcfsa.files.text import Rows
from streamcfsa.model.arrays import Array

# Relays follow the mains frequency with their rate. Within this share it counts as one rate,
# which keeps each sample as it was measured.
SAME_RATE = 0.02

# Each binary form's type, and the value that marks a missing sample.
_BINARY: dict[str, tuple[str, float]] = {
    "BINARY": ("<i2", -(2**15)),
    "BINARY32": ("<i4", -(2**31)),
    "FLOAT32": ("<f4", np.nan),
}
_ASCII_MISSING = 99999.0
_COUNTS = re.compile(r"\s*\d+\s*,\s*(\d{1,6})\s*A\s*,\s*(\d{1,6})\s*D", re.IGNORECASE)
_SECTION = re.compile(rb"--- *file type: *(CFG|INF|HDR|DAT)[^\r\n]*\r?\n", re.IGNORECASE)


def is_comtrade(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".dat" and (config := _beside(path, ".cfg")):
        with config.open("rb") as file:  # a solver's .dat may have a .cfg of another kind
            return _COUNTS.search(file.read(4096).decode("latin-1").replace("\0", "")) is not None
    return suffix in (".cfg", ".cff")


def _beside(path: Path, suffix: str) -> Path | None:
    candidates = (path.with_suffix(each) for each in (suffix, suffix.upper(), suffix.title()))
    return next((each for each in candidates if each.is_file()), None)


def read_comtrade(path: Path, options: Options) -> Sheet:
    if path.suffix.lower() == ".cff":
        with opened(path, options) as file:
            return _read(*_sections(file.read()), options)
    config = path if path.suffix.lower() == ".cfg" else _beside(path, ".cfg") or path
    with opened(config, options) as config_file:
        data = path if path != config else _beside(path, ".dat")
        if data is None:
            raise InputError(f"its samples are missing; put {path.stem}.dat beside it")
        with opened(data, options) as data_file:
            return _read(config_file, data_file, options)


def _sections(whole: bytes) -> tuple[IO[bytes], IO[bytes]]:
    parts = _SECTION.split(whole, maxsplit=4)
    sections = dict(zip(map(bytes.upper, parts[1::2]), parts[2::2], strict=True))
    if not {b"CFG", b"DAT"} <= sections.keys():
        raise InputError("it lacks a CFG or a DAT section; export it again")
    return io.BytesIO(sections[b"CFG"]), io.BytesIO(sections[b"DAT"])


def _read(config_file: IO[bytes], data_file: IO[bytes], options: Options) -> Sheet:
    config = _configuration(Text(config_file, options.encoding))
    form, channels = config.ft.upper(), config.analog_channels
    notes = [f"{len(channels)} analog channels, scaled"]
    if not channels:
        raise InputError("it has no analog channel")
    if form == "ASCII":
        kinds = [Kind.NUMBER] * (2 + len(channels)) + [Kind.TEXT] * config.status_count
        plan = Plan(Dialect(",", "."), kinds)
        rows = Rows(Text(data_file, None), plan, options, notes).values.real
        numbers, stamps, values, missing = rows[:, 0], rows[:, 1], rows[:, 2:], _ASCII_MISSING
    elif form in _BINARY:
        kind, missing = _BINARY[form]
        status = ("status", "<u2", (-(-config.status_count // 16),))
        record = np.dtype([("n", "<u4"), ("t", "<u4"), ("analog", kind, (len(channels),)), status])
        data = peek(data_file, -1)
        records = np.frombuffer(data, record, len(data) // record.itemsize)
        options.check_size(8 * records["analog"].size, "its array")
        numbers, stamps, values = (records[key].astype(float) for key in ("n", "t", "analog"))
    else:
        raise InputError(f"its data type {quoted(form)} is none of COMTRADE's; correct the .cfg")
    if len(numbers) > 1 and np.median(np.diff(numbers)) not in (0, 1):
        raise InputError("the .dat does not match the .cfg's channels; export both again")
    if len(numbers) != (stated := config.sample_rates[-1][1]):
        notes.append(f"{len(numbers)} samples where the .cfg announces {stated}")
    # Some recorders declare the marker as the end of their range, and clip to it.
    lowest, highest = np.array([(each.cmin, each.cmax) for each in channels]).T
    values[(values == missing) & ((missing < lowest) | (missing > highest))] = np.nan
    values *= [each.a for each in channels]
    values += [each.b for each in channels]
    sheet = Sheet(values, notes, [each.name for each in channels], [c.uu for c in channels])
    sheet.is_oriented = sheet.only_channels = True
    sheet.clock = Clock(_times(config, numbers, stamps, notes))
    if config.start_timestamp.year > datetime.MINYEAR:
        sheet.clock.origin = config.start_timestamp.replace(tzinfo=datetime.UTC).timestamp()
        sheet.clock.calendar = True
    return sheet


def _configuration(text: Text) -> Any:
    import comtrade

    lines = [line for block in text.blocks() for line in block]
    lines[2:] = [line for line in lines[2:] if line.strip()]
    counts = _COUNTS.match(lines[1]) if len(lines) > 1 else None
    if counts is None:
        raise InputError("line 2 of the configuration must count the channels, such as 6,4A,2D")
    # Only the revision matters on the first line, where names often hold commas.
    year = lines[0].rpartition(",")[2].strip()
    is_dated = lines[0].count(",") > 1 and year.isdigit() and year != "1991"
    lines[0] = ",," + ("2013" if year >= "2013" else "1999") if is_dated else ","
    lines[1] = f"0,{counts[1]}A,{counts[2]}D"
    analog, status = int(counts[1]), int(counts[2])
    for number, channel in enumerate(lines[2 : 2 + analog], 3):
        if channel.rstrip(", ").count(",") > 12:
            raise InputError(f"line {number} of the configuration has too many commas; correct it")
    lines[2 + analog : 2 + analog + status] = ["0,,,,0"] * status
    stream = io.StringIO("\n".join(lines) + "\n")
    config = comtrade.Cfg(ignore_warnings=True)
    try:
        config.read(stream)
    except (ValueError, TypeError, comtrade.ComtradeError) as error:
        line = stream.getvalue().count("\n", 0, stream.tell())
        raise InputError(f"line {line} of the configuration: {error}; correct it") from error
    return config


def _times(config: Any, numbers: Array, stamps: Array, notes: list[str]) -> Array:
    rates, ends = np.array(config.sample_rates, float).T
    if config.timestamp_critical or not (rates > 0).all():
        return np.asarray(stamps * config.timemult * config.time_base)
    # Sample numbers show lost samples, unless the recorder lets them wrap or stand still.
    is_counted = len(numbers) and (np.diff(numbers) > 0).all()
    places = numbers - numbers[0] if is_counted else np.arange(len(numbers), dtype=float)
    knots = np.concatenate([[0], ends[:-1] - 1, [max(ends[-1], places.max(initial=0))]])
    elapsed = np.concatenate([[0], np.cumsum(np.diff(knots) / rates)])
    if rates.max() > (1 + SAME_RATE) * rates.min():
        return np.asarray(np.interp(places, knots, elapsed))
    if rates.max() > rates.min():
        notes.append(f"rates from {rates.min():g} to {rates.max():g} Hz, taken as their mean")
    return np.asarray(places * elapsed[-1] / knots[-1])
