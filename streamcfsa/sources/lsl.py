"""A stream of the Lab Streaming Layer, by its name."""

from typing import Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options, listing, select
from streamcfsa.sources.gaps import Gaps
from streamcfsa.sources.source import POLL_SECONDS, About, Reading, Source, Unreachable, library

# The search for a stream is short, so that Ctrl-C is heard, and is made this many times at first.
SEARCH_SECONDS, SEARCHES = 1.0, 5
# Outlets stamp whole chunks when they push them, so only a longer pause shows lost samples.
JITTER_SECONDS = 0.5
# What the library may hold for us, and what is taken at once.
BUFFER_SECONDS, CHUNK_VALUES = 30, 2**16


class Lsl(Source):
    def __init__(self, stream: str, options: Options) -> None:
        self.name, self._stream, self._options = f"lsl:{stream}", stream, options
        self._names: list[str] = []
        try:
            self._lsl = library("pylsl", "lsl:")
        except RuntimeError:
            raise InputError(
                "lsl: needs the liblsl library; install it from conda-forge, or name its file in "
                "PYLSL_LIB"
            ) from None

    def read(self) -> Reading:
        inlet = self._lsl.StreamInlet(self._find(), BUFFER_SECONDS, recover=False)
        try:
            info = inlet.info(SEARCHES * SEARCH_SECONDS)
            inlet.open_stream(SEARCHES * SEARCH_SECONDS)
            names, units = _channels(info)
            chosen = list(range(len(names)))
            if self._options.channels is not None:
                chosen = select(self._options.channels, names, "--channels")
            step = 1 / info.nominal_srate() if info.nominal_srate() > 0 else None
            if not self._names:
                self._names, dt = names, self._options.dt or step
                note = f"{len(chosen)} of its {len(names)} channels"
                note += f", step {dt:.6g} s" if dt else ", no time"
                kept = tuple(names[c] for c in chosen), tuple(units[c] for c in chosen)
                yield About(*kept, dt, note)
            elif len(names) != len(self._names):
                raise InputError(f"it came back with {len(names)} channels, not {len(self._names)}")
            yield from self._pull(inlet, chosen, step, CHUNK_VALUES // len(names) + 1)
        except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
            raise Unreachable("its outlet has gone") from None
        finally:
            inlet.close_stream()

    def _find(self) -> Any:
        for _ in range(1 if self._names else SEARCHES):
            found = self._lsl.resolve_streams(SEARCH_SECONDS)
            for info in (info for info in found if info.name() == self._stream):
                if info.channel_format() == self._lsl.cf_string:
                    raise InputError("it holds text, such as markers; name a stream of numbers")
                return info
        others = f"choose from {listing([info.name() for info in found])}"
        raise Unreachable(f"there is no such stream; {others if found else 'start its outlet'}")

    def _pull(self, inlet: Any, chosen: list[int], step: float | None, most: int) -> Reading:
        gaps, last = Gaps(step, max(step / 2, JITTER_SECONDS)) if step else None, np.nan
        while True:
            yield None
            chunk, stamps = inlet.pull_chunk(POLL_SECONDS, most)
            if len(stamps):
                rows, steps = np.array(chunk, float)[:, chosen], np.diff(stamps, prepend=last)
                rows[np.isinf(rows)], last = np.nan, stamps[-1]
                yield from gaps.place(rows, steps) if gaps else [rows]


def _channels(info: Any) -> tuple[list[str], list[str]]:
    names, units, channel = [], [], info.desc().child("channels").child("channel")
    for number in range(info.channel_count()):
        names.append(channel.child_value("label") or str(number))
        units.append(channel.child_value("unit"))
        channel = channel.next_sibling()
    return names, units
