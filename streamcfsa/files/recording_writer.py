"""Writing a run as MCAP. docs/recordings.md describes the channels."""

import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from mcap.writer import CompressionType, Writer

from streamcfsa.errors import InputError
from streamcfsa.files.recording import BLOCK_FORMAT, FORMAT, FRAMES_ENCODING, condense
from streamcfsa.stream.codec import Codec, topic_of
from streamcfsa.stream.messages import (
    Block,
    Error,
    Forecast,
    Health,
    Input,
    Message,
    Model,
    Snapshot,
    State,
    Stop,
    Truth,
)

# The most that MCAP's framing and indexes add to the file, to a message, and to a chunk, which
# ends at each flush and each mebibyte. With these the size limit is never passed.
FILE_BYTES, MESSAGE_BYTES, CHUNK_BYTES = 5000, 47, 512

_THINNED = (State, Truth, Forecast, Input, Error)
_WITH_ARRAYS = (State, Block, Model, Forecast, Snapshot)


class RecordingWriter:
    """After a full disk or the size limit, `trouble` says so and nothing more is written."""

    def __init__(
        self, path: Path, every: int, limit_mb: float, force: bool = False, has_blocks: bool = False
    ) -> None:
        self.trouble: str | None = None
        self._path, self._every, self._limit_mb = path, every, limit_mb
        self._codec = Codec()
        self._channels: dict[tuple[type[Message], str], int] = {}
        self._bytes: float = FILE_BYTES
        self._flushed = True
        try:
            self._file = path.open("wb" if force else "xb")
        except FileExistsError:
            raise InputError(f"{path} exists; give --force to replace it") from None
        except OSError as error:
            raise InputError(f"{path}: cannot write: {error.strerror}") from None
        # Compression costs more than the rest of recording a state, and saves 5 %.
        self._writer = Writer(self._file, compression=CompressionType.NONE)
        about = {"format": str(BLOCK_FORMAT if has_blocks else FORMAT), "every": str(every)}
        about["python"] = platform.python_version()
        about |= {name: version(name) for name in ("streamcfsa", "numpy", "scipy")}
        with self._guarded():
            self._writer.start()
            self._writer.add_metadata("streamcfsa", about)

    def write(self, message: Message) -> None:
        if self._file.closed or (isinstance(message, _THINNED) and message.seq % self._every):
            return
        if isinstance(message, Block) and self._every > 1:
            for row in range(-message.seq % self._every, len(message.values), self._every):
                self.write(message.state(row))
            return
        if isinstance(message, Forecast):
            message = msgspec.structs.replace(
                message, values=condense(np.atleast_2d(message.values))
            )
        frames = self._codec.encode(message)
        data = msgspec.msgpack.encode(frames) if isinstance(message, _WITH_ARRAYS) else frames[1]
        channel = self._channel(message)
        self._bytes += len(data) + MESSAGE_BYTES + CHUNK_BYTES * (self._flushed + len(data) / 2**20)
        self._flushed = False
        if self._bytes > self._limit_mb * 1e6:
            self.close()
            self.trouble = (
                f"{self._path} reached its limit of {self._limit_mb:g} MB, so recording stopped "
                "while the run goes on; raise the limit, or thin the recording"
            )
            return
        with self._guarded():
            now = time.time_ns()
            self._writer.add_message(channel, now, data, now)

    def flush(self) -> None:
        """Hand everything so far to the operating system, where it survives a kill."""
        self._flushed = True
        if not self._file.closed:
            with self._guarded():
                self._writer.flush()  # type: ignore[no-untyped-call]

    def close(self) -> None:
        if not self._file.closed:
            with self._guarded():
                self._writer.finish()  # type: ignore[no-untyped-call]
                self._file.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"{self._path}: {error.strerror}"
            self.trouble = f"{cause}, so recording stopped while the run goes on"
            with suppress(OSError):
                self._file.close()

    def _channel(self, message: Message) -> int:
        kind = type(message)
        node = message.node if isinstance(message, Health) and kind is not Stop else ""
        if (kind, node) not in self._channels:
            name = topic_of(kind).decode().partition("/")[0]
            schema, encoding = 0, FRAMES_ENCODING
            if kind not in _WITH_ARRAYS:
                text = msgspec.json.encode(_plain_schema(kind))
                schema = self._writer.register_schema(f"streamcfsa.{name}", "jsonschema", text)
                encoding = "json"
                # The file's summary repeats it.
                self._bytes += 2 * len(text)
            topic = f"/{name}/{node}".rstrip("/")
            self._channels[kind, node] = self._writer.register_channel(topic, encoding, schema)
        return self._channels[kind, node]


def _plain_schema(kind: type[Message]) -> dict[str, Any]:
    """The JSON Schema with one plain type for each field, which is what plotting tools read."""
    schema = msgspec.json.schema(kind)

    def plain(part: dict[str, Any]) -> dict[str, Any]:
        if "$ref" in part:
            return plain(schema["$defs"][part["$ref"].rpartition("/")[2]])
        if "anyOf" in part:
            return plain(next(one for one in part["anyOf"] if one.get("type") != "null"))
        if items := part.get("items") or next(iter(part.get("prefixItems", ())), None):
            return {"type": "array", "items": plain(items)}
        if part.get("type") == "object":
            fields = part.get("properties", {}).items()
            return {"type": "object", "properties": {name: plain(one) for name, one in fields}}
        return {"type": part.get("type", "string")}

    return plain(schema)
