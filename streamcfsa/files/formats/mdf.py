"""ASAM's Measurement Data Format: groups of channels, each group with its own time."""

import datetime
from collections import defaultdict
from typing import IO, Any

import numpy as np
from asammdf import MDF

from streamcfsa.errors import InputError
from streamcfsa.files.formats.mdf_codes import physical
from streamcfsa.files.options import Options, choose_part, distinct, listing, select
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.source import temporary_disk
from streamcfsa.files.time.clock import UNIX_TIMES, Clock
from streamcfsa.files.time.merging import Series, merge
from streamcfsa.files.time.zones import clock_since
from streamcfsa.model.arrays import Array

# In version 4: a master channel that is a time, and a group of raw bus frames.
_SYNC_TIME, _BUS_EVENT = 1, 2


def read_mdf(file: IO[bytes], options: Options) -> Sheet:
    with temporary_disk(), MDF(file) as root:
        notes: list[str] = []
        places = _choose(root, options, notes)
        sizes = [root.groups[group].channel_group.cycles_nr for group, _ in places]
        options.check_size(8 * sum(sizes), "its array")
        wanted = [(None, group, index) for group, index in places]
        signals = root.select(wanted, copy_master=False, raw=True)
        series, others, clocks = [], [], dict[int, Clock]()
        for signal, name, (group, _) in zip(signals, _names(root, places), places, strict=True):
            values, is_state = physical(signal.samples, signal.conversion)
            if values.ndim > 1 or values.dtype.kind not in "biufc":
                others.append(name)
                continue
            if signal.invalidation_bits is not None:
                values = np.where(signal.invalidation_bits, np.nan, values)
            if group not in clocks:
                clocks[group] = _clock(signal.timestamps, root.header.start_time, options)
            series.append(Series(name, values, clocks[group], signal.unit, is_state=is_state))
    if others:
        notes.append(f"left out {listing(others)}, which hold no plain numbers")
    return merge(series, options, notes)


def _clock(stamps: Array, start: datetime.datetime, options: Options) -> Clock:
    seconds = np.asarray(stamps, float) * (options.seconds_per_stamp(None) or 1.0)
    if seconds[0] > UNIX_TIMES[0]:  # some loggers do not count from the start
        start = datetime.datetime.fromtimestamp(0, start.tzinfo or datetime.UTC)
    elif start.year <= 1970:
        return Clock(seconds)
    return clock_since(start, seconds, options.zone)


def _names(root: Any, places: list[tuple[int, int]]) -> list[str]:
    """Signals of one name also get their source's or their group's, where those differ."""
    names = [root.groups[group].channels[index].name for group, index in places]
    namesakes = defaultdict(list)
    for place, name in enumerate(names):
        namesakes[name].append(place)
    for name, found in namesakes.items():
        origins = [_origins(root.groups[places[at][0]], places[at][1]) for at in found]
        for titles in zip(*origins, strict=True) if len(found) > 1 else ():
            if all(titles) and len(set(titles)) == len(titles):
                for place, title in zip(found, titles, strict=True):
                    names[place] = f"{name} ({title})"
                break
    return distinct(names)


def _origins(group: Any, index: int) -> list[str]:
    about = group.channel_group
    sources = group.channels[index].source, getattr(about, "acq_source", None)
    return [getattr(about, "acq_name", ""), *(getattr(each, "name", "") for each in sources)]


def _choose(root: Any, options: Options, notes: list[str]) -> list[tuple[int, int]]:
    """The group and the place of each channel that is measured against time."""
    groups = [number for number in range(len(root.groups)) if _is_timed(root, number)]
    if not groups:
        raise InputError(
            "it holds no channel against time; if it is a bus log, decode its frames first"
        )
    if options.sheet is not None:
        names = [getattr(root.groups[g].channel_group, "acq_name", "") or str(g) for g in groups]
        groups = [groups[choose_part(names, 0, "group", options, notes)]]
    places = [
        (group, index)
        for group in groups
        for index in range(len(root.groups[group].channels))
        if index != root.masters_db.get(group)
    ]
    if options.variable is None:
        return places
    return [places[place] for place in select(options.variable, _names(root, places), "--variable")]


def _is_timed(root: Any, number: int) -> bool:
    group, master = root.groups[number], root.masters_db.get(number)
    if master is None or group.channel_group.cycles_nr < 2:
        return False
    is_time = getattr(group.channels[master], "sync_type", _SYNC_TIME) == _SYNC_TIME
    return is_time and not getattr(group.channel_group, "flags", 0) & _BUS_EVENT
