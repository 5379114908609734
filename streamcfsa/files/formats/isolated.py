"""Reading in a child process, for libraries that a damaged file can crash or hang.

The child answers through a pipe, so the temporary disk plays no part: one line of JSON, and then
the bytes of the samples.
"""

import dataclasses
import io
import json
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.formats.catalog import FORMATS, Format
from streamcfsa.files.options import Options
from streamcfsa.files.table import Table
from streamcfsa.files.tabulating import tabulate
from streamcfsa.files.time.grid import WallSteps

# Enough for a busy machine to start Python, and then to unpack from a slow disk.
PATIENCE_SECONDS, SLOWEST_BYTES_PER_SECOND = 60, 1e5


def read_isolated(form: Format, source: IO[bytes] | Path, options: Options) -> Table:
    """The source is the path of a format of several files, or a file that has a descriptor."""
    if isinstance(source, Path):
        files = (source if source.is_dir() else source.parent).iterdir()
        size, path = sum(each.stat().st_size for each in files if each.is_file()), source
    else:
        size, path = source.seek(0, io.SEEK_END), None
    request = json.dumps([FORMATS.index(form), path, vars(options)], default=_plain)
    # -P keeps the working folder, and any module that lies among the data, off the path.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, request],
        stdin=subprocess.DEVNULL if isinstance(source, Path) else source,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    ) as child:
        watchdog = threading.Timer(PATIENCE_SECONDS + size / SLOWEST_BYTES_PER_SECOND, child.kill)
        watchdog.start()
        try:
            table = _receive(child.stdout)
        finally:
            watchdog.cancel()
            child.kill()
    if table is None:
        raise form.damage("its library crashed, hung or ran out of memory")
    return table


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, Path) else np.asarray(value).tolist()


def _receive(pipe: Any) -> Table | None:
    line = pipe.readline()
    if not line.endswith(b"\n"):
        return None
    answer = json.loads(line)
    if "refusal" in answer:
        raise InputError(answer["refusal"])
    samples = np.empty(*answer.pop("samples"))
    if pipe.readinto(samples.reshape(-1).view(np.uint8)) < samples.nbytes:
        return None
    answer |= {key: tuple(answer[key]) for key in ("names", "units")}
    answer["steps"] = answer["steps"] and WallSteps(**answer["steps"])
    return Table(samples, **answer)


def _answer(request: str) -> None:
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answer
    number, path, flags = json.loads(request)
    options = Options(**flags)
    try:
        if path is None:
            sys.stdin.buffer.seek(0)
        sheet = FORMATS[number].read(sys.stdin.buffer if path is None else Path(path), options)
        table = tabulate(sheet, options)
    except (InputError, OSError, MemoryError) as error:
        with pipe:
            pipe.write(json.dumps({"refusal": explain(error)}).encode() + b"\n")
        return
    answer = vars(table) | {"samples": (table.samples.shape, table.samples.dtype.str)}
    answer["steps"] = table.steps and dataclasses.asdict(table.steps)
    with pipe:
        pipe.write(json.dumps(answer, default=_plain).encode() + b"\n")
        pipe.write(table.samples.data)


def explain(error: InputError | OSError | MemoryError) -> str:
    if isinstance(error, OSError):
        return f"cannot read it: {error.strerror or error}"
    return (
        "it does not fit in memory; export less" if isinstance(error, MemoryError) else str(error)
    )


if __name__ == "__main__":
    _answer(sys.argv[1])
