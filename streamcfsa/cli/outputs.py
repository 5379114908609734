"""Output that survives any encoding, such as Windows' cp1252, and a reader that has gone."""

import codecs
import errno
import io
import json
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from streamcfsa.errors import RunError


class _Outlet(io.FileIO):
    """What cannot be written is dropped, so that it costs none of a command's files."""

    failure: OSError | None = None
    interrupts = False

    def write(self, data: Any) -> int:
        if not self.failure:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
                if self.interrupts:
                    signal.raise_signal(signal.SIGINT)
        return len(data)


def prepare_outputs() -> None:
    sys.stdout, sys.stderr = map(_prepared, (sys.stdout, sys.stderr))


def _prepared(stream: TextIO | None) -> TextIO:
    if stream is None:  # closed before the start
        return io.TextIOWrapper(_Outlet(os.devnull, "w"), "utf-8", "backslashreplace")
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.reconfigure(errors="backslashreplace")
    if stream.isatty() or stream not in (sys.__stdout__, sys.__stderr__):
        return stream
    stream.flush()
    outlet = io.BufferedWriter(_Outlet(stream.fileno(), "w", closefd=False))
    is_prompt = stream.line_buffering or stream.write_through
    return io.TextIOWrapper(outlet, stream.encoding, stream.errors, line_buffering=is_prompt)


def _standard_outlet() -> _Outlet | None:
    raw = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    return raw if isinstance(raw, _Outlet) else None


@contextmanager
def ending_with_its_reader(wanted: bool = True) -> Iterator[None]:
    """For a command with no end of its own, whose lines are all that it gives, as to `head`."""
    outlet = _standard_outlet()
    if outlet:
        outlet.interrupts = wanted
    try:
        yield
    finally:
        if outlet:
            outlet.interrupts = False


def check_output() -> None:
    """A reader may leave when it likes, but a full disk has lost the result."""
    sys.stdout.flush()
    failure = (outlet := _standard_outlet()) and outlet.failure
    if failure and failure.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
        raise RunError(f"standard output was not written: {failure.strerror}")


def prepare_for_json(wanted: bool) -> bool:
    """Keep standard output to ASCII, which reads as the same JSON in every encoding."""
    if wanted and isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("json", _json_escapes)
        # UTF-16 and its like can hold any character, and their readers expect them.
        if "a".encode(sys.stdout.encoding).endswith(b"a"):
            sys.stdout.reconfigure(encoding="ascii", errors="json")
    return wanted


def _json_escapes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end
