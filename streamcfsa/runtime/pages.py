"""Memory for wide states. A fresh page costs several times as much as copying one."""

import mmap
import sys
from contextlib import suppress

import numpy as np

from streamcfsa.model.arrays import Array

# More than the temporary arrays of a fit, or the states that a node has in hand, at 10001 channels.
KEPT_BYTES = 16 * 2**20
PAGE_VALUES = mmap.PAGESIZE // 8
_POPULATE_WRITE = 23


def keep_freed() -> None:
    """Once it has freed so large a block, glibc stops returning smaller ones to the system."""
    np.empty(KEPT_BYTES, np.uint8)


def untouched(rows: int, width: int) -> Array:
    """An array whose rows take memory only once they are written."""
    keep_freed()
    if width < PAGE_VALUES:
        return np.empty((rows, width))
    # NumPy would ask for huge pages, whose first touch can stall for milliseconds.
    return np.ndarray(
        (rows, width), buffer=mmap.mmap(-1, 8 * rows * width, access=mmap.ACCESS_COPY)
    )


def touch(rows: Array, row: int) -> None:
    """Have Linux supply an untouched row's pages in one call, at half the cost of a fault each."""
    if isinstance(pages := rows.base, mmap.mmap) and sys.platform == "linux":
        start, size = row * rows.strides[0], rows.strides[0]
        with suppress(OSError, ValueError):
            pages.madvise(_POPULATE_WRITE, start - start % mmap.PAGESIZE, size + mmap.PAGESIZE)
