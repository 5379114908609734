"""Telling a state that has run away from one that is only large."""

import numpy as np

from streamcfsa.model.arrays import Array

# Beyond this, sums of squares overflow.
DIVERGED = 1e140


def runaway(values: Array) -> str | None:
    """Such as "channel 3 reached 1e+200", for a state or for rows of them. NaN is only missing."""
    # One product, which raises no warning, clears nearly every state.
    if abs(np.vdot(values, values)) < DIVERGED**2:
        return None
    places = np.argwhere(np.abs(values) > DIVERGED)
    if not len(places):
        return None
    size = float(np.abs(values[tuple(places[0])]))
    return f"channel {places[0, -1]} " + (
        f"reached {size:.3g}" if size < np.inf else "became infinite"
    )
