"""What the estimator publishes: its status and its model."""

from collections.abc import Mapping
from typing import Any, Self

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.model.cfsa import CFSA
from streamcfsa.online.coordinates import Scaled
from streamcfsa.online.cycle import read
from streamcfsa.online.history import MOST_ROWS
from streamcfsa.online.model import Model, is_sound
from streamcfsa.online.packing import pack, unpack
from streamcfsa.online.status import Event, Status


class Fit(msgspec.Struct, frozen=True):
    version: int
    samples: int
    """The length of the stream when it was published."""
    channels: int
    is_complex: bool
    status: Status
    events: tuple[Event, ...]
    """Those since the fit before."""
    model: Model | None

    def cfsa(self) -> CFSA | None:
        """The cycle as round(period) states, turned so that state(samples) is the next sample."""
        if self.model is None or self.status.state != "locked" or not self.status.period:
            return None
        count, model = round(self.status.period), self.model
        next_phase = model.clock.phases(self.samples, np.zeros(1, np.intp))
        states = read(model.cycle, next_phase + (np.arange(count) - self.samples % count) / count)
        kind = complex if self.is_complex else float
        if isinstance(model.coordinates, Scaled):
            return CFSA(model.coordinates.decode(states).view(kind), 0)
        basis, offset = model.coordinates.basis, model.coordinates.offset
        return CFSA(states, 0, np.ascontiguousarray(basis).view(kind), offset.view(kind))

    def pack(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return pack(self)

    @classmethod
    def unpack(cls, meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        fit = unpack(cls, meta, arrays)
        fit.check()
        return fit

    def check(self) -> None:
        """Raise InputError unless a forecaster can use this."""
        sound = self.channels > 0 and 1 <= (self.status.period or 1) <= MOST_ROWS
        if model := self.model:
            width = self.channels * (1 + self.is_complex)
            sound &= 0 < model.samples <= self.samples and is_sound(model, width)
        if not sound:
            raise InputError("damaged model: its parts do not fit together")
