"""The file in which a controller is saved.

It holds what happened and what was concluded, and none of the learner's workings. So a later
release can go on from it with methods of its own.
"""

import os
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from streamcfsa.control.law import check_array
from streamcfsa.control.learning.memory import Memory
from streamcfsa.control.model import ControlEvent, ControlModel, Count
from streamcfsa.control.sample import target_rows
from streamcfsa.control.settings import ControlSettings, Limits
from streamcfsa.errors import InputError
from streamcfsa.model.archive import read_archive, write_archive
from streamcfsa.model.arrays import Array
from streamcfsa.runtime.packing import pack, unpack

KIND, FORMAT_VERSION = "Controller", 1
# Far more than any dense model could cover.
MOST_SENSORS = 4096


class Saved(msgspec.Struct, frozen=True, eq=False):
    limits: tuple[tuple[float, float, float | None, float], ...]
    """Lower, upper, slew and safe. JSON has no infinity, so no slew limit is None."""
    settings: ControlSettings
    seed: Annotated[int, Meta(ge=0)]
    samples: Count
    events: tuple[ControlEvent, ...]
    response: dict[str, Array]
    """The arrays of the response that it was given, if any."""
    probes: Annotated[int, Meta(ge=0, le=MOST_SENSORS)] = 0
    """0 if it was saved before its first step. Then nothing follows."""
    references: Annotated[int, Meta(ge=0, le=MOST_SENSORS)] = 0
    last: Array | None = None
    """The input that was decided last."""
    target: Array | None = None
    model: ControlModel | None = None
    memory: Memory | None = None

    def actuators(self) -> list[Limits]:
        return [Limits(low, high, slew or np.inf, safe) for low, high, slew, safe in self.limits]

    def check(self) -> None:
        count = len(self.actuators())
        if not self.probes:
            return
        if self.last is None or self.memory is None:
            raise InputError("a part is missing")
        self.settings.check_loop(self.probes, count)
        check_array(self.last, (count,))
        self.memory.check(self.probes, self.references, count, self.samples)
        if self.target is not None:
            check_array(self.target, (-1, self.probes))
            target_rows(self.target, self.probes)
        if self.model:
            self.model.check(self.probes, self.references, count)
            self.model.check_suits(self.settings)


def write_controller(path: str | os.PathLike[str], saved: Saved) -> None:
    # By way of JSON, which writes null for an infinity.
    meta = msgspec.json.decode(msgspec.json.encode(pack(saved, inline=True)[0]))
    write_archive(path, KIND, FORMAT_VERSION, meta, {})


def read_controller(path: str | os.PathLike[str]) -> Saved:
    _, meta, _ = read_archive(path, KIND, FORMAT_VERSION)
    try:
        saved = unpack(Saved, meta, {}, what="")
        saved.check()
    except InputError as error:
        raise damaged(path, error) from error
    return saved


def damaged(path: str | os.PathLike[str], error: Exception) -> InputError:
    return InputError(f"{path}: a damaged {KIND} ({error}); give a file that save() wrote")
