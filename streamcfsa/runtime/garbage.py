"""Keeps Python's collector from passing over the libraries' objects, of which there are many."""

import atexit
import gc

# Enough new objects between passes that the imports need only a few.
STARTING_THRESHOLD = 200_000
_USUAL_THRESHOLDS = gc.get_threshold()


def defer_garbage() -> None:
    """For a process of our own, whose start and end the passes would slow by a fifth."""
    gc.set_threshold(STARTING_THRESHOLD)
    atexit.register(gc.freeze)


def settle_garbage() -> None:
    """Put all that exists beyond the collector's reach, so that no later pass takes long.

    A pass over the libraries' objects would stall a node for tens of milliseconds.
    """
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    gc.set_threshold(*_USUAL_THRESHOLDS)
