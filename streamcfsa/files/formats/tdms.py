"""National Instruments' TDMS: groups of channels, which are waveforms or plain columns."""

from typing import IO, Any

import numpy as np
from nptdms import TdmsFile

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.formats.columnar import Column, sheet_of_columns
from streamcfsa.files.options import Options, choose_part, listing, select
from streamcfsa.files.sheet import Sheet, TextColumn
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.merging import Series, merge

# A waveform with no date begins at LabVIEW's epoch, 1904, in some zone or other.
EARLIEST_DATE = np.datetime64("1905-01-01")


def read_tdms(file: IO[bytes], options: Options) -> Sheet:
    with TdmsFile.open(file) as root:
        groups = {each.name: [c for c in each.channels() if len(c) > 1] for each in root.groups()}
        groups = {name: channels for name, channels in groups.items() if channels}
        if not groups:
            raise InputError("it holds no channel with two samples or more")
        notes = ["cut short"] if root.file_status.incomplete_final_segment else []
        channels = _choose(groups, options, notes)
        options.check_size(8 * sum(map(len, channels)), "its array")
        has_time = any(c.dtype.kind == "M" or labels.is_time(c.name) for c in channels)
        waveforms = [each for each in channels if _is_waveform(each)]
        if waveforms and not has_time and options.time is None:
            if others := [each.name for each in channels if not _is_waveform(each)]:
                notes.append(f"left out {listing(others)}, with no waveform timing")
            return merge(_series(waveforms, options), options, notes)
        length = max(map(len, channels))
        # A logger that was stopped may have written some channels once more than the others.
        if others := [each.name for each in channels if len(each) < length / 2]:
            notes.append(f"left out the shorter {listing(others)}")
        channels = [each for each in channels if len(each) >= length / 2]
        sheet = sheet_of_columns([_column(each, length) for each in channels], options, notes)
        for about in (channels[0], root[channels[0].group_name], root):
            numbers = [(k, v) for k, v in about.properties.items() if type(v) in (int, float)]
            sheet.settings += [(key.replace("wf_", "x "), value) for key, value in numbers]
        if axes := {_other_axis(each) for each in channels} - {""}:
            notes.append(f"its rows are steps of {listing(sorted(axes))}, and have no time")
            sheet.settings = []
        return sheet


def _choose(groups: dict[str, list[Any]], options: Options, notes: list[str]) -> list[Any]:
    """Groups are read together if they hold different waveforms, and not runs of the same ones."""
    channels = [each for group in groups.values() for each in group]
    are_distinct = len({each.name for each in channels}) == len(channels)
    if options.sheet is not None or not (are_distinct and all(map(_is_waveform, channels))):
        sizes = [
            (
                not all(map(_other_axis, group)),
                sum(len(c) for c in group if c.dtype.kind in "biufc"),
            )
            for group in groups.values()
        ]
        chosen = choose_part([*groups], sizes.index(max(sizes)), "group", options, notes)
        channels = [*groups.values()][chosen]
    if options.variable is not None:
        names = [each.name for each in channels]
        channels = [channels[place] for place in select(options.variable, names, "--variable")]
    return channels


def _is_waveform(channel: Any) -> bool:
    has_step = float(channel.properties.get("wf_increment", 0)) > 0
    return channel.dtype.kind in "biufc" and has_step and not _other_axis(channel)


def _other_axis(channel: Any) -> str:
    """What a waveform runs along, such as hertz, if that is not time."""
    name, unit = (str(channel.properties.get(f"wf_x{key}", "")) for key in ("name", "unit_string"))
    if unit.strip():
        return "" if labels.may_be_time(unit) or labels.time_unit(unit) else unit
    return name if labels.is_frequency(name) else ""


def _unit(channel: Any) -> str:
    about = channel.properties
    return str(about.get("unit_string") or about.get("NI_UnitDescription") or "")


def _series(channels: list[Any], options: Options) -> list[Series]:
    starts = [each.properties.get("wf_start_time") for each in channels]
    are_dated = all(isinstance(each, np.datetime64) and each > EARLIEST_DATE for each in starts)
    clocks: dict[tuple[object, ...], Clock] = {}
    series = []
    for channel, start in zip(channels, starts, strict=True):
        about = channel.properties
        unit = options.seconds_per_stamp(labels.time_unit(str(about.get("wf_xunit_string", ""))))
        step, offset = float(about["wf_increment"]), float(about.get("wf_start_offset", 0))
        origin = float((start - np.datetime64(0, "s")) / np.timedelta64(1, "s")) if are_dated else 0
        key = len(channel), step, offset, origin, unit
        if key not in clocks:
            clocks[key] = Clock(
                offset + step * np.arange(len(channel)), unit or 1, origin, are_dated
            )
        series.append(Series(channel.name, channel[:], clocks[key], _unit(channel)))
    return series


def _column(channel: Any, length: int) -> Column:
    values, absent = np.asarray(channel[:]), length - len(channel)
    if values.dtype.kind in "OUS":
        texts, codes = np.unique([*map(str, values), *[""] * absent], return_inverse=True)
        return Column(channel.name, TextColumn(channel.name, codes, texts.tolist()))
    if absent:
        values = np.append(
            values, [np.datetime64("NaT") if values.dtype.kind == "M" else np.nan] * absent
        )
    return Column(channel.name, values, _unit(channel), "UTC" if values.dtype.kind == "M" else None)
