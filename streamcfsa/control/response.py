"""How the probes answer the actuators: an impulse response, and the files that hold one."""

import os
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.control.arx import Arx
from streamcfsa.control.settings import LONGEST_PATH, USUAL_RESPONSE
from streamcfsa.errors import InputError
from streamcfsa.model.archive import read_archive, write_archive
from streamcfsa.model.arrays import Array, finite_array

FORMAT_VERSION = 2
# Far above the longest response for dozens of probes and actuators.
LARGEST_FILE_BYTES = 64e6
# A response has rung down when what follows it holds less than this share of its energy.
RUNG_DOWN = 1e-4


class Response:
    """`taps[k, probe, actuator]` is a unit input's effect k + 1 samples after it was decided.

    If the plant has not rung down by the last tap, `arx` says how it goes on.
    """

    def __init__(self, taps: ArrayLike, arx: Arx | None = None) -> None:
        array = finite_array(taps, "response")
        if array.ndim == 1:
            array = array[:, None, None]
        if array.ndim != 3 or array.dtype.kind == "c" or not array.size:
            raise InputError(f"a response is real and (lags, probes, actuators), not {array.shape}")
        if len(array) > LONGEST_PATH:
            raise InputError(f"a response has at most {LONGEST_PATH} lags, not {len(array)}")
        if not array.any():
            raise InputError("the response is zero: no actuator reaches a probe")
        if arx:
            arx.check(*array.shape[1:])
        self.taps, self.arx = array.copy(), arx
        self.taps.flags.writeable = False

    @classmethod
    def of_model(cls, arx: Arx, sensors: Sequence[int], probes: int, length: int | None) -> Self:
        """From a model of those `sensors`, probes first. A probe that it leaves out gets zeros."""
        length = min(max(length or USUAL_RESPONSE, len(arx.b)), LONGEST_PATH)
        chosen = np.equal.outer(np.arange(probes), sensors).astype(float)
        own = Arx(chosen @ arx.a @ chosen.T, chosen @ arx.b)
        return cls(chosen @ arx.taps(length), own if own.tail(length) > RUNG_DOWN else None)

    def model(self, half_ranges: Array) -> Arx:
        arx = self.arx or Arx.of_taps(self.taps)
        return Arx(arx.a, arx.b * half_ranges)

    def check(self, probes: int, actuators: int) -> None:
        if self.taps.shape[1:] != (probes, actuators):
            raise InputError(
                f"the response is for {self.taps.shape[1]} probe(s) and {self.taps.shape[2]} "
                f"actuator(s), but there are {probes} and {actuators}"
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """In format 1 if the taps say it all, so that any release can read it."""
        poles = {"a": self.arx.a, "b": self.arx.b} if self.arx else {}
        version = FORMAT_VERSION if poles else 1
        write_archive(path, "response", version, {}, {"taps": self.taps} | poles)

    @classmethod
    def load(cls, path: str | os.PathLike[str], actuators: int = 1) -> Self:
        """A saved response, an NPY array, or text with a row a lag and a column a pair."""
        try:
            if Path(path).stat().st_size > LARGEST_FILE_BYTES:
                raise ValueError("it is too large")
            arx = None
            if zipfile.is_zipfile(path):
                version, _, stored = read_archive(path, "response", FORMAT_VERSION)
                taps, a, b = (stored.get(name, np.empty(0)) for name in ("taps", "a", "b"))
                arx = Arx(a, b) if version > 1 else None
            elif Path(path).suffix == ".npy":
                taps = _load_array(path)
            else:
                lines = Path(path).read_text("utf-8-sig").replace(",", " ").splitlines()
                with warnings.catch_warnings(action="ignore"):
                    taps = np.loadtxt(lines, ndmin=2)
            return cls(taps.reshape(len(taps), -1, actuators) if taps.ndim == 2 else taps, arx)
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror or error}") from error
        except (ValueError, EOFError) as error:
            cause = str(error).removeprefix(f"{path}: ")
            raise InputError(f"{path}: not a usable response: {cause}") from error


def _load_array(path: str | os.PathLike[str]) -> Array:
    """Mapped first, so that a header which claims more than the file holds costs no memory."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    except OSError:
        raise
    except Exception as error:  # NumPy raises half a dozen types on a damaged header
        raise ValueError(str(error)) from error
