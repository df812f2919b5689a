"""How a component decides what to ask of the Boltzmann code.

Halofit at Planck 2018 gives a first choice. If the result is at all sensitive to what lies beyond
its `k_max`, the chain's own code is run further, over its prior, and `k_max` is raised to suit.
"""

import re
from dataclasses import replace
from typing import Any

from ..cobaya_bridge.class_power import extend_class_power
from ..cobaya_bridge.frames import is_post_processing
from ..cobaya_bridge.interfaces import AsksForPower
from ..cobaya_bridge.internals import may_change_on_resuming
from ..core.errors import InputError, check_number
from ..core.progress import never_silent
from ..cosmology.boltzmann import fiducial_cosmology
from ..cosmology.resolution import (
    MOST_K_MAX,
    Probe,
    Resolution,
    least_k_max,
    least_resolution,
    safe_k_max,
)
from ..cosmology.tables import DEFAULT_K_MAX, LEAST_K_MAX
from ..emulation.own_power import cosmologies_over_prior
from .base import Component, one_thread, user_errors
from .boltzmann import cosmology_requirements
from .emulator import Emulator


# A chain of the first release has the record 'k_max: 20', and must resume without it.
@may_change_on_resuming("k_max")
class UsesPower(Component, AsksForPower):
    """Its `k_max` is None unless the user has set it, and it then chooses a `Resolution`."""

    k_max: float | None

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        return super().get_modified_defaults(defaults, input_options) | {"k_max": None}

    def initialize(self) -> None:
        self.k_max_asked = 0.0  # how far the code must run for it, once the model is made
        self._unchecked: list[tuple[Resolution, Probe]] = []
        super().initialize()

    def first_resolution(self, z_max: float, probe: Probe) -> Resolution:
        """What to request. The code's tables may go further in k, and are used whole."""
        if self.k_max is not None:
            found = Resolution(z_max, check_number(self.k_max, "k_max", minimum=LEAST_K_MAX))
        else:
            fiducial = fiducial_cosmology(z_max)
            with one_thread():
                found = least_resolution(fiducial, z_max, probe)
            self._unchecked.append((found, probe))
        self.k_max_asked = max(self.k_max_asked, found.k_max)
        return found

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        first = self.k_max_asked
        with user_errors(self.log), never_silent(self.log):
            while self._unchecked:
                self._ask_for_enough(*self._unchecked.pop())
            self._check_resumed(first)

    def _ask_for_enough(self, first: Resolution, probe: Probe) -> None:
        theory, chosen = self.supplier("Pk_grid"), first
        with one_thread():
            safe = safe_k_max(fiducial_cosmology(first.z_max), first, probe)
        if isinstance(theory, Emulator):
            theory.check_k_max(safe, self.provider.model)
        elif safe > first.k_max:
            chosen = replace(first, k_max=self._own_k_max(theory, first, probe, safe))
        if chosen.k_max > first.k_max:
            theory.must_provide(Pk_grid=cosmology_requirements(chosen)["Pk_grid"])
            extend_class_power(theory)
            self.k_max_asked = max(self.k_max_asked, chosen.k_max)
        self.mpi_info("It needs P(k) to %g/Mpc, at %d redshifts.", chosen.k_max, len(chosen.rows))

    def _own_k_max(self, theory: Any, first: Resolution, probe: Probe, safe: float) -> float:
        self.mpi_info("Running %s to k = %g/Mpc over the prior, to choose k_max.", theory, safe)
        try:
            own = list(cosmologies_over_prior(self.provider.model, theory, first.z_max, safe))
        except Exception:  # another's code, which may need the rest of the model
            own = []
        if not own:
            self.mpi_warning(
                "%s could not be run by itself, so k_max is %g to be safe. For speed, set a lower "
                "'k_max' if that leaves your χ² as it is.", theory, safe,
            )  # fmt: skip
            return safe
        with one_thread():
            least = least_k_max(own, fiducial_cosmology(first.z_max), first, probe, safe)
        if least == safe < MOST_K_MAX:  # it has not been seen to converge
            return self._own_k_max(theory, first, probe, MOST_K_MAX)
        return least

    def get_version(self) -> str:
        """It holds `k_max`, as Cobaya hands the version back on resuming."""
        version = super().get_version()
        mark = f"{'.' if '+' in version else '+'}kmax{self.k_max_asked:g}"
        return version + mark if self.k_max_asked else version

    def _check_resumed(self, first: float) -> None:
        stored = str(self.version or "")
        if not stored or is_post_processing():
            return
        if marked := re.search(r"kmax([\d.]+)", stored):
            before = float(marked[1])
            changed = f"{before:g}" != f"{self.k_max_asked:g}"
        else:  # release 0.1 always took the default, and 0.2 the first choice
            before = DEFAULT_K_MAX if stored.startswith("0.1") else first
            changed = self.k_max_asked > max(before, first)
        if changed and self.k_max_asked:
            raise InputError(
                f"this chain began with k_max = {before:g}, and would go on with "
                f"{self.k_max_asked:g}. Start a new chain with --force, or set 'k_max: {before:g}'."
            )
