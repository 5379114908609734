"""What the slow half of the controller publishes, and the fast half evaluates."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import msgspec
from msgspec import Meta

from streamcfsa.control.arx import Arx
from streamcfsa.control.characteristic import Characteristic
from streamcfsa.control.law import Law, Pushes, check_array
from streamcfsa.control.response import Response
from streamcfsa.control.settings import ControlSettings, Limits, limit_arrays
from streamcfsa.control.spectrum import Lines
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.runtime.packing import pack, unpack

Count = Annotated[int, Meta(ge=0, le=10**15)]

# In half ranges: the dither before there is a model. Several actuators share it.
OPENING = 0.05
# The open loop's loudness is its highest power over each of so many samples.
LOUDNESS_SPANS = (24, 192)


class ControlEvent(msgspec.Struct, frozen=True):
    """docs/control.md lists the kinds."""

    kind: Literal[
        "relearning", "relearned", "confirmed", "harm", "resumed", "fault", "restored",
        "limited", "exceeded", "released",
    ]  # fmt: skip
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
    """How far from the `centre` so young a model may plan the inputs."""
    sensors: tuple[Count, ...] = ()
    """Those that it covers, in rising order. The reference sensors count on from the probes."""
    law: Law | None = None
    loudness: Array | None = None
    """(spans, probes covered): the error's, at the safe input, if that can be told."""
    settling: Count = 0
    """The samples until an input has died away; 0 if the plant must not be left to itself."""
    deviations: Array | None = None
    """(frequencies from 0 to π, sensors): the standard error of a gain to each sensor."""
    weights: Array | None = None
    """What the law multiplies each covered probe's error by."""
    noise: Array | None = None
    """The rms of each sensor's innovations."""
    plant: Arx | None = None
    """A process by itself. Then `arx` follows its drift too, and the law has integral action."""
    characteristic: Characteristic | None = None
    """If there is one, the models and the law are of its flows, and not of the inputs."""

    def response(
        self, probes: int, limits: Sequence[Limits], length: int | None, point: Array | None = None
    ) -> Response:
        """In the user's units, and linear about the operating `point`."""
        lower, upper, _, safe = limit_arrays(limits)
        half_ranges = (upper - lower) / 2
        arx = (self.plant or self.arx).of_sensors(self.sensors, range(probes))
        gains = 1 / half_ranges
        if self.characteristic and point is not None:
            gains *= self.characteristic.slopes((point[probes:] - safe) / half_ranges)
        return Response.of_model(Arx(arx.a, arx.b * gains), length, point, bool(self.plant))

    def check(self, probes: int, references: int, actuators: int) -> tuple[int, int]:
        """Returns the numbers of sensors and of probes that it covers."""
        sensors = self.sensors if self.law else tuple(range(probes))
        covered = sum(sensor < probes for sensor in sensors)
        if not covered or list(sensors) != sorted(set(sensors) & set(range(probes + references))):
            raise InputError("it is of other sensors")
        self.arx.check(len(sensors), actuators)
        if self.plant:
            self.plant.check(len(sensors), actuators)
        if self.characteristic:
            self.characteristic.check(actuators)
        if self.law:
            self.law.check(len(sensors), covered, actuators)
        for part, shape in (
            (self.loudness, (len(LOUDNESS_SPANS), covered)),
            (self.deviations, (-1, len(sensors))),
            (self.weights, (covered,)),
            (self.noise, (len(sensors),)),
        ):
            if part is not None:
                check_array(part, shape)
        return len(sensors), covered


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
    centre: Array | None = None
    """The inputs about which to dither while it does not control, if those are to change."""
    operating_point: Array | None = None
    """As in a `Response`."""

    def pack(self) -> dict[str, Any]:
        """As JSON data, with its few small arrays in base 64."""
        return pack(self, inline=True)[0]

    @classmethod
    def unpack(
        cls, packed: Mapping[str, Any], probes: int, references: int, actuators: int
    ) -> Self:
        """Raises InputError unless it is a model of such a plant."""
        try:
            model = unpack(cls, packed, {}, what="")
            model.check(probes, references, actuators)
        except InputError as error:
            raise InputError(f"damaged control model: {error}") from error
        return model

    def check(self, probes: int, references: int, actuators: int) -> None:
        if self.centre is not None:
            check_array(self.centre, (actuators,))
        if self.operating_point is not None:
            check_array(self.operating_point, (probes + actuators,))
        if not self.dynamics:
            return
        sensors, covered = self.dynamics.check(probes, references, actuators)
        self.lines.check(sensors)
        if self.pushes:
            self.pushes.check(len(self.lines), sensors, covered, actuators)

    def check_suits(self, settings: ControlSettings) -> None:
        """Raise InputError unless a regulator with these settings can run it."""
        if not self.dynamics:
            return
        if not ((law := self.dynamics.law) and self.pushes):
            raise InputError("the control model holds no law; its estimator is of an older release")
        found = len(law.yields), len(self.pushes.tones) - 1, bool(len(law.preview))
        if found != (settings.horizon, len(settings.reference), settings.forecast == "oracle"):
            raise InputError("the control model's law is for other settings")
