"""A python-control or SciPy system as a plant for a loop of your own."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.plants.settings import LARGEST, Perturbations, PlantSettings
from streamcfsa.plants.systems.conversion import plant_keys
from streamcfsa.plants.systems.linear import LinearSystem
from streamcfsa.plants.systems.wiring import WiredSystem


class LinearPlant:
    """A linear system under periodic disturbances, sampled with a zero-order hold.

    With u the inputs, and w and v the sources at the system's inputs and at its outputs::

        x[k+1] = A x[k] + B (u[k] + w[k])
        y[k]   = C x[k] + D (u[k-1] + w[k]) + v[k]

    Parameters
    ----------
    system
        A transfer function or a state-space model of python-control or SciPy, continuous or
        discrete; or a continuous one as ``(numerator, denominator)`` or ``(A, B, C, D)``.
    dt
        Seconds between samples. A discrete system brings its own.
    sources
        The disturbances, each with the keys of a scenario's ``[[plant.sources]]``.
    inputs
        The system's inputs that `step` drives, by name or by number; by default, all.

    Examples
    --------
    >>> plant = LinearPlant(([1], [1, 1]), dt=0.5)  # 1 / (s + 1)
    >>> plant.step([1.0])
    >>> plant.observe().round(4)
    array([0.3935])
    """

    def __init__(
        self,
        system: Any,
        dt: float | None = None,
        sources: Sequence[Mapping[str, Any]] = (),
        inputs: Sequence[int | str] | None = None,
    ) -> None:
        keys = plant_keys(system, dt)
        bare = _settings(keys)
        assert bare.linear
        model = LinearSystem(bare.linear, bare.dt)
        driven = range(len(model.inputs)) if inputs is None else inputs
        keys["sources"] = [dict(source) for source in sources]
        keys["actuators"] = [{"input": at, "lower": -LARGEST, "upper": LARGEST} for at in driven]
        keys["probes"] = [{"channel": 0}] * bool(driven)
        self._wired = WiredSystem(model, _settings(keys), Perturbations(), seed=0, signals={})
        self._driven = len(driven)
        self.dt, self.names = bare.dt, model.outputs

    def observe(self) -> Array:
        """Measure the plant.

        Returns
        -------
        ndarray
            The present outputs, y[k].
        """
        return self._wired.observe()

    def step(self, inputs: ArrayLike | None = None) -> None:
        """Advance by one sample.

        Parameters
        ----------
        inputs
            u[k], one value for each driven input; by default, zeros.
        """
        values = np.zeros(self._driven) if inputs is None else np.ravel(inputs)
        if len(values) != self._driven or not np.isfinite(values).all():
            raise InputError(f"step takes {self._driven} finite inputs, not {inputs!r}")
        self._wired.step(values)


def _settings(keys: dict[str, Any]) -> PlantSettings:
    try:
        plain = msgspec.to_builtins(keys, enc_hook=lambda value: np.asarray(value).tolist())
        return msgspec.convert(plain, PlantSettings)
    except msgspec.ValidationError as error:
        raise InputError(str(error).replace("`$.", "`")) from None
