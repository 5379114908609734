"""CURVE keys. In a folder of keys, every NAME.key is a client that may connect."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from streamcfsa.errors import InputError

NAMES = ("plant", "estimator", "forecaster", "recorder", "monitor")
_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def make_keys(folder: Path, names: Sequence[str] = NAMES) -> None:
    for name in names:
        if not re.fullmatch(r"\w[\w-]*", name):
            raise InputError(f"{name!r} is no name for a key; use letters, digits and dashes")
        for path in (folder / f"{name}.key", folder / f"{name}.key_secret"):
            if os.path.lexists(path):
                raise InputError(f"{path} exists; remove it first to replace that key")
    # The files are private from the moment that they exist.
    previous = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            zmq.auth.create_certificates(folder, name)
    except OSError as error:
        raise InputError(f"{folder}: cannot write keys: {error.strerror}") from None
    finally:
        os.umask(previous)


def guard(socket: zmq.Socket[bytes], folder: str, name: str) -> ThreadAuthenticator:
    """Encrypt a listening socket and admit listed keys only. The caller stops the result."""
    _identify(socket, folder, name)
    for path in Path(folder).glob("*.key"):
        _read(path)
    socket.set(zmq.CURVE_SERVER, 1)
    # Without an authenticator, CURVE admits anyone who knows the public key.
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    authenticator.configure_curve(location=str(Path(folder).resolve()))
    return authenticator


def expect(socket: zmq.Socket[bytes], folder: str, name: str, server: str) -> None:
    """Make the socket's next connection as `name`, and only to the holder of `server`'s key."""
    _identify(socket, folder, name)
    socket.set(zmq.CURVE_SERVERKEY, _read(Path(folder) / f"{server}.key")[0])


def _identify(socket: zmq.Socket[bytes], folder: str, name: str) -> None:
    path = Path(folder) / f"{name}.key_secret"
    public, secret = _read(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key; make it with `streamcfsa keys`")
    socket.set(zmq.CURVE_PUBLICKEY, public)
    socket.set(zmq.CURVE_SECRETKEY, secret)


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if not all(_KEY.fullmatch(key) for key in (public, secret) if key is not None):
            raise ValueError
    except (OSError, ValueError, IndexError):
        raise InputError(
            f"{path} is missing or is no key; copy it from the folder that `streamcfsa keys` made"
        ) from None
    return public, secret
