"""Reads the files that a scenario names: measured paths, recorded sources, and targets."""

import math
import re
from pathlib import Path

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.plants.schedule import Schedule, TargetSettings
from streamcfsa.plants.settings import LARGEST, PlantSettings

# In samples: a row that is this little later than a sample is for that sample.
SAME_TIME = 1e-3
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


def read_schedule(target: TargetSettings, probes: int, dt: float | None) -> Schedule:
    from streamcfsa.files.breakpoints import read_breakpoints

    try:
        moments, rows, are_seconds = read_breakpoints(path := Path(target.file or ""), probes)
        if are_seconds and not dt:
            raise InputError(f"{path} has times, but the plant has no dt")
        if max(abs(rows).max(), moments[-1]) > LARGEST:
            raise InputError(f"{path} needs finite values, of at most {LARGEST:g}")
        samples = moments / dt if are_seconds and dt else moments
        if 0 < np.ptp(samples) < 1 - SAME_TIME:
            raise InputError(f"{path} lasts less than a sample; name its unit, as in 'time (h)'")
    except InputError as error:
        raise InputError(f"target.file: {error}") from None
    return Schedule.of_rows(np.ceil(samples - SAME_TIME), rows, target.preview)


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
