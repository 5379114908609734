"""Messages as frames: a versioned topic, a JSON header, and one frame for each array."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.stream.messages import TOPICS, Message

VERSION = 1
# Room for the names of a million channels.
LARGEST_HEADER = 32 * 2**20
# Room for a model of the widest stream.
LARGEST_FRAME = 512 * 2**20

Fault = Literal["malformed", "oversized", "wrong_version"]

_DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *("float64", "float32", "complex128", "complex64", "bool"),
        *("int64", "int32", "int16", "int8", "uint64", "uint32", "uint16", "uint8"),
    )
}
_NAMES = {dtype: name for name, dtype in _DTYPES.items()}
_TOPIC_OF = {kind: f"{name}/{VERSION}".encode() for kind, name in TOPICS.items()}


class WireError(InputError):
    """A message that cannot be read. `fault` names its counter."""

    def __init__(self, fault: Fault, text: str) -> None:
        super().__init__(text)
        self.fault = fault


def topic_of(kind: type[Message]) -> bytes:
    return _TOPIC_OF[kind]


def pick_topic(channel: int) -> bytes:
    """No message has this topic. To subscribe to it asks for the channel in each snapshot."""
    return b"pick/%d/" % channel


def picked_in(topics: Iterable[bytes]) -> set[int]:
    return {int(found[1]) for each in topics if (found := re.fullmatch(rb"pick/(\d{1,9})/", each))}


class Codec:
    """Decoded arrays are read-only views of their frames."""

    def __init__(self) -> None:
        self._frames: list[Any] = []
        self._encoder = msgspec.json.Encoder(enc_hook=self._put_array)
        self._decoders = {
            topic: msgspec.json.Decoder(kind, dec_hook=self._take_array)
            for kind, topic in _TOPIC_OF.items()
        }

    def encode(self, message: Message) -> list[Any]:
        frames = self._frames = [_TOPIC_OF[type(message)], b""]
        frames[1] = self._encoder.encode(message)
        return frames

    def decode(self, frames: Sequence[bytes]) -> Message:
        if len(frames) < 2:
            raise WireError("malformed", "a message needs a topic and a header")
        decoder = self._decoders.get(frames[0])
        if decoder is None:
            known = frames[0].partition(b"/")[0].decode("latin-1") in TOPICS.values()
            fault: Fault = "wrong_version" if known else "malformed"
            raise WireError(fault, f"{frames[0][:40]!r} is no topic of wire version {VERSION}")
        if len(frames[1]) > LARGEST_HEADER:
            raise WireError("oversized", f"a header of {len(frames[1])} bytes is too long")
        self._frames = list(frames)
        try:
            return decoder.decode(frames[1])
        except (ValueError, msgspec.DecodeError, RecursionError, OverflowError) as error:
            raise WireError("malformed", f"{frames[0].decode()}: {error}") from None

    def _put_array(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        self._frames.append(value.tobytes())
        return {"frame": len(self._frames) - 1, "dtype": _NAMES[value.dtype], "shape": value.shape}

    def _take_array(self, _: type, place: Any) -> np.ndarray:
        try:
            if place["frame"] < 2:
                raise IndexError
            dtype = _DTYPES[place.get("dtype", "float64")]
            array = np.frombuffer(self._frames[place["frame"]], dtype)
            return array.reshape(place.get("shape", -1))
        except (LookupError, TypeError):
            raise ValueError("expected an array's frame, with a known dtype and a shape") from None
