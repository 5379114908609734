"""A model of the plant, with what the evidence says of it."""

from typing import NamedTuple, Self

import numpy as np

from streamcfsa.control.arx import Arx
from streamcfsa.control.learning.uncertainty import Uncertainty
from streamcfsa.model.arrays import Array

# Below this relative variance, and from so many rows, what a model says of its poles is believed.
SURE_DOUBT, FEW_ROWS = 0.01, 320


class Estimate(NamedTuple):
    arx: Arx
    noise: Array
    """The variance of each sensor's innovations."""
    uncertainty: Uncertainty | None = None
    freedom: float = 0.0
    """The effective number of parameters for each sensor."""
    rows: float = 0.0
    clarity: float = 0.0
    """The F ratio of what the inputs explain at the probes."""
    doubt: float = 0.0
    """The variance of the inputs' weights over their energy."""
    bare: Arx | None = None
    """If the plant is known as impulse responses: those, without the disturbance's colour."""
    foreseeable: float = 0.0
    """The share of the broadband disturbance's power that its past foretells."""

    @classmethod
    def told(cls, arx: Arx) -> Self:
        return cls(arx, np.zeros(arx.b.shape[1]))

    @property
    def is_sure(self) -> bool:
        return self.doubt < SURE_DOUBT and self.rows >= FEW_ROWS

    def uncoloured(self) -> "Estimate":
        """With no model of the broadband disturbance. A plant that needs its poles keeps them."""
        if self.bare:
            return self._replace(arx=self.bare)
        if not self.arx.settles():
            return self
        return self._replace(arx=self.arx.without_poles(), uncertainty=None)
