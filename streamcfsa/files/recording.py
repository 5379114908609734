"""Reading a recording, including one that was cut short."""

import io
import os
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import cast

import msgspec
import numpy as np
from mcap import records
from mcap.stream_reader import StreamReader, breakup_chunk

from streamcfsa.errors import InputError
from streamcfsa.files.table import Table
from streamcfsa.stream.codec import Codec, WireError, topic_of
from streamcfsa.stream.messages import TOPICS, Block, Forecast, M, Message, Start, State

# Format 2 may hold states in blocks. A recording without any stays format 1.
FORMAT, BLOCK_FORMAT = 1, 2
# A MessagePack array of the message's wire frames.
FRAMES_ENCODING = "streamcfsa-frames"
# Wider forecasts are recorded as the means of this many blocks of channels: that still shows a
# change in any channel, and the models and states can give back the rest.
FORECAST_COLUMNS = 32
# As a table, a recording must fit in memory: 4 GB.
MOST_TABLE_VALUES = 5 * 10**8
# A stream that goes back to before a jump shows the states since then to be misnumbered. Up to
# this many are held back for that.
DOUBTED_STATES = 16
# A longer gap is no measure of the recording's pace, and no reason for a table to be huge.
LONGEST_GAP = 1000
MOST_MISSING_ROWS = 10**7

_MAGIC = b"\x89MCAP0\r\n"
_KINDS = {name: kind for kind, name in TOPICS.items()}


def condense(forecasts: np.ndarray) -> np.ndarray:
    channels = forecasts.shape[1]
    if channels <= FORECAST_COLUMNS:
        return forecasts
    edges = np.arange(FORECAST_COLUMNS + 1) * channels // FORECAST_COLUMNS
    means: np.ndarray = np.add.reduceat(forecasts, edges[:-1], axis=1) / np.diff(edges)
    return means


