"""The checks that inputs known in advance pass on their way in."""

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

# With more, an autoregression would have too few lags left for each.
MOST_INPUTS = 64


def checked_inputs(given: ArrayLike | None, rows: int, count: int | None) -> Array | None:
    """As (rows, inputs). `count` is how many the stream has, or None before its first sample."""
    if given is None:
        if count and rows:
            raise InputError(f"the inputs are missing: this stream has {count} for each sample")
        return None
    inputs = _table(given, rows, count)
    if len(inputs) != rows:
        raise InputError(f"the inputs have {len(inputs)} rows, for {rows} samples")
    return inputs if inputs.size else None


def checked_plan(given: ArrayLike | None, horizon: int, count: int | None) -> Array | None:
    """The inputs of the coming samples. Rows beyond the horizon are passed over."""
    if given is None:
        if count and horizon:
            raise InputError(f"the inputs are missing: give those to come, as ({horizon}, {count})")
        return None
    inputs = _table(given, horizon, count)[:horizon]
    if len(inputs) < horizon:
        raise InputError(f"the inputs are too short: {len(inputs)} rows for a horizon of {horizon}")
    if len(unknown := np.argwhere(np.isnan(inputs))):
        row, column = unknown[0]
        raise InputError(f"input {column} is missing {row + 1} ahead; those to come must be known")
    return inputs if inputs.size else None


def part(inputs: Array | None, start: int, stop: int | None) -> Array | None:
    return None if inputs is None else inputs[start:stop]


def _table(given: ArrayLike, rows: int, count: int | None) -> Array:
    try:
        inputs = np.asanyarray(given)
    except (ValueError, TypeError) as error:
        raise InputError("the inputs must be a (time, inputs) array of numbers") from error
    if inputs.dtype.kind not in "biuf":
        raise InputError(f"the inputs must be real numbers, not {inputs.dtype}")
    inputs = np.array(np.ma.filled(inputs.astype(float), np.nan), order="C")
    if inputs.ndim < 2:
        inputs = inputs.reshape((1, -1) if rows == 1 and count != 1 else (-1, 1))
    if inputs.ndim > 2:
        raise InputError(f"the inputs must be (time, inputs), not {inputs.shape}")
    if count is not None and inputs.shape[1] != count:
        had = count or "had none from its first sample on"
        raise InputError(f"{inputs.shape[1]} inputs were given for a sample; the stream has {had}")
    if inputs.shape[1] > MOST_INPUTS:
        raise InputError(f"a stream can have up to {MOST_INPUTS} inputs, not {inputs.shape[1]}")
    if np.isinf(inputs).any():
        raise InputError("an input is infinite; give NaN for one that is missing in the past")
    return inputs
