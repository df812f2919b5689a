"""Numba's ``njit``, with a word to the user when a first use has to wait for the compiler."""

import sys

from numba import njit
from numba.core import event
from tqdm import tqdm

__all__ = ["njit"]


class _Notice(event.Listener):
    """Numba raises this event only for code that is not in its cache."""

    told = False

    def on_start(self, started: event.Event) -> None:
        if not self.told and started.data["dispatcher"].__module__.startswith("cobaya_nzsv."):
            self.told = True
            tqdm.write(
                "Compiling numerical kernels. This takes up to a minute, once after installing.",
                file=sys.stderr,
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
