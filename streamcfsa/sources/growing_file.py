"""A file that is still being written, followed by its name through truncation and rotation."""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options
from streamcfsa.sources.source import POLL_SECONDS, Notice, Piece, Reading, Unreachable
from streamcfsa.sources.text.stream import TextSource

READ_BYTES = 2**18
# If the last of this many bytes have changed, the file was written anew, however long it is now.
TAIL_BYTES = 256


class GrowingFile(TextSource):
    can_wait = True

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(str(path), options)
        self._path, self._has_encoding = path, options.encoding is not None

    def read(self) -> Reading:
        try:
            while True:
                with self._path.open("rb", 0) as file:
                    if b"\0" in file.read(TAIL_BYTES).strip(b"\0") and not self._has_encoding:
                        raise InputError("it is not text; give --encoding, or use `replay`")
                    file.seek(0)
                    yield from self._follow(file)
                yield from self._text.cut()
        except OSError as error:
            raise Unreachable(f"cannot read it: {error.strerror}") from None

    def _follow(self, file: BinaryIO) -> Iterator[Piece | None]:
        tail = b""
        while True:
            yield None
            # Asked before the last read, so that nothing written to the old file is missed.
            is_replaced = self._is_replaced(file)
            file.seek(-len(tail), os.SEEK_CUR)
            if file.read(len(tail)) != tail:
                yield Notice("source", f"{self.name} was truncated, and is read from its start")
                return
            data = file.read(READ_BYTES)
            tail = (tail + data)[-TAIL_BYTES:]
            yield from self._text.feed(data)
            if is_replaced and not data:
                yield Notice("source", f"{self.name} was replaced, and the new file is read")
                return
            if not data:
                time.sleep(POLL_SECONDS)

    def _is_replaced(self, file: BinaryIO) -> bool:
        """While the new file is empty, its logger may still be writing to the old one."""
        try:
            named = self._path.stat()
        except FileNotFoundError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(file.fileno()))
