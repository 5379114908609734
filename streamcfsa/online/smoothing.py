"""Denoises a field's modes across neighbouring channels, as far as they prove to be smooth."""

import math

import numpy as np
from scipy import fft

from streamcfsa.model.arrays import Array

# Spatial frequencies are judged in bands of this many.
BAND = 64
# What smoothing removes from one channel is put back if it exceeds this many standard errors.
LOCAL_ERRORS = 4.5
# Channels are equally noisy if their measured noise spreads by no more than this share.
EVEN_NOISE = 0.15


def smoothed(modes: Array, errors: Array, noise: Array) -> Array:
    """Wiener's filter along each (channels,) mode; unordered channels pass unchanged.

    A mode's standard error in a channel is its entry in `errors` times that channel's `noise`.
    """
    width = modes.shape[1]
    if width < 4 * BAND or not 0 < noise.std() < EVEN_NOISE * noise.mean():
        return modes
    errors = errors[:, None] * math.sqrt(np.mean(noise**2))
    size = BAND * fft.next_fast_len(math.ceil(width / BAND), real=True)
    padded = np.pad(modes / errors, ((0, 0), (0, size - width)), "reflect")
    bands = fft.dct(padded, norm="ortho").reshape(len(modes), -1, BAND)
    power = np.mean(bands**2, axis=2, keepdims=True)
    bands *= 1 / np.maximum(power, 1)
    removed = fft.idct(bands.reshape(len(modes), size), norm="ortho")[:, :width]
    cleaned: Array = modes - errors * removed * (abs(removed) < LOCAL_ERRORS)
    return cleaned
