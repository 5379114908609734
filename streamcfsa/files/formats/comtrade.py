"""COMTRADE: the `comtrade` package reads the configuration, and NumPy the samples."""

import io
import math
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options, listing, quoted
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.source import Text, opened, peek
from streamcfsa.files.text.cells import Dialect, Kind
from streamcfsa.files.text.plan import Plan
from streamcfsa.files.text.rows import Rows
from streamcfsa.files.time.civil import DAY, HOUR
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.dates import parse_stamp
from streamcfsa.files.time.zones import offset_name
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
_ASCII_MISSING, _ASCII_MISSING_1991 = 99999.0, 999999.0
# The number of a record that is nothing but DOS's end-of-file bytes.
_PADDING = 0x1A1A1A1A
_TIME_CODE = re.compile(r"\s*([+-]?)(\d\d?)(?:h(\d\d)?)?\s*,", re.IGNORECASE)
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
    config, began, offset = _configuration(Text(config_file, options.encoding), options)
    form, channels = config.ft.upper(), config.analog_channels
    notes = [f"{len(channels)} analog channels, scaled"]
    if not channels:
        raise InputError("it has no analog channel")
    if form == "ASCII":
        kinds = [Kind.NUMBER] * (2 + len(channels)) + [Kind.SKIPPED] * config.status_count
        plan = Plan(Dialect(",", "."), kinds)
        rows = Rows(Text(data_file, None), plan, options, notes).values.real
        numbers, stamps, values, missing = rows[:, 0], rows[:, 1], rows[:, 2:], _ASCII_MISSING
        if config.rev_year == "1991":
            values[values == _ASCII_MISSING_1991] = np.nan
    elif form in _BINARY:
        kind, missing = _BINARY[form]
        status = ("status", "<u2", (-(-config.status_count // 16),))
        record = np.dtype([("n", "<u4"), ("t", "<u4"), ("analog", kind, (len(channels),)), status])
        data = peek(data_file, -1)
        records = np.frombuffer(data, record, len(data) // record.itemsize)
        while len(records) and records["n"][-1] == _PADDING:
            records = records[:-1]
        if len(records) == config.sample_rates[-1][1] + 1 and data.endswith(b"\x1a"):
            records = records[:-1] if records["n"][-1] != records["n"][-2] + 1 else records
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
    _refer_to_side(values, channels, options.side, notes)
    _account_for_skew(values, sheet.clock.stamps, channels, options.deskew, notes)
    if not math.isnan(began):
        sheet.clock.origin, sheet.clock.calendar = began, True
        if offset is None:
            sheet.clock.is_local = options.zone is not None
        elif offset:
            sheet.clock.origin, sheet.clock.zone = began - offset, offset_name(offset)
            notes.append(f"stamped in UTC{sheet.clock.zone}")
    return sheet


def _refer_to_side(values: Array, channels: list[Any], side: str | None, notes: list[str]) -> None:
    """Each channel is stored as on the primary or on the secondary side of its transformer."""
    sides = {"P": "primary", "S": "secondary"}
    stored = [sides.get(str(each.pors).strip().upper()) for each in channels]
    if side is None:
        found = [f"{stored.count(each)} {each}" for each in sides.values() if each in stored]
        if found:
            notes.append(f"values as stored: {' and '.join(found)} (--side converts them)")
        return
    other = [column for column, each in enumerate(stored) if each != side]
    unclear = [
        channels[c].name
        for c in other
        if not (stored[c] and channels[c].primary > 0 and channels[c].secondary > 0)
    ]
    if unclear:
        raise InputError(f"it gives no transformer ratio for {listing(unclear)}; leave out --side")
    for column in other:
        ratio = channels[column].primary / channels[column].secondary
        values[:, column] *= ratio if side == "primary" else 1 / ratio
    notes.append(f"{side} values, {len(other)} channels converted")


def _account_for_skew(
    values: Array, times: Array, channels: list[Any], corrects: bool, notes: list[str]
) -> None:
    """A channel is sampled its skew, in microseconds, after its row's time."""
    skews = np.array([each.skew for each in channels])
    if not skews.any():
        return
    found = f"skew of up to {np.abs(skews).max():g} µs"
    notes.append(
        f"{found} corrected" if corrects else f"{found} left as it is (--deskew corrects it)"
    )
    if corrects:
        from scipy.interpolate import CubicSpline

        for column in np.flatnonzero(skews):
            known = np.isfinite(values[:, column]) & np.append(True, np.diff(times) > 0)
            if known.sum() > 1:
                spline = CubicSpline(times[known] + 1e-6 * skews[column], values[known, column])
                values[known, column] = spline(times[known])


def _configuration(text: Text, options: Options) -> tuple[Any, float, float | None]:
    """Also the first sample's time, or NaN, and how far that clock is ahead of UTC."""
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
    began, offset = _take_times(lines, 3 + analog + status, is_dated, options)
    stream = io.StringIO("\n".join(lines) + "\n")
    config = comtrade.Cfg(ignore_warnings=True)
    try:
        config.read(stream)
    except (ValueError, TypeError, comtrade.ComtradeError) as error:
        line = stream.getvalue().count("\n", 0, stream.tell())
        raise InputError(f"line {line} of the configuration: {error}; correct it") from error
    return config, began, offset


def _take_times(
    lines: list[str], rates_line: int, is_dated: bool, options: Options
) -> tuple[float, float | None]:
    """Read the lines on time, and leave in their place what the library is sure to accept."""
    rates = "".join(lines[rates_line : rates_line + 1]).strip()
    first = rates_line + 1 + max(1, int(rates) if rates.isdigit() else 0)
    if not rates.isdigit() or len(lines) < first + 2:
        return math.nan, None
    written, code = lines[first], _TIME_CODE.match("".join(lines[first + 4 : first + 5]))
    for line in (first, first + 1):  # nine decimals mean that the rows' stamps are nanoseconds
        lines[line] = "01/01/2000,00:00:00." + "0" * (
            9 if re.search(r"\.\d{7}", lines[line]) else 6
        )
    del lines[first + 4 :]
    offset = code and int(f"{code[1]}1") * (HOUR * int(code[2]) + 60 * int(code[3] or 0))
    try:
        day_first, month_first, seconds, _ = parse_stamp(written.replace(",", " "))
    except ValueError:
        if re.search("[1-9]", written.partition(",")[0]):
            raise InputError(
                f"line {first + 1} of the configuration: {quoted(written)} is no date; correct it"
            ) from None
        return math.nan, None
    # The month came first until the revision of 1999, though not every recorder keeps to that.
    days = [day_first, month_first]
    days = days if (options.dates or ("dmy" if is_dated else "mdy")) == "dmy" else days[::-1]
    return DAY * days[math.isnan(days[0])] + seconds, offset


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
