"""How the probes answer the actuators: a finite impulse response."""

import os
import warnings
import zipfile
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.control.settings import LONGEST_RESPONSE
from streamcfsa.errors import InputError
from streamcfsa.model.archive import read_archive, write_archive
from streamcfsa.model.arrays import finite_array

FORMAT_VERSION = 1
# Far above the longest response for dozens of probes and actuators.
LARGEST_FILE_BYTES = 64e6


class Response:
    """`taps[k, probe, actuator]` is a unit input's effect k + 1 samples after it was decided."""

    def __init__(self, taps: ArrayLike) -> None:
        array = finite_array(taps, "response")
        if array.ndim == 1:
            array = array[:, None, None]
        if array.ndim != 3 or array.dtype.kind == "c" or not array.size:
            raise InputError(f"a response is real and (lags, probes, actuators), not {array.shape}")
        if len(array) > LONGEST_RESPONSE:
            raise InputError(f"a response has at most {LONGEST_RESPONSE} lags, not {len(array)}")
        if not array.any():
            raise InputError("the response is zero: no actuator reaches a probe")
        self.taps = array.copy()
        self.taps.flags.writeable = False

    def check(self, probes: int, actuators: int) -> None:
        if self.taps.shape[1:] != (probes, actuators):
            raise InputError(
                f"the response is for {self.taps.shape[1]} probe(s) and {self.taps.shape[2]} "
                f"actuator(s), but there are {probes} and {actuators}"
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        write_archive(path, "response", FORMAT_VERSION, {}, {"taps": self.taps})

    @classmethod
    def load(cls, path: str | os.PathLike[str], actuators: int = 1) -> Self:
        """A saved response, an NPY array, or text with a row a lag and a column a pair."""
        try:
            if Path(path).stat().st_size > LARGEST_FILE_BYTES:
                raise ValueError("it is too large")
            if zipfile.is_zipfile(path):
                taps = read_archive(path, "response", FORMAT_VERSION)[2].get("taps", np.empty(0))
            elif Path(path).suffix == ".npy":
                taps = np.load(path, allow_pickle=False)
            else:
                lines = Path(path).read_text("utf-8-sig").replace(",", " ").splitlines()
                with warnings.catch_warnings(action="ignore"):
                    taps = np.loadtxt(lines, ndmin=2)
            return cls(taps.reshape(len(taps), -1, actuators) if taps.ndim == 2 else taps)
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror or error}") from error
        except (ValueError, EOFError) as error:
            cause = str(error).removeprefix(f"{path}: ")
            raise InputError(f"{path}: not a usable response: {cause}") from error
