"""Each kind of source against the real thing, on this machine alone."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from streamcfsa import InputError
from streamcfsa.sources import mqtt
from streamcfsa.sources.inbox import Inbox, Skipped
from streamcfsa.sources.source import About, Garbled, Source
from streamcfsa.sources.text import stream as text_stream
from tests.loop import PATIENCE, free_port, streamcfsa, summary_of, wait_until
from tests.sources.listening import Listener

HEAD = [[n % 7, n % 3] for n in range(5, 25)]


@pytest.fixture(autouse=True)
def begin_at_once(monkeypatch):
    monkeypatch.setattr(text_stream, "HEAD_SECONDS", 0.0)


def as_lines(rows, form="{},{}\n"):
    return "".join(form.format(*row) for row in rows)


def refusal(address, **options):
    with pytest.raises(InputError) as refused, Listener(address, **options) as listener:
        listener.until(lambda: False)
    return str(refused.value)


def test_a_file_is_followed_as_it_grows_is_truncated_and_is_rotated(tmp_path):
    (path := tmp_path / "log.csv").write_text(f"a,b\n{as_lines(HEAD)}10,")
    with Listener(path) as listener, path.open("a", buffering=1) as file:
        listener.until(lambda: listener.rows == HEAD)
        file.write("11\n12,1")
        file.flush()
        listener.until_row([10, 11])
        longer = [[20, n] for n in range(40)]
        path.write_text(f"a,b\n{as_lines(longer)}")
        listener.until_row(longer[-1])
        path.rename(tmp_path / "log.1")
        file.write("30,31\n")
        path.write_text("a,b\n40,41\n")
        listener.until_row([40, 41])
    assert listener.rows == [*HEAD, [10, 11], *longer, [30, 31], [40, 41]]
    assert [piece.text for piece in listener.of(Garbled)] == ["'12,1' is half a line"]


def test_what_is_no_source_gets_the_cure(tmp_path, monkeypatch):
    (tmp_path / "sound.wav").write_bytes(b"RIFF\0\0\0\1WAVE")
    assert "use `replay`" in refusal(tmp_path / "sound.wav")
    assert "give -, a file, serial:PORT" in refusal(tmp_path / "absent")
    assert "cannot open it" in refusal(f"serial:{tmp_path}/absent")
    assert "no broker answers" in refusal(f"mqtt://127.0.0.1:{free_port()}/topic")
    assert "mqtt://HOST/TOPIC" in refusal("mqtt://127.0.0.1")
    for address in (
        "mqtt://me:secret@127.0.0.1/t",
        "mqtt://me:1/secret@127.0.0.1/t",
        "x://me:secret@y",
    ):
        assert "secret" not in refusal(address)
    for module, address in {
        "serial": "serial:x",
        "sounddevice": "audio:",
        "pylsl": "lsl:x",
    }.items():
        monkeypatch.setitem(sys.modules, module, None)
        assert "needs streamcfsa[live]; install it" in refusal(address)


@contextmanager
def board(link):
    """A pseudo-terminal under a lasting name, as a board's port is when it is plugged in again."""
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    link.symlink_to(os.ttyname(theirs))
    try:
        yield lambda text: os.write(ours, text.encode())
    finally:
        link.unlink()
        os.close(theirs)
        os.close(ours)


@pytest.mark.parametrize("form", ["{} {}\r\n", "x:{}\ty:{}\r\n"])
def test_a_serial_port_is_read_and_reopened(form, tmp_path):
    with ExitStack() as plugged, ExitStack() as listening:
        send = plugged.enter_context(board(tmp_path / "port"))
        listener = listening.enter_context(Listener(f"serial:{tmp_path}/port"))
        # Opening a port discards what came before.
        listener.until(lambda: listener.rows, lambda: send(as_lines(HEAD, form)))
        send(as_lines([[8.5, -9]], form))
        listener.until_row([8.5, -9])
        plugged.close()
        listener.until_notice("gone")
        send = plugged.enter_context(board(tmp_path / "port"))
        listener.until_notice("back")
        send(as_lines([[7, 7]], form))
        listener.until_row([7, 7])
    assert listener.rows[-3:] == [[8.5, -9], None, [7, 7]]
    assert listener.about.names == (("x", "y") if "x" in form else ("0", "1"))


