"""MAT and HDF5 are read in a child process: damaged files crash their libraries, or hang them."""

import dataclasses
import io
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO

from streamcfsa.errors import InputError
from streamcfsa.files import binary
from streamcfsa.files.options import Options
from streamcfsa.files.sheet import Clock, Sheet
from streamcfsa.model.archive import read_archive, write_archive

# Enough for a busy machine to start Python, and then to unpack from a slow disk.
PATIENCE_SECONDS, SLOWEST_BYTES_PER_SECOND = 60, 1e5

_PLAIN_FIELDS = ("notes", "names", "dt", "start", "is_oriented")


def read_isolated(reader: str, file: IO[bytes], options: Options) -> Sheet:
    """Run `binary`'s function of this name on a file that has a descriptor."""
    file.flush()
    patience = PATIENCE_SECONDS + file.seek(0, io.SEEK_END) / SLOWEST_BYTES_PER_SECOND
    wanted = json.dumps(dataclasses.asdict(dataclasses.replace(options, channels=None)))
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "sheet")
        # -P keeps the working folder, and any module that lies among the data, off the path.
        command = [sys.executable, "-P", "-m", __name__, reader, wanted, str(answer)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        try:
            subprocess.run(
                command,
                stdin=file,
                capture_output=True,
                env=environment,
                timeout=patience,
                check=True,
            )
        except subprocess.SubprocessError as error:
            raise ValueError("its library crashed or hung on it") from error
        _, meta, arrays = read_archive(answer, "sheet", 1)
    if "refusal" in meta:
        raise InputError(meta["refusal"])
    if "failure" in meta:
        raise ValueError(meta["failure"])
    clock = meta.pop("clock")
    return Sheet(arrays["values"], clock=clock and Clock(arrays["stamps"], *clock), **meta)


def _answer(reader: str, options: str, path: str) -> None:
    try:
        sys.stdin.buffer.seek(0)
        sheet: Sheet = getattr(binary, reader)(sys.stdin.buffer, Options(**json.loads(options)))
    except Exception as error:
        key = "refusal" if isinstance(error, InputError) else "failure"
        write_archive(path, "sheet", 1, {key: str(error) or type(error).__name__}, {})
        return
    clock, meta = sheet.clock, {name: getattr(sheet, name) for name in _PLAIN_FIELDS}
    meta["clock"] = clock and (clock.unit, clock.origin, clock.calendar)
    arrays = {"values": sheet.values} | ({"stamps": clock.stamps} if clock else {})
    write_archive(path, "sheet", 1, meta, arrays)


if __name__ == "__main__":
    _answer(*sys.argv[1:])
