"""Numba's ``njit``, with a word to the user when a first use has to wait for the compiler."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from tqdm import tqdm

_NO_CACHE = "on every run: no cache is writable. Set NUMBA_CACHE_DIR to a folder that is."


class _Notice(event.Listener):
    """Numba raises this event only for code that is not in its cache."""

    told, can_cache = False, True

    def on_start(self, started: event.Event) -> None:
        if not self.told and started.data["dispatcher"].__module__.startswith("cobaya_nzsv."):
            self.told = True
            when = "only on their first use." if self.can_cache else _NO_CACHE
            tqdm.write(
                f"Compiling numerical kernels. This takes up to a minute, {when}", sys.stderr
            )

    def on_end(self, ended: event.Event) -> None:
        pass


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Where no folder can hold Numba's cache, as in a read-only container, it does without."""

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(**options)(function)
        except RuntimeError:
            _Notice.can_cache = False
            uncached: dict[str, Any] = options | {"cache": False}
            return numba.njit(**uncached)(function)

    return compiled


event.register("numba:compile", _Notice())
