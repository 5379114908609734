"""Sound other than WAV, through libsndfile: FLAC, AIFF and Ogg."""

from typing import IO

import numpy as np
import soundfile

from streamcfsa.files.options import Options
from streamcfsa.files.sheet import Sheet

# A file that was cut short loses at most this many of its whole frames.
BLOCK_FRAMES = 4096


def read_sound(file: IO[bytes], options: Options) -> Sheet:
    blocks, notes = [], ["scaled to ±1"]
    # Block by block, since a recorder that was stopped leaves the length unknown or wrong.
    with soundfile.SoundFile(file) as sound:
        try:
            while len(block := sound.read(BLOCK_FRAMES, always_2d=True)):
                blocks.append(block)
                options.check_size(len(blocks) * blocks[0].nbytes, "its array")
        except soundfile.LibsndfileError:
            if not blocks:
                raise
            notes.append(f"cut short or damaged: kept its first {sum(map(len, blocks))} frames")
        values = np.concatenate(blocks) if blocks else np.empty((0, sound.channels))
        return Sheet(values, notes, dt=1 / sound.samplerate, is_oriented=True, only_channels=True)
