"""Compiles the loops that run at every sample. Each has a plain twin in tests/naive."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. No flag here assumes that values are finite.
REORDERED = {"reassoc", "contract"}
NOTICE = "streamcfsa: compiling the per-sample code, which happens once for an installation"


class _Notice(event.Listener):
    is_given = False

    def on_start(self, _: object) -> None:
        if not self.is_given:
            self.is_given = True
            print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        pass


_notice = _Notice()


def kernel(signature: str, inline: bool = False) -> Callable[[Function], Function]:
    """Compile at import, or load from the cache. A kernel checks no bounds, so its owner must.

    The cache is keyed by the kernel's own file, so a kernel calls none from another. Calls cost
    more than a very short kernel does, unless it is `inline`.
    """

    def compiled(function: Function) -> Function:
        options: dict[str, Any] = {"nogil": True, "fastmath": REORDERED, "error_model": "numpy"}
        options["inline"] = "always" if inline else "never"
        with event.install_listener("numba:compile", _notice):
            try:
                made = numba.njit(signature, cache=True, **options)(function)
            except (RuntimeError, OSError):  # there is nowhere to keep a cache
                made = numba.njit(signature, **options)(function)
        return cast(Function, made)

    return compiled
