"""From what a user writes to a source."""

import os
import re
from pathlib import Path

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options
from streamcfsa.sources.audio import Audio
from streamcfsa.sources.growing_file import GrowingFile
from streamcfsa.sources.lsl import Lsl
from streamcfsa.sources.mqtt import PORTS, Mqtt
from streamcfsa.sources.pipe import Pipe
from streamcfsa.sources.serial_port import SerialPort
from streamcfsa.sources.source import Source

FORMS = "-, a file, serial:PORT, audio:, audio:NAME, mqtt://HOST/TOPIC or lsl:NAME"


def find_source(address: str, options: Options, baud: int | None = None) -> Source:
    """Nothing is opened yet."""
    kind, colon, rest = address.partition(":")
    kind = kind if colon else ""
    if baud and kind != "serial":
        raise InputError("--baud is for serial:PORT")
    if kind == "serial":
        return SerialPort(rest, baud, options)
    if kind == "audio":
        return Audio(rest, options)
    if kind == "lsl":
        return Lsl(rest, options)
    if kind in PORTS:
        return Mqtt(address, options)
    if address == "-":
        return Pipe(None, options)
    if os.path.isfile(address):  # noqa: PTH113 (it never raises)
        return GrowingFile(Path(address), options)
    if os.path.exists(address) and Path(address).is_fifo():  # noqa: PTH110
        return Pipe(Path(address), options)
    # An address of another kind may hold a password.
    shown = f"{kind}://…" if re.match(r"\w+://", address) else address
    raise InputError(f"{shown} is no source; give {FORMS}")