def answers(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


@contextmanager
def broker(folder, port):
    """Mosquitto, which admits only `me` with `secret`. Yields a function that publishes."""
    from paho.mqtt.publish import multiple

    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        pytest.skip("Mosquitto is not installed")
    subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", "me", "secret"], check=True)
    settings = f"listener {port} 127.0.0.1\npassword_file {folder}/users\nuser root\n"
    (folder / "broker.conf").write_text(settings)
    with subprocess.Popen([program, "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL) as it:
        try:
            wait_until(lambda: answers(port))
            login = {"username": "me", "password": "secret"}
            yield lambda *messages: multiple(list(messages), "127.0.0.1", port, auth=login)
        finally:
            it.kill()
            (folder / "users").unlink()


def test_mqtt_takes_numbers_and_json_and_outlives_its_broker(tmp_path, monkeypatch):
    address = f"mqtt://me@127.0.0.1:{(port := free_port())}"
    records = [("one", json.dumps({"x": x, "y": y}, indent=1)) for x, y in HEAD]
    numbers = [
        (f"two/{name}", value) for row in HEAD for name, value in zip("xy", row, strict=True)
    ]
    with broker(tmp_path, port) as publish:
        assert mqtt.PASSWORD in refusal(f"{address}/one")
        monkeypatch.setenv(mqtt.PASSWORD, "secret")
        publish(("one", '{"x": 99, "y": 99}', 1, True))
        one, two = Listener(f"{address}/one"), Listener(f"{address}/two/#")
        one.until(lambda: one.rows, lambda: publish(*records))
        with two:
            two.until(lambda: two.rows, lambda: publish(*numbers))
    with one:
        one.until_notice("gone")
        with broker(tmp_path, port) as publish:
            one.until_notice("back")
            publish(("one", '{"x": '), ("one", '{"y": 8, "x": 9}'))
            one.until_row([9, 8])
    assert (one.about.names, set(two.about.names)) == (("x", "y"), {"two/x", "two/y"})
    assert [99, 99] not in one.rows and one.rows[-2:] == [None, [9, 8]]
    assert len(one.of(Garbled)) == 1


def test_an_lsl_stream_is_found_by_name_and_found_again(tmp_path, monkeypatch):
    (tmp_path / "lsl.cfg").write_text(
        "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        "MachineAddresses = {127.0.0.1}\n[lab]\nKnownPeers = {127.0.0.1}\n"
    )
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl.cfg"))
    import pylsl

    def outlet():
        info = pylsl.StreamInfo(f"rig{os.getpid()}", "EEG", 3, 250, "float32", "rig")
        info.set_channel_labels(["Fz", "Cz", "Pz"])
        info.set_channel_units("uV")
        return pylsl.StreamOutlet(info)

    outlets = [outlet()]
    with Listener(f"lsl:rig{os.getpid()}", channels="Pz,Fz") as listener:
        listener.until(lambda: listener.of(About))
        outlets[0].push_chunk([[1, 2, 3], [4, 5, 6]], [100, 100.004])
        outlets[0].push_chunk([[7, 8, 9], [1, 1, 1]], [101.008, 101.012])
        listener.until_row([1, 1])
        outlets.clear()
        listener.until_notice("gone")
        outlets.append(outlet())
        listener.until_notice("back")
        outlets[0].push_sample([2, 2, 2])
        listener.until_row([2, 2])
    assert listener.about[:3] == (("Pz", "Fz"), ("uV", "uV"), 0.004)
    assert listener.rows == [[3, 1], [6, 4], *[None] * 250, [9, 7], [1, 1], None, [2, 2]]


def test_sound_comes_through_portaudio(tmp_path):
    """ALSA plays a file as if it were a microphone, and knows of no other device."""
    if subprocess.run([sys.executable, "-c", "import sounddevice"], capture_output=True).returncode:
        pytest.skip("PortAudio is not installed")
    tone = 0.5 * np.sin(2 * np.pi * np.arange(400_000) / 50)
    tone.astype("<f4").tofile(tmp_path / "tone.raw")
    (tmp_path / "alsa.conf").write_text(
        f'pcm.tone {{ type file; slave.pcm {{ type null }}; file "/dev/null"; '
        f'infile "{tmp_path}/tone.raw" }}\n'
        "pcm.default { type empty }"  # PortAudio aborts if there is none
    )
    env = os.environ | {"ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}
    summary = summary_of("watch", "audio:tone", "--dt", 1 / 8000, "--stop", 5000, env=env)
    assert (summary["samples"], summary["frequency_hz"]) == (5000, pytest.approx(160))
    assert "choose from 'tone'" in streamcfsa("watch", "audio:other", status=2, env=env).stderr


class Flood(Source):
    name = "flood"

    def __init__(self, can_wait):
        self.can_wait, self.sent = can_wait, threading.Event()

    def read(self):
        yield About(("a",))
        for first in range(0, 100_000, 100):
            yield np.arange(first, first + 100.0)[:, None]
        self.sent.set()


@pytest.mark.parametrize("can_wait", [False, True])
def test_a_flood_is_held_within_bounds_and_all_accounted_for(can_wait):
    inbox, samples, skipped = Inbox(flood := Flood(can_wait), room=20_000), 0, 0
    assert can_wait or flood.sent.wait(PATIENCE)
    while (letters := inbox.take(PATIENCE)) is not None:
        assert sum(getattr(piece, "nbytes", 0) for piece, _ in letters) <= 20_800
        for piece, _ in letters:
            if isinstance(piece, Skipped):
                samples, skipped = samples + piece.samples, skipped + piece.samples
            elif isinstance(piece, np.ndarray):
                assert piece[0, 0] == samples
                samples += len(piece)
    assert (samples, bool(skipped)) == (100_000, not can_wait)
