"""Where the nodes listen, and who may reach them."""

import ipaddress
import re
import socket
from pathlib import Path

import msgspec

from streamcfsa.errors import InputError

_ENDPOINT = re.compile(r"tcp://(?P<host>[^/\s]+):(?P<port>\d{1,5})|ipc://(?P<path>.+)")


class Network(msgspec.Struct, frozen=True):
    """Each node listens on its own endpoint and connects to the others'."""

    plant: str = "tcp://127.0.0.1:7701"
    estimator: str = "tcp://127.0.0.1:7702"
    forecaster: str | None = "tcp://127.0.0.1:7703"
    recorder: str | None = None
    keys: str | None = None
    """A folder made by `streamcfsa keys`."""
    insecure: bool = False

    def __post_init__(self) -> None:
        for role, endpoint in self.endpoints().items():
            match = _ENDPOINT.fullmatch(endpoint)
            if not match or not 0 < int(match["port"] or 1) < 2**16:
                raise InputError(
                    f"--{role}: {endpoint!r} is no endpoint; write tcp://HOST:PORT or ipc://PATH"
                )
        if len(set(self.endpoints().values())) < len(self.endpoints()):
            raise InputError("two nodes share an endpoint; give each its own")

    def endpoints(self) -> dict[str, str]:
        named = {"plant": self.plant, "estimator": self.estimator, "forecaster": self.forecaster}
        named["recorder"] = self.recorder
        return {role: endpoint for role, endpoint in named.items() if endpoint is not None}

    def listening_address(self, role: str) -> str:
        """The address for `role` to bind, once it is known to be allowed and free."""
        endpoint = self.endpoints()[role]
        if endpoint.startswith("ipc://"):
            # ZeroMQ would silently take the path over, or delete a file that is there.
            if _is_taken(Path(endpoint.removeprefix("ipc://"))):
                raise InputError(f"{endpoint} is in use; give the {role} another endpoint")
            return endpoint
        host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
        host = "127.0.0.1" if host == "localhost" else host
        if not (_is_loopback(host) or self.keys or self.insecure):
            raise InputError(
                f"{endpoint} can be reached from other machines; give --keys (made by "
                "`streamcfsa keys`), or --insecure to let anyone read it"
            )
        return f"tcp://{host}:{port}"


def loopback_network(port: int) -> Network:
    """The plant at `port`, and the estimator and the forecaster at the next two."""
    plant, estimator, forecaster = (f"tcp://127.0.0.1:{port + step}" for step in range(3))
    return Network(plant, estimator, forecaster)


def private_network(folder: Path, recorder: bool) -> Network:
    """Endpoints for one run on this machine, which no other run can collide with."""
    roles = ["plant", "estimator", "forecaster", "recorder"]
    # A Unix socket's path holds 104 bytes on macOS, 108 on Linux.
    if hasattr(socket, "AF_UNIX") and len(bytes(folder)) < 90:
        found = [f"ipc://{folder / role}" for role in roles]
    else:
        found = free_endpoints(len(roles))
    return Network(found[0], found[1], found[2], found[3] if recorder else None)


def free_endpoints(count: int) -> list[str]:
    servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [server.getsockname()[1] for server in servers]
    for server in servers:
        server.close()
    return [f"tcp://127.0.0.1:{port}" for port in ports]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _is_taken(path: Path) -> bool:
    try:
        if not path.is_socket():
            return path.exists()
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(path)) == 0
    except OSError:
        # Binding will fail too, and say why.
        return False
