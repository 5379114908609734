"""What a user may tell the estimator. Nothing is required."""

import math
import sys
from typing import Self

import msgspec

from streamcfsa.errors import InputError

HOUR = 3600.0


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    tolerance: float | None = None
    """The paper's ε: lock only while the rms distance from the cycle, ‖x − x̃‖₂, is within it."""
    min_period: float | None = None
    max_period: float | None = None
    memory_mb: float | None = None
    """Megabytes of past states to keep."""

    def __post_init__(self) -> None:
        for name, value in msgspec.structs.asdict(self).items():
            if value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError(f"{name} must be a number, not {value!r}")
            if not 0 < value <= sys.float_info.max:
                raise InputError(f"{name} must be positive and finite, not {value}")
        if self.longest < self.shortest:
            raise InputError(
                f"max_period ({self.longest:g}) must be at least min_period ({self.shortest:g})"
            )

    @property
    def shortest(self) -> float:
        return self.min_period or 1.0

    @property
    def longest(self) -> float:
        return self.max_period or math.inf


class DetectorSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    false_alarms: float = 1e-5
    """Those that the user will bear, for each sample. 0 turns the detector off."""

    def __post_init__(self) -> None:
        rate = self.false_alarms
        if isinstance(rate, bool) or not isinstance(rate, int | float) or not 0 <= rate <= 0.01:
            raise InputError(
                f"false_alarms must be from 0 to 0.01 a sample, such as 1e-5, not {rate!r}"
            )

    @classmethod
    def for_step(cls, dt: float | None) -> Self:
        """The default, which at audio rate would be one in two seconds, is held to one an hour."""
        return cls(min(cls().false_alarms, dt / HOUR)) if dt else cls()
