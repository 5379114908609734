"""A sound card's input, through PortAudio."""

import time
from typing import Any

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options, listing, select
from streamcfsa.sources.source import (
    GATHER_SECONDS,
    About,
    Gap,
    Reading,
    Source,
    Unreachable,
    library,
)

# The driver's own buffer bridges a pause of this long in our reading.
BUFFER_SECONDS = 0.5
# A device that gives nothing for this long has been unplugged.
DEAD_SECONDS = 3.0


class Audio(Source):
    def __init__(self, device: str, options: Options) -> None:
        self.name, self._options = f"audio:{device or 'default'}", options
        self._device = int(device) if device.isdecimal() else device or None
        self._about: About | None = None
        try:
            self._sound = library("sounddevice", "audio:")
        except OSError:
            raise InputError(
                "audio: needs the PortAudio library; on Debian or Ubuntu, install libportaudio2"
            ) from None

    def read(self) -> Reading:
        sound, dt = self._sound, self._options.dt
        try:
            device = sound.query_devices(self._device, "input")
            inputs = [str(number) for number in range(device["max_input_channels"])]
            chosen = select(self._options.channels or "0", inputs, "--channels")
            rate = round(1 / dt) if dt else device["default_samplerate"]
            settings = {"channels": max(chosen) + 1, "dtype": "float32", "latency": BUFFER_SECONDS}
            with sound.InputStream(rate, device=self._device, **settings) as stream:
                if not self._about:
                    note = f"{device['name']}, at {stream.samplerate:g} samples a second"
                    names = tuple(inputs[channel] for channel in chosen)
                    self._about = About(names, ("full scale",), 1 / stream.samplerate, note)
                    yield self._about
                yield from self._listen(stream, chosen)
        except InputError:
            raise
        except (sound.PortAudioError, ValueError) as error:
            inputs = [each["name"] for each in sound.query_devices() if each["max_input_channels"]]
            cure = f"choose from {listing(inputs)}" if inputs else "plug in a microphone"
            raise Unreachable(f"cannot listen ({str(error).splitlines()[0]}); {cure}") from None

    def _listen(self, stream: Any, chosen: list[int]) -> Reading:
        heard = time.monotonic()
        while time.monotonic() - heard < DEAD_SECONDS:
            time.sleep(2 * GATHER_SECONDS)
            yield None
            if count := stream.read_available:
                block, has_overflowed = stream.read(count)
                yield from [Gap(1)] if has_overflowed else ()
                yield block[:, chosen].astype(float)
                heard = time.monotonic()
        raise Unreachable("it gives no sound")
