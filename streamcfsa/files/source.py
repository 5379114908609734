"""A file or standard input as seekable, unpacked bytes and as text, within the size limit."""

import bz2
import codecs
import errno
import gzip
import io
import lzma
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, Any

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options

BLOCK = 1 << 18
# A million samples of one channel, written along a row, take a third of this.
LONGEST_LINE = 1 << 26
# A quote that stays open for longer than this was never meant to be closed.
MOST_LINES_IN_CELL = 1000

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# Quotes count only around a whole cell, so an inch mark or a ditto mark opens none.
_QUOTED = r'(?<![^\n\ufeff,;\t|]) *"(?!\n[^"\n]*[,;\t|]"(?!"))(?:[^"]|"")*+"(?= *(?:[,;\t|]|$))'
_ROW = re.compile(rf'(?:{_QUOTED}|[^\n",;\t|]++|[",;\t|])++', re.MULTILINE)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def opened(path: Path, options: Options) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if str(path) == "-" or not path.is_file():
            file = stack.enter_context(spooled(_limited(file, options, "the input")))
        options.check_size(file.seek(0, io.SEEK_END), "the file")
        start = peek(file, 8)
        for magic, unpack in _PACKERS.items():
            if start.startswith(magic):
                try:
                    # Measured first, so that an oversized file never fills the disk.
                    sum(map(len, _limited(unpack(file), options, "the unpacked file")))
                    file.seek(0)
                    blocks = _limited(unpack(file), options, "the unpacked file")
                    file = stack.enter_context(spooled(blocks))
                except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                    raise InputError(f"cannot unpack it ({error}); copy it afresh") from error
        file.seek(0)
        yield file


@contextmanager
def spooled(blocks: Iterable[bytes]) -> Iterator[IO[bytes]]:
    """These bytes as a temporary file."""
    with ExitStack() as stack:
        with temporary_disk():
            # Unbuffered, so that closing it has nothing left to fail on.
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
            for block in blocks:
                while block:
                    block = block[file.write(block) :]
        file.seek(0)
        yield stack.enter_context(io.BufferedReader(file))


@contextmanager
def temporary_disk() -> Iterator[None]:
    """Name the disk if it fills up: the file being read is not at fault."""
    try:
        yield
    except OSError as error:
        is_unusable = "No usable temporary directory" in str(error)
        if not is_unusable and error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        folder = "" if is_unusable else f" {tempfile.gettempdir()}"
        raise InputError(
            f"the disk of the temporary folder{folder} is full ({error.strerror}); "
            "free some space there, or set TMPDIR to a folder on another disk"
        ) from error


def peek(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    start = file.read(size)
    file.seek(0)
    return start


def _limited(stream: IO[bytes], options: Options, what: str) -> Iterator[bytes]:
    size = 0
    while block := stream.read(BLOCK):
        size += len(block)
        options.check_size(size, what)
        yield block


class Text:
    """A file's lines, whatever its encoding and line ends."""

    def __init__(self, file: IO[bytes], encoding: str | None) -> None:
        self._file = file
        self.encoding = encoding or _marked_encoding(peek(file, 4096))
        self._errors = "strict"
        try:
            self.line_count = self._count_lines()
        except UnicodeError as error:
            if encoding or self.encoding != "utf-8":
                raise InputError(
                    f"it is not valid {self.encoding} text, or is cut short; check --encoding"
                ) from error
            # Digits read the same in every code page, so a wrong guess can only spoil a name.
            self.encoding, self._errors = "cp1252", "replace"
            self.line_count = self._count_lines()

    def blocks(self, skip: int = 0) -> Iterator[list[str]]:
        """The lines after the first `skip`, without their ends, some at a time."""
        with self._stream() as stream:
            while text := stream.read(BLOCK):
                text += stream.readline()
                if '"' in text:
                    text = _with_whole_cells(text, stream)
                # Files that were joined keep their byte-order marks; DOS ends a file with Ctrl-Z.
                lines = text.replace("\ufeff", "").rstrip("\x1a").removesuffix("\n").split("\n")
                if skip < len(lines):
                    yield lines[skip:]
                skip = max(0, skip - len(lines))

    def _count_lines(self) -> int:
        lines, unbroken = 1, 0
        with self._stream() as stream:
            while text := stream.read(BLOCK):
                if "\0" in text:
                    line = lines + text.count("\n", 0, text.index("\0"))
                    raise InputError(
                        f"line {line} holds binary data, in no format that is known; export it as "
                        "text, or if it is COMTRADE, put its .cfg beside it"
                    )
                ends = text.count("\n")
                lines, unbroken = lines + ends, 0 if ends else unbroken + len(text)
                if unbroken > LONGEST_LINE:
                    raise InputError(f"line {lines} is too long; write one sample on each line")
        return lines

    @contextmanager
    def _stream(self) -> Iterator[IO[str]]:
        self._file.seek(0)
        stream = io.TextIOWrapper(self._file, self.encoding, self._errors)
        try:
            yield stream
        finally:
            if not self._file.closed:
                stream.detach()


def _with_whole_cells(text: str, rest: IO[str]) -> str:
    """Each row on one line, below an empty one for each break within its quotes."""
    is_open = text.count('"') % 2
    for line in islice(rest, MOST_LINES_IN_CELL) if is_open else ():
        text += line
        if line.count('"') % 2:
            break
    if not any(line.count('"') % 2 for line in text.split("\n")):
        return text
    return _ROW.sub(lambda row: "\n" * row[0].count("\n") + row[0].replace("\n", " "), text)


def _marked_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # With no mark, as LTspice writes it, UTF-16 shows by the zero beside each ASCII character.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
