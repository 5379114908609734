"""A scenario's [plant.linear], [plant.fmu] and [plant.paths] tables."""

from typing import Annotated

import msgspec
from msgspec import Meta

from streamcfsa.errors import InputError

# A step costs the square of the order, and discretising costs its cube.
MOST_STATES = 2000

Coefficients = Annotated[tuple[float, ...], Meta(min_length=1, max_length=MOST_STATES)]
Matrix = Annotated[tuple[tuple[float, ...], ...], Meta(min_length=1)]


class LinearSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    numerator: Coefficients | None = None
    denominator: Coefficients | None = None
    A: Matrix | None = None
    B: Matrix | None = None
    C: Matrix | None = None
    D: Matrix | None = None
    discrete: bool = False
    initial_state: tuple[float, ...] = ()
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        is_ratio = bool(self.numerator or self.denominator)
        if is_ratio == bool(self.A or self.B or self.C or self.D):
            raise InputError("give either numerator and denominator, or A, B, C and D")
        if is_ratio:
            self._check_ratio()
        else:
            self._check_matrices()
        states, inputs, outputs = self.sizes
        for key, size, what in (
            ("initial_state", states, "state"),
            ("inputs", inputs, "input"),
            ("outputs", outputs, "output"),
            ("units", outputs, "output"),
        ):
            if (given := len(getattr(self, key))) not in (0, size):
                raise InputError(
                    f"{key} has {given} entries, but needs {size}: one for each {what}"
                )

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of states, inputs and outputs."""
        if self.A and self.B and self.C:
            return len(self.A), len(self.B[0]), len(self.C)
        return degree(self.denominator or ()), 1, 1

    @property
    def ports(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names of the inputs and of the outputs."""
        _, inputs, outputs = self.sizes
        return (
            self.inputs or tuple(f"u{number}" for number in range(inputs)),
            self.outputs or tuple(f"y{number}" for number in range(outputs)),
        )

    def _check_ratio(self) -> None:
        if not (self.numerator and self.denominator):
            raise InputError("a transfer function needs both numerator and denominator")
        check_proper(self.numerator, self.denominator)
        if self.initial_state:
            raise InputError("initial_state needs A, B and C, which say what the states are")

    def _check_matrices(self) -> None:
        if not (self.A and self.B and self.C):
            absent = next(key for key in "ABC" if getattr(self, key) is None)
            raise InputError(f"{absent} is missing; of the four matrices only D may be left out")
        states, inputs, outputs = self.sizes
        if states > MOST_STATES:
            raise InputError(f"A has {states} states, over the limit of {MOST_STATES}")
        for key, shape, meaning in (
            ("A", (states, states), "states × states"),
            ("B", (states, max(inputs, 1)), "states × inputs"),
            ("C", (outputs, states), "outputs × states"),
            ("D", (outputs, inputs), "outputs × inputs"),
        ):
            if (rows := getattr(self, key)) is None:
                continue
            if len(set(map(len, rows))) > 1:
                raise InputError(f"the rows of {key} differ in length")
            if (len(rows), len(rows[0])) != shape:
                raise InputError(
                    f"{key} is {len(rows)} × {len(rows[0])}, "
                    f"but must be {shape[0]} × {shape[1]} ({meaning})"
                )


class FmuSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    path: str
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    parameters: dict[str, bool | int | float | str | list[bool | int | float]] = {}


class PathSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Each is a file, or FILE:NAME for one of its arrays."""

    primary: str
    secondary: str
    leak: str | None = None


def degree(coefficients: tuple[float, ...]) -> int:
    """Of a polynomial in descending powers; -1 if it is zero."""
    leading = next((at for at, value in enumerate(coefficients) if value), len(coefficients))
    return len(coefficients) - leading - 1


def check_proper(numerator: tuple[float, ...], denominator: tuple[float, ...]) -> None:
    if degree(denominator) < 0:
        raise InputError("denominator is zero")
    if degree(numerator) > degree(denominator):
        raise InputError(
            f"the system is improper: numerator has degree {degree(numerator)} and denominator "
            f"only {degree(denominator)}; write both in descending powers, or add a fast pole"
        )
