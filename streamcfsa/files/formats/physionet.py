"""PhysioNet's WFDB records: a header, and the signal files that it names."""

from pathlib import Path

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options, quoted
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.time.merging import Series, merge
from streamcfsa.files.time.zones import clock_since


def is_wfdb(path: Path) -> bool:
    """For the header, a signal file that it names, or the record's bare name."""
    if not path.name or not (header := path.with_suffix(".hea")).is_file():
        return False
    if path.suffix == ".dat":
        with header.open("rb") as file:
            return path.name.encode() in file.read(1 << 16)
    return path == header or not (path.suffix or path.exists())


def read_wfdb(path: Path, options: Options) -> Sheet:
    import wfdb

    name = str(path.absolute().with_suffix(""))
    try:
        header = wfdb.rdheader(name)
        frame = sum(getattr(header, "samps_per_frame", None) or [header.n_sig])
        options.check_size(8 * (header.sig_len or 0) * frame, "its array")
        record = wfdb.rdrecord(name, smooth_frames=False)
    except FileNotFoundError as error:
        absent = quoted(Path(error.filename or "").name)
        raise InputError(f"it is the header of a WFDB record; put {absent} beside it") from None
    if not record.n_sig:
        raise InputError("it is a WFDB record with no signal")
    clocks = {
        size: clock_since(
            record.base_datetime,
            np.arange(record.sig_len * size) / (record.fs * size),
            options.zone,
        )
        for size in set(record.samps_per_frame)
    }
    signals = zip(
        record.sig_name, record.e_p_signal, record.samps_per_frame, record.units, strict=True
    )
    series = [
        Series(name or "", values, clocks[size], unit) for name, values, size, unit in signals
    ]
    return merge(series, options, [])
