"""Standard input, or a named pipe."""

import os
import select
import sys
import time
from pathlib import Path

from streamcfsa.files.options import Options
from streamcfsa.sources.source import GATHER_SECONDS, POLL_SECONDS, Reading, Unreachable
from streamcfsa.sources.text.stream import TextSource

READ_BYTES = 2**16
# Less than this is a small read, even from the smallest of pipes.
SMALL_READ = 2**12


class Pipe(TextSource):
    can_wait = True

    def __init__(self, path: Path | None, options: Options) -> None:
        super().__init__(str(path) if path else "standard input", options)
        self._path = path

    def read(self) -> Reading:
        try:
            with open(self._path or 0, "rb", 0, closefd=bool(self._path)) as pipe:
                while True:
                    yield None
                    # Windows cannot wait on a pipe, so there the read itself waits.
                    if (
                        sys.platform != "win32"
                        and not select.select([pipe], [], [], POLL_SECONDS)[0]
                    ):
                        yield from self._text.feed(b"")
                        continue
                    if not (data := os.read(pipe.fileno(), READ_BYTES)):
                        self._is_whole = True
                        return
                    yield from self._text.feed(data)
                    if len(data) < SMALL_READ:
                        time.sleep(GATHER_SECONDS)
        except OSError as error:
            raise Unreachable(f"cannot read it: {error.strerror}") from None
