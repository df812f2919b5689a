"""The Cobaya theory that stands in for a Boltzmann code, from a table of its results."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from cobaya.theories.cosmo.boltzmannbase import BoltzmannBase, H_units_conv_factor

from ..core.arrays import Floats, Ints
from ..core.errors import InputError, check_choice
from ..cosmology.emulator import BACKGROUND, Products, Table
from ..formats.emulator_table import read_table
from ..library.emulation.exact import ExactCode
from ..library.emulation.requests import data_stamps, definitions, differences, needs_of, plain
from ..library.own_camb import import_own_camb
from .base import Component, RejectedPoint, user_errors

_AGAIN = "Run 'nzsv emulate' again on the chain as it is now."
#: It answers to these only to refuse them by name.
_LACKING = (
    "Cl", "unlensed_Cl", "lensed_scal_Cl", "source_Cl", "fsigma8", "sigma8_z", "sigma_R",
    "CAMBdata", "angular_diameter_distance_2", "Omega_b", "Omega_cdm", "Omega_nu_massive",
)  # fmt: skip


class Emulator(Component):
    """Matter power, distances and derived parameters, interpolated between runs of a code."""

    file_base_name = "emulator"

    table: Any
    code: Any
    outside: str

    def input_files(self) -> list[Any]:
        return [self.table]

    def set_up(self) -> None:
        if self.table is None or not (isinstance(self.code, dict) and len(self.code) == 1):
            raise InputError("it needs a 'table' and its 'code'. 'nzsv emulate' writes both.")
        self.outside = check_choice(self.outside, ("exact", "stop"), "outside")
        import_own_camb(self.code, self.packages_path)
        self.use(read_table(self.table))
        settings, needs = self._table.settings, self._table.needs
        self._refuse(differences(settings["code"], plain(self.code)))
        self._exact = ExactCode(self.code, settings["inputs"], needs, self.packages_path)
        self._given: Products | None = None
        self._exact_runs = 0

    def use(self, table: Table) -> None:
        """Take a table with more points, while one is being trained."""
        self._table = table

    @contextmanager
    def giving(self, products: Products | None) -> Iterator[None]:
        """Hand out these in place of its own, to measure its error."""
        self._given = products
        try:
            yield
        finally:
            self._given = None

    def _refuse(self, difference: str) -> None:
        if difference:
            raise InputError(f"{self.table} was made for other settings: {difference}. {_AGAIN}")

    def get_can_support_params(self) -> list[str]:
        return list(self._table.settings["inputs"])

    def get_can_provide_params(self) -> list[str]:
        return list(self._table.needs.derived)

    def get_can_provide(self) -> list[str]:
        return list(_LACKING)

    def must_provide(self, **requirements: Any) -> None:
        super().must_provide(**requirements)
        held = self._table.needs
        with user_errors(self.log):
            asked = needs_of(requirements.items(), held.derived)
            if asked.k_max > held.k_max:
                self._refuse(f"k_max was {held.k_max:g}, and is {asked.k_max:g}")
            self._rows(asked.power_z, held.power_z)
            self._rows(asked.z, held.z)

    def _rows(self, z: Any, held: Floats) -> Ints:
        z = np.atleast_1d(z)
        rows = np.minimum(np.searchsorted(held, z - 1e-6), len(held) - 1)
        if (missing := np.abs(held[rows] - z) > 1e-6).any():
            self._refuse(f"it lacks z = {z[missing][0]:.4g}")
        return rows

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        settings, names, model = self._table.settings, self._table.box.names, provider.model
        with user_errors(self.log):
            self._refuse(
                differences(settings["definitions"], definitions(model, settings["inputs"], names))
            )
            for name in set(names) - set(model.info()["params"]):
                self._refuse(f"{name} was sampled, and is not set")
        if set(data_stamps(model)) - set(settings["data"]):
            self.mpi_warning(
                "Its error was measured with other data, scale cuts or n(z). %s", _AGAIN
            )
        self.mpi_info(
            "It has %d runs of %s %s. %s.",
            len(self._table.points), settings["code"]["the code"], settings["version"],
            settings.get("accuracy", "Its error is not known"),
        )  # fmt: skip

    def check_k_max(self, safe: float, model: Any) -> None:
        """Warn unless the table reaches this far in k, or its reach was chosen for these data."""
        settings, held = self._table.settings, self._table.needs.k_max
        same_data = set(data_stamps(model)) <= set(settings["data"])
        if safe > held and not (same_data and settings.get("k_max_checked")):
            self.mpi_warning(
                "Its table ends at k = %g/Mpc, but with baryons these data may need up to %g. %s",
                held, safe, _AGAIN,
            )  # fmt: skip

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        point = np.array([self.provider.params[name] for name in self._table.box.names])
        products = self._given or (
            self._table(point) if self._table.covers(point) else self._run_code(params)
        )
        derived = dict(zip(self._table.needs.derived, products.derived.tolist(), strict=True))
        state["products"], state["derived_extra"] = products, derived
        if want_derived:
            state["derived"] = {name: derived[name] for name in self.output_params}

    def _run_code(self, params: dict[str, Any]) -> Products:
        if self.outside == "stop":
            raise InputError(
                f"{self.table} does not cover {params}. Set 'outside: exact'. Or: {_AGAIN}"
            )
        self._exact_runs += 1
        if self._exact_runs & (self._exact_runs - 1) == 0:
            self.log.warning(
                "The table does not cover %s, so the code itself is run (%d times so far).",
                params, self._exact_runs,
            )  # fmt: skip
        if (products := self._exact(params)) is None:
            raise RejectedPoint(f"the Boltzmann code itself fails at {params}")
        return products

    def get_param(self, p: str) -> float:
        return self.current_state["derived_extra"][p]

    def get_Pk_grid(
        self, var_pair: Any = None, nonlinear: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        products = self.current_state["products"]
        return products.k, self._table.needs.power_z, products.power[int(bool(nonlinear))]

    get_Pk_interpolator = BoltzmannBase.get_Pk_interpolator

    def _background(self, name: str, z: Any) -> Floats:
        rows = self._rows(z, self._table.needs.z)
        return self.current_state["products"].background[BACKGROUND.index(name), rows]

    def get_comoving_radial_distance(self, z: Any) -> Floats:
        return self._background("comoving_radial_distance", z)

    def get_angular_diameter_distance(self, z: Any) -> Floats:
        return self._background("angular_diameter_distance", z)

    def get_Hubble(self, z: Any, units: str = "km/s/Mpc") -> Floats:
        return self._background("Hubble", z) * H_units_conv_factor[units]
