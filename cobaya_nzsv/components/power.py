"""How a component decides what to ask of the Boltzmann code."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import check_number
from ..cosmology.boltzmann import fiducial_cosmology
from ..cosmology.resolution import Resolution, least_resolution
from ..cosmology.tables import LEAST_K_MAX, Cosmology
from .base import Component, one_thread


class UsesPower(Component):
    """Its `k_max` is None unless the user has set it, and it then chooses a `Resolution`."""

    k_max: float | None
    # A chain of the first release has the record 'k_max: 20', and must resume without it.
    _at_resume_prefer_new = ["version", "k_max"]  # noqa: RUF012

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        return super().get_modified_defaults(defaults, input_options) | {"k_max": None}

    def chosen_resolution(
        self, z_max: float, result: Callable[[Cosmology], Floats], norm: float = 2
    ) -> Resolution:
        """`result` is a vector that may move by 1, in the norm of this order."""
        if self.k_max is not None:
            return Resolution(z_max, check_number(self.k_max, "k_max", minimum=LEAST_K_MAX))
        fiducial = fiducial_cosmology(z_max)
        with one_thread():
            best = result(fiducial)
            found = least_resolution(
                fiducial, z_max, lambda c: float(np.linalg.norm(result(c) - best, norm))
            )
        self.mpi_info("It needs P(k) to %g/Mpc, at %d redshifts.", found.k_max, len(found.rows))
        return found