def is_recording(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(5) == b"\x89MCAP"
    except OSError:
        return False


def is_finished(path: Path) -> bool:
    """Whether its writer closed it, as opposed to being killed or finding the disk full."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.seek(-len(_MAGIC), os.SEEK_END) > 0 and file.read() == _MAGIC
    except OSError:
        return False


@dataclass(frozen=True)
class Extent:
    """The rows of `Recording.rows`, and how many were recorded each second."""

    rows: int
    rate: float | None
    is_complex: bool
    missing: int


class _BoundedFile(io.BufferedReader):
    """A damaged length asks for gigabytes, which Python would set aside before it reads."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self.size = os.fstat(self.fileno()).st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self.size))


class Recording:
    """A recorded run. `messages` and `rows` read the file afresh, so they can run side by side.

    Parameters
    ----------
    path
        An MCAP file that a recorder wrote. One that was cut short is read up to the cut.

    Examples
    --------
    >>> from streamcfsa.experiments.loading import load_scenario
    >>> from streamcfsa.experiments.running import run_in_memory
    >>> _ = run_in_memory(load_scenario("driven", ["run.steps=20"]), out=Path())
    >>> [state.seq for state in Recording("recording.mcap").messages(State)][-2:]
    [18, 19]
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        if os.path.isdir(path):  # noqa: PTH112 (it never raises)
            raise InputError(
                f"{path} is a folder with no recording.mcap; name a recording, or a folder that "
                "`run` or `replay` wrote with --out"
            )
        self.about: dict[str, str] = {}
        """The format's number, the thinning and the libraries' versions."""
        self.warning: str | None = None
        """Set once reading has met an early end."""
        start = next(self.messages(Start), None)
        if not self.about:
            raise InputError(f"{path} is not a streamcfsa recording, or was cut at its very start")
        if start is None:
            raise InputError(f"{path} is empty: it ended before a run began")
        self.start = start
        self.every = int(self.about["every"])

    @property
    def dt(self) -> float | None:
        """The time between two rows."""
        return self.start.dt and self.start.dt * self.every

    @property
    def release(self) -> str:
        """The version of streamcfsa that made it."""
        return self.about.get("streamcfsa", "0.1.0")

    @property
    def description(self) -> str:
        notes = [f"a recording of {self.start.name or 'a run'}"]
        notes += [f"thinned to every {self.every} samples"] if self.every > 1 else []
        notes += [f"warning: {self.warning}"] if self.warning else []
        return "; ".join(notes)

    def messages(self, *kinds: type[M]) -> Iterator[M]:
        """Read the messages of some kinds.

        Parameters
        ----------
        *kinds
            Classes of `streamcfsa.stream.messages`, such as `Truth` or `Error`.

        Returns
        -------
        iterator
            Each node's messages come in the order in which it sent them. A recorded `Block` comes
            as its states, unless blocks are asked for.
        """
        return (message for _, message in self._timed(*kinds))

    def rows(self) -> Iterator[tuple[int, np.ndarray]]:
        """Read the states.

        Returns
        -------
        iterator of (int, ndarray)
            Numbered from 0 in steps of 1 however the recording was thinned. A lost one is left out.
        """
        return ((row, values) for _, row, values in self._timed_rows())

    def extent(self) -> Extent:
        rows = states = paced_rows = paced_time = previous = 0
        is_complex = False
        for time, row, values in self._timed_rows():
            if states and row - rows < LONGEST_GAP:
                paced_rows += row + 1 - rows
                paced_time += time - previous
            rows, states, previous = row + 1, states + 1, time
            is_complex |= np.iscomplexobj(values)
        if not rows:
            raise InputError(f"{self.path} holds no states")
        rate = paced_rows * 1e9 / paced_time if paced_time > 0 else None
        return Extent(rows, rate, is_complex, rows - states)

    def _timed_rows(self) -> Iterator[tuple[int, int, np.ndarray]]:
        first = previous = -1
        for time, state in self._believed_states():
            if first < 0:
                first = state.seq if self._joined_late() else 0
            if (row := (state.seq - first) // self.every) > previous:
                previous = row
                yield time, row, state.values
            else:
                self.warning = f"{self.path} has states out of order; leaving those out"

    def _believed_states(self) -> Iterator[tuple[int, State]]:
        held: deque[tuple[int, State]] = deque()
        for time, state in self._timed(State):
            if state.values.shape != (self.start.channels,):
                raise InputError(f"{self.path}: state {state.seq} is out of shape")
            while held and held[-1][1].seq >= state.seq:
                held.pop()
                self.warning = f"{self.path} has misnumbered states; leaving those out"
            held.append((time, state))
            if len(held) > DOUBTED_STATES:
                yield held.popleft()
        yield from held

    def _joined_late(self) -> bool:
        """Whether the samples before the first state were missed, not lost by the plant."""
        forecast = next(self.messages(Forecast), None)
        return forecast is None or forecast.count > 0

    def _timed(self, *kinds: type[M]) -> Iterator[tuple[int, M]]:
        codec = Codec()
        channels: dict[int, tuple[type[Message], str]] = {}
        for record in self._records():
            if isinstance(record, records.Message) and record.channel_id in channels:
                kind, encoding = channels[record.channel_id]
                try:
                    frames = [topic_of(kind), record.data]
                    if encoding == FRAMES_ENCODING:
                        frames = msgspec.msgpack.decode(record.data, type=list[bytes])
                    message = codec.decode(frames)
                except (WireError, msgspec.DecodeError) as error:
                    raise InputError(f"{self.path}: a message is damaged: {error}") from None
                if isinstance(message, Block) and message.values.ndim != 2:
                    raise InputError(f"{self.path}: block {message.seq} is out of shape")
                if isinstance(message, kinds):
                    yield record.log_time, message
                elif isinstance(message, Block):
                    for row in range(len(message.values)):
                        yield record.log_time, cast(M, message.state(row))
            elif isinstance(record, records.Channel) and self.about:
                named = _KINDS.get(record.topic.lstrip("/").partition("/")[0])
                if named and (named in kinds or (named is Block and State in kinds)):
                    channels[record.id] = named, record.message_encoding
            elif isinstance(record, records.Metadata) and record.name == "streamcfsa":
                self._accept(record.metadata)

    def _accept(self, about: dict[str, str]) -> None:
        if about.get("format") not in (str(FORMAT), str(BLOCK_FORMAT)):
            raise InputError(
                f"{self.path} has format {about.get('format')!r}, and this streamcfsa reads "
                f"formats up to {BLOCK_FORMAT}; upgrade it"
            )
        if not re.fullmatch(r"[1-9][0-9]{0,17}", about.get("every", "")):
            raise InputError(f"{self.path}: its metadata is damaged")
        self.about = about

    def _records(self) -> Iterator[records.McapRecord]:
        try:
            with _BoundedFile(self.path) as file:
                reader = StreamReader(file, emit_chunks=True, record_size_limit=file.size)
                for record in reader.records:
                    if not isinstance(record, records.Chunk):
                        yield record
                    elif record.compression and record.uncompressed_size > 8 * MOST_TABLE_VALUES:
                        raise InputError(f"{self.path}: a chunk unpacks to an absurd size")
                    else:
                        yield from breakup_chunk(record, validate_crc=True)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{self.path}: cannot read: {error.strerror}") from None
        except Exception:  # MCAP and its decompressors raise a dozen types on damaged input
            self.warning = f"{self.path} was cut short or is damaged; using what comes before that"


def read_states(path: str | PathLike[str]) -> Table:
    """The recorded states as a table, with NaN for the lost ones."""
    recording = Recording(path)
    start, extent = recording.start, recording.extent()
    if extent.missing > MOST_MISSING_ROWS:
        raise InputError(
            f"{path}: {extent.missing} of its {extent.rows} states are missing, too many for a "
            "table; use `streamcfsa replay`, which passes over them"
        )
    if extent.rows * start.channels > MOST_TABLE_VALUES:
        raise InputError(
            f"{path}: {extent.rows} states of {start.channels} channels are too many to hold; "
            "use `streamcfsa replay`, which streams them"
        )
    samples = np.full(
        (extent.rows, start.channels), np.nan, complex if extent.is_complex else float
    )
    for row, values in recording.rows():
        if row < extent.rows:
            samples[row] = values
    names = start.names or tuple(str(channel) for channel in range(start.channels))
    return Table(samples=samples, names=names, dt=recording.dt, assumed=recording.description)
