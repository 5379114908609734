"""How the probes answer the actuators: an impulse response, and the files that hold one."""

import os
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamcfsa.control.arx import LARGEST_TAP, Arx
from streamcfsa.control.settings import LONGEST_PATH, USUAL_RESPONSE
from streamcfsa.errors import InputError
from streamcfsa.extras import missing_extra
from streamcfsa.model.archive import read_archive, write_archive
from streamcfsa.model.arrays import Array, finite_array

FORMAT_VERSION = 2
# Far above the longest response for dozens of probes and actuators.
LARGEST_FILE_BYTES = 64e6
# A response has rung down when what follows it holds less than this share of its energy.
RUNG_DOWN = 1e-4
# The taps go on until what follows holds less than this share, so that they sum to the steady gain.
SUMMED = 1e-6


class Response:
    """`taps[k, probe, actuator]` is a unit input's effect k + 1 samples after it was decided.

    If the plant has not rung down by the last tap, `arx` says how it goes on. If it was held at a
    level, `operating_point` has the probes, and then the inputs that kept them there.
    """

    def __init__(
        self, taps: ArrayLike, arx: Arx | None = None, operating_point: ArrayLike | None = None
    ) -> None:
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
        point = (
            None if operating_point is None else finite_array(operating_point, "operating_point")
        )
        if point is not None and (point.shape != (sum(array.shape[1:]),) or point.dtype != float):
            raise InputError("operating_point holds a real value for each probe and each actuator")
        self.taps, self.arx, self.operating_point = array.copy(), arx, point
        self.taps.flags.writeable = False

    @classmethod
    def of_model(cls, arx: Arx, length: int | None, point: Array | None, is_compact: bool) -> Self:
        """A model that `is_compact` is kept beside its taps, even if those say it all."""
        count = min(max(length or USUAL_RESPONSE, len(arx.b)), LONGEST_PATH)
        tail = arx.tail(count)
        if tail > SUMMED and not length and arx.tail(LONGEST_PATH) < RUNG_DOWN:
            while count < LONGEST_PATH and arx.tail(count) > SUMMED:
                count = min(2 * count, LONGEST_PATH)
        return cls(arx.taps(count), arx if is_compact or tail > RUNG_DOWN else None, point)

    @property
    def steady_gains(self) -> Array:
        """(probes, actuators): where a unit of input leads in the end. Vast for an integrator."""
        poles, zeros = self.model(np.ones(1)).at_rest()
        gains: Array = np.linalg.solve(poles + np.finfo(float).tiny * np.eye(len(poles)), zeros)
        return gains

    def to_scipy(self, dt: float = 1.0) -> Any:
        """As a discrete `scipy.signal.StateSpace`, with `dt` seconds to a sample."""
        from scipy.signal import StateSpace

        return StateSpace(*self._matrices(dt), dt=dt)

    def to_control(self, dt: float = 1.0) -> Any:
        """As a discrete `StateSpace` of python-control, with `dt` seconds to a sample."""
        try:
            import control
        except ImportError:
            raise InputError(missing_extra("to_control()", "control")) from None
        return control.ss(*self._matrices(dt), dt)

    def steady_input(self, probes: Array) -> Array | None:
        """That which would hold these readings, if the operating point is known."""
        if self.operating_point is None:
            return None
        levels, inputs = np.split(self.operating_point, [len(probes)])
        arx, away = self.model(np.ones(1)), np.where(abs(probes) < LARGEST_TAP, probes - levels, 0)
        steady: Array = inputs + arx.input_for(arx.at_rest()[0] @ away)
        return steady

    def _matrices(self, dt: float) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D in observer form, whose first states are the probes."""
        if not 0 < dt < np.inf:
            raise InputError(f"dt ({dt}) must be positive and finite")
        arx, (_, probes, actuators) = self.model(np.ones(1)), self.taps.shape
        order = probes * max(len(arx.a), len(arx.b))
        a, b = np.eye(order, k=probes), np.zeros((order, actuators))
        a[: probes * len(arx.a), :probes] = arx.a.reshape(-1, probes)
        b[: probes * len(arx.b)] = arx.b.reshape(-1, actuators)
        return a, b, np.eye(probes, order), np.zeros((probes, actuators))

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
        write_archive(path, "response", FORMAT_VERSION if self.arx else 1, {}, self.arrays())

    def arrays(self) -> dict[str, Array]:
        arrays = {"taps": self.taps} | ({"a": self.arx.a, "b": self.arx.b} if self.arx else {})
        point = self.operating_point
        return arrays if point is None else arrays | {"operating_point": point}

    @classmethod
    def of_arrays(cls, stored: Mapping[str, Array], has_poles: bool) -> Self:
        taps, a, b = (stored.get(name, np.empty(0)) for name in ("taps", "a", "b"))
        return cls(taps, Arx(a, b) if has_poles else None, stored.get("operating_point"))

    @classmethod
    def load(cls, path: str | os.PathLike[str], actuators: int = 1) -> Self:
        """A saved response, an NPY array, or text with a row a lag and a column a pair."""
        try:
            if Path(path).stat().st_size > LARGEST_FILE_BYTES:
                raise ValueError("it is too large")
            if zipfile.is_zipfile(path):
                version, _, stored = read_archive(path, "response", FORMAT_VERSION)
                return cls.of_arrays(stored, version > 1)
            if Path(path).suffix == ".npy":
                taps = _load_array(path)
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


def _load_array(path: str | os.PathLike[str]) -> Array:
    """Mapped first, so that a header which claims more than the file holds costs no memory."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    except OSError:
        raise
    except Exception as error:  # NumPy raises half a dozen types on a damaged header
        raise ValueError(str(error)) from error
