"""Reads the files that a scenario's plant names: measured paths, and recorded sources."""

import math
import re

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.plants.settings import PlantSettings

# Sample rates agree if they are this close, which allows for a `dt` of four digits.
SAME_RATE = 1e-3


def read_signals(plant: PlantSettings) -> dict[str, Array]:
    """Each as (samples, columns), under its key."""
    signals = {}
    for key, named in plant.files.items():
        try:
            signals[key] = _read(named, plant.dt)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return signals


def _read(named: str, dt: float) -> Array:
    from streamcfsa.files.reader import read_table

    parts = re.fullmatch(r"(.+\.\w+):([^:/\\]+|/[^:\\]+)", named)
    path, variable = parts.groups() if parts else (named, None)
    try:
        table = read_table(path, variable=variable)
        # The reader would take the last of three axes for time, where that is a format's custom.
        if is_cube := "flattened" in table.assumed:
            table = read_table(path, variable=variable, layout="columns")
    except InputError as error:
        cure = "name one after the file, as in FILE:NAME"
        raise InputError(str(error).replace("choose with --variable", cure)) from None
    samples = table.samples
    if is_cube and len(samples) ** 2 < samples.shape[1]:
        raise InputError(f"{named} needs its lags first, as (lags, sensors, actuators)")
    if np.iscomplexobj(samples):
        raise InputError(f"{named} is complex; give the samples in time, not a spectrum")
    if len(bad := np.argwhere(~np.isfinite(samples))):
        raise InputError(f"{named}: sample {bad[0, 0]} of column {bad[0, 1]} is not a number")
    if not samples.any():
        raise InputError(f"{named} is all zeros")
    if table.dt and not math.isclose(table.dt, dt, rel_tol=SAME_RATE):
        raise InputError(
            f"{named} has {1 / table.dt:g} samples a second, but the plant has {1 / dt:g}; "
            f"set plant.dt = {table.dt:.10g}, or resample the file"
        )
    return samples.astype(float)
