"""Opens a saved OnlineCFSA of any format as one of the newest."""

import os

from streamcfsa.errors import InputError
from streamcfsa.model.archive import read_archive
from streamcfsa.model.arrays import Array
from streamcfsa.online.saved import format1, format2, format3
from streamcfsa.runtime.packing import unpack
from streamcfsa.runtime.shapes import check


def read_saved(path: str | os.PathLike[str]) -> tuple[format3.Saved, dict[str, Array]]:
    """With the arrays that its packed parts name."""
    version, meta, arrays = read_archive(path, format3.KIND, format3.VERSION)
    try:
        if version == 1:
            saved = unpack(format1.Saved, meta, arrays).upgraded()
        elif version == 2:
            saved = unpack(format2.Saved, meta, arrays).upgraded()
        else:
            saved = unpack(format3.Saved, meta, arrays)
        check(saved.history)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return saved, arrays
