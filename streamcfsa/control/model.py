"""What the slow half of the controller publishes, and the fast half evaluates."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import msgspec
import numpy as np
from msgspec import Meta

from streamcfsa.control.arx import Arx
from streamcfsa.control.law import Law, Pushes, check_array
from streamcfsa.control.response import Response
from streamcfsa.control.settings import ControlSettings
from streamcfsa.control.spectrum import Lines
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

Count = Annotated[int, Meta(ge=0, le=10**15)]

# In half ranges: the dither before there is a model. Several actuators share it.
OPENING = 0.05
# The open loop's loudness is its highest power over each of so many samples.
LOUDNESS_SPANS = (24, 192)


class ControlEvent(msgspec.Struct, frozen=True):
    """docs/control.md lists the kinds."""

    kind: Literal["relearning", "relearned", "confirmed", "harm", "resumed", "fault", "restored"]
    sample: Count
    text: str


class Dynamics(msgspec.Struct, frozen=True, eq=False):
    """Inputs are in half ranges, from their safe values.

    Recordings hold these. One from before there were laws has only the first three fields.
    """

    samples: Count
    """The length of the record when it was identified."""
    arx: Arx
    authority: Annotated[float, Meta(gt=0, le=2)] = 2.0
    """The largest input that so young a model may plan."""
    sensors: tuple[Count, ...] = ()
    """Those that it covers, in rising order. The reference sensors count on from the probes."""
    law: Law | None = None
    loudness: Array | None = None
    """(spans, probes covered): the error's, at the safe input, if that can be told."""
    settling: Count = 0
    """The samples until an input has died away; 0 if the plant must not be left to itself."""
    deviations: Array | None = None
    """(frequencies from 0 to π, sensors): the standard error of a gain to each sensor."""

    def response(self, probes: int, half_ranges: Array, length: int | None) -> Response:
        arx = Arx(self.arx.a, self.arx.b / half_ranges)
        return Response.of_model(arx, self.sensors, probes, length)

    def check(self, probes: int, references: int, actuators: int) -> int:
        """Returns the number of sensors that it covers."""
        sensors = self.sensors if self.law else tuple(range(probes))
        covered = sum(sensor < probes for sensor in sensors)
        if not covered or list(sensors) != sorted(set(sensors) & set(range(probes + references))):
            raise InputError("it is of other sensors")
        self.arx.check(len(sensors), actuators)
        if self.law:
            self.law.check(len(sensors), actuators)
        if self.loudness is not None:
            check_array(self.loudness, (len(LOUDNESS_SPANS), covered))
        if self.deviations is not None:
            check_array(self.deviations, (-1, len(sensors)))
        return len(sensors)


class ControlModel(msgspec.Struct, frozen=True, eq=False):
    samples: Count
    """The length of the record when it was published. It applies from the next sample on."""
    dynamics: Dynamics | None
    """None until an input has clearly moved a probe."""
    lines: Lines
    memory: Annotated[int, Meta(ge=1, le=10**15)]
    """The number of samples to which the lines were fitted."""
    dither: Annotated[float, Meta(ge=0, le=1)]
    """In half ranges."""
    remark: str | None = None
    events: tuple[ControlEvent, ...] = ()
    """Those since the model before."""
    pushes: Pushes | None = None

    def pack(self) -> dict[str, Any]:
        """As JSON data, with its few small arrays in base 64."""
        packed: dict[str, Any] = msgspec.to_builtins(self, enc_hook=_pack)
        return packed

    @classmethod
    def unpack(
        cls, packed: Mapping[str, Any], probes: int, references: int, actuators: int
    ) -> Self:
        """Raises InputError unless it is a model of such a plant."""
        try:
            model = msgspec.convert(packed, cls, dec_hook=_unpack)
            model.check(probes, references, actuators)
        except (msgspec.ValidationError, InputError) as error:
            raise InputError(f"damaged control model: {error}") from error
        return model

    def check(self, probes: int, references: int, actuators: int) -> None:
        if not self.dynamics:
            return
        sensors = self.dynamics.check(probes, references, actuators)
        self.lines.check(sensors)
        if self.pushes:
            self.pushes.check(len(self.lines), sensors, actuators)

    def check_suits(self, settings: ControlSettings) -> None:
        """Raise InputError unless a regulator with these settings can run it."""
        if not self.dynamics:
            return
        if not ((law := self.dynamics.law) and self.pushes):
            raise InputError("the control model holds no law; its estimator is of an older release")
        found = len(law.yields), len(self.pushes.tones) - 1, bool(len(law.preview))
        if found != (settings.horizon, len(settings.reference), settings.forecast == "oracle"):
            raise InputError("the control model's law is for other settings")


class _PackedArray(msgspec.Struct):
    dtype: Literal["<f8", "<c16"]
    shape: Annotated[list[Annotated[int, Meta(ge=0, le=10**7)]], Meta(max_length=4)]
    data: bytes


def _pack(part: Array) -> dict[str, Any]:
    little = part.astype(part.dtype.newbyteorder("<"))
    return {"dtype": little.dtype.str, "shape": part.shape, "data": little.tobytes()}


def _unpack(_: type, data: object) -> Array:
    packed = msgspec.convert(data, _PackedArray)
    return np.frombuffer(packed.data, packed.dtype).reshape(packed.shape).copy()
