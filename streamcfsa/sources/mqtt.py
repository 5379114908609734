"""An MQTT topic whose messages are numbers, lines of them, or JSON."""

import json
import os
import time
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options
from streamcfsa.sources.source import GATHER_SECONDS, POLL_SECONDS, Reading, Unreachable, library
from streamcfsa.sources.text.stream import TextSource

USER, PASSWORD = "STREAMCFSA_MQTT_USER", "STREAMCFSA_MQTT_PASSWORD"
PORTS = {"mqtt": 1883, "mqtts": 8883}
# A broker that does not answer for this long has gone.
PATIENCE_SECONDS = 10


class Mqtt(TextSource):
    def __init__(self, address: str, options: Options) -> None:
        scheme, _, rest = address.partition("://")
        # A password may hold a slash, so any colon before an @ may begin one.
        if ":" in rest.rpartition("@")[0]:
            raise InputError(
                f"others can read a password in a command, so put it in {PASSWORD}; "
                "in a topic, write @ as %40"
            )
        broker, _, topic = rest.partition("/")
        self._topic = topic.replace("%40", "@")
        try:
            parts = urlsplit(f"//{broker}")
            self._broker = parts.hostname, parts.port or PORTS[scheme]
        except ValueError:
            self._topic = ""
        if not (self._topic and self._broker[0]):
            raise InputError(f"write {scheme}://HOST/TOPIC or {scheme}://HOST:PORT/TOPIC")
        super().__init__(f"{scheme}://{broker.rpartition('@')[2]}/{self._topic}", options)
        self._user = unquote(parts.username or "") or os.environ.get(USER)
        self._is_secure, self._paho = scheme == "mqtts", library("paho.mqtt.client", "mqtt://")

    def read(self) -> Reading:
        client = self._paho.Client(self._paho.CallbackAPIVersion.VERSION2)
        answers: list[Any] = []
        messages: list[Any] = []
        client.on_connect = lambda *given: answers.append(given[3])
        client.on_subscribe = lambda *given: answers.extend(given[3])
        client.on_message = lambda *given: messages.append(given[2])
        if self._user:
            client.username_pw_set(self._user, os.environ.get(PASSWORD))
        if self._is_secure:
            client.tls_set()
        try:
            client.connect(*self._broker, keepalive=PATIENCE_SECONDS)
            self._await(client, answers, 1)
            try:
                client.subscribe(self._topic)
            except ValueError:
                raise InputError("that is no topic; # may stand only last, and + alone") from None
            self._await(client, answers, 2)
            while True:
                yield None
                is_up, until = not client.loop(POLL_SECONDS), time.monotonic() + GATHER_SECONDS
                while is_up and time.monotonic() < until:
                    is_up = not client.loop(GATHER_SECONDS)
                # A retained message is from some earlier time.
                lines = [self._line(message) for message in messages if not message.retain]
                yield from self._text.feed(b"".join(lines))
                messages.clear()
                if not is_up:
                    raise Unreachable("the broker hung up")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise Unreachable(f"no broker answers ({cause}); check its host and port") from None
        finally:
            with suppress(OSError):
                client.disconnect()

    def _await(self, client: Any, answers: list[Any], count: int) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while len(answers) < count and time.monotonic() < deadline:
            if client.loop(POLL_SECONDS):
                break
        if len(answers) < count:
            raise Unreachable("what listens there does not answer as a broker; check the port")
        if answers[-1].is_failure:
            raise Unreachable(f"the broker refuses ({answers[-1]}); set {USER} and {PASSWORD}")

    def _line(self, message: Any) -> bytes:
        payload: bytes = message.payload.strip()
        if payload.startswith((b"{", b"[")):
            payload = payload.replace(b"\n", b" ").replace(b"\r", b" ")
        if {"+", "#"} & set(self._topic.split("/")):
            # Each topic is then a channel of its own.
            payload = b"{%b: %b}" % (json.dumps(message.topic).encode(), payload)
        return payload + b"\n"
