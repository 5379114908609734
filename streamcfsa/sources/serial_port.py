"""A serial port that sends lines, such as those that Arduino's plotter takes."""

import time

from streamcfsa.files.options import Options, listing
from streamcfsa.sources.source import GATHER_SECONDS, POLL_SECONDS, Reading, Unreachable, library
from streamcfsa.sources.text.stream import TextSource

# That of Arduino's own examples.
DEFAULT_BAUD = 9600


class SerialPort(TextSource):
    def __init__(self, port: str, baud: int | None, options: Options) -> None:
        self._port, self._baud = port, baud or DEFAULT_BAUD
        super().__init__(f"serial:{port}", options)
        self.hint = f"the port is read at {self._baud} baud, which --baud changes"
        self._serial = library("serial", "serial:")

    def read(self) -> Reading:
        try:
            with self._serial.Serial(self._port, self._baud, timeout=POLL_SECONDS) as port:
                while True:
                    yield None
                    yield from self._text.feed(port.read(port.in_waiting or 1))
                    time.sleep(0 if port.in_waiting > 1024 else GATHER_SECONDS)
        except (OSError, OverflowError) as error:
            raise Unreachable(self._cure(error)) from None

    def _cure(self, error: Exception) -> str:
        if "denied" in str(error):
            return "permission is denied; close other programs on it, or join the group dialout"
        ports = [port.device for port in library("serial.tools.list_ports", "serial:").comports()]
        choice = f"choose from {listing(ports)}" if ports else "no serial port is plugged in"
        return f"cannot open it ({error}); {choice}"
