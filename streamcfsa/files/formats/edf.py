"""The European Data Format, with EDF+ and BioSemi's BDF: records of signals at their own rates."""

import datetime
from typing import IO, Any

import edfio
import numpy as np

from streamcfsa.files.options import Options
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.source import peek
from streamcfsa.files.time.merging import Series, merge
from streamcfsa.files.time.zones import clock_since
from streamcfsa.model.arrays import Array

# The format's earliest date stands for none.
NO_DATE = datetime.date(1985, 1, 1)


def read_edf(file: IO[bytes], options: Options) -> Sheet:
    read = edfio.read_bdf if peek(file, 1) == b"\xff" else edfio.read_edf
    announced = int(peek(file, 244)[236:])
    root = read(file.read(), header_encoding="latin-1")
    notes = []
    if root.num_data_records < announced:
        notes.append(f"{root.num_data_records} records where it announces {announced}")
    sizes = [each.samples_per_data_record for each in root.signals]
    options.check_size(8 * root.num_data_records * sum(sizes), "its array")
    onsets, start = _onsets(root), _start(root)
    clocks = {
        size: clock_since(
            start,
            np.add.outer(onsets, root.data_record_duration / size * np.arange(size)).ravel(),
            options.zone,
        )
        for size in set(sizes)
    }
    series = [
        Series(each.label, each.data, clocks[size], each.physical_dimension)
        for each, size in zip(root.signals, sizes, strict=True)
    ]
    return merge(series, options, notes)


def _onsets(root: Any) -> Array:
    """When each record begins. After a pause, EDF+D says so in the record's first annotation."""
    if not root.reserved.endswith("+D"):
        return np.asarray(root.data_record_duration * np.arange(root.num_data_records))
    # The library has no public way to these.
    records = root._timekeeping_signal.digital.reshape(root.num_data_records, -1)
    onsets = np.array([float(each.tobytes().partition(b"\x14")[0]) for each in records])
    return np.asarray(onsets - onsets[0])


def _start(root: Any) -> datetime.datetime | None:
    try:
        start: datetime.datetime = root.startdatetime
    except ValueError:  # anonymised
        return None
    return None if start.date() == NO_DATE else start
