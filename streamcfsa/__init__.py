"""Streaming forecasts and predictive control with cyclic finite-state approximations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamcfsa.errors import InputError

if TYPE_CHECKING:
    from streamcfsa.control.controller import Controller
    from streamcfsa.control.response import Response
    from streamcfsa.control.settings import ControlSettings, Limits, PiLoop, Tone
    from streamcfsa.files.reader import read_table
    from streamcfsa.model.cfsa import CFSA
    from streamcfsa.nodes.client import PlantClient
    from streamcfsa.offline.detecting import detect
    from streamcfsa.offline.forecasting import forecast
    from streamcfsa.online.detector import Detector
    from streamcfsa.online.online_cfsa import OnlineCFSA
    from streamcfsa.plants.systems.linear_plant import LinearPlant

    __version__: str

__all__ = [
    "CFSA",
    "ControlSettings",
    "Controller",
    "Detector",
    "InputError",
    "Limits",
    "LinearPlant",
    "OnlineCFSA",
    "PiLoop",
    "PlantClient",
    "Response",
    "Tone",
    "detect",
    "forecast",
    "read_table",
]

# Imported on first use, so that the command line starts without the numerical stack.
_HOMES = {
    "CFSA": "model.cfsa",
    "Controller": "control.controller",
    "ControlSettings": "control.settings",
    "Limits": "control.settings",
    "LinearPlant": "plants.systems.linear_plant",
    "PiLoop": "control.settings",
    "PlantClient": "nodes.client",
    "Response": "control.response",
    "Tone": "control.settings",
    "OnlineCFSA": "online.online_cfsa",
    "Detector": "online.detector",
    "detect": "offline.detecting",
    "forecast": "offline.forecasting",
    "read_table": "files.reader",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("streamcfsa")
    if name not in _HOMES:
        raise AttributeError(f"module 'streamcfsa' has no attribute {name!r}")
    return getattr(import_module(f"streamcfsa.{_HOMES[name]}"), name)
