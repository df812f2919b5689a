"""The Cobaya theory that stands in for a Boltzmann code, from a table of its results."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from cobaya.theories.cosmo.boltzmannbase import BoltzmannBase, H_units_conv_factor

from ..cobaya_bridge.interfaces import StandsInForCode
from ..cobaya_bridge.internals import may_change_on_resuming
from ..cobaya_bridge.own_camb import import_own_camb
from ..core.arrays import Floats, Ints
from ..core.errors import InputError, check_choice
from ..cosmology.emulator import BACKGROUND, EmulatorTable, Products
from ..emulation.exact import ExactCode
from ..emulation.requests import data_stamps, definitions, differences, needs_of, plain
from ..formats.emulator_table import read_table
from .base import Component, RejectedPoint, user_errors

_AGAIN = "Run 'nzsv emulate' again on the chain as it is now."
_LEAST_SHARE_CHECKED = 0.05  # of the checked points, that a narrowed prior must keep
_MOST_SHARE_UNCHECKED = 0.25  # of the steps
#: It answers to these only to refuse them by name.
_LACKING = (
    "Cl", "unlensed_Cl", "lensed_scal_Cl", "source_Cl", "fsigma8", "sigma8_z", "sigma_R",
    "CAMBdata", "angular_diameter_distance_2", "Omega_b", "Omega_cdm", "Omega_nu_massive",
)  # fmt: skip


# It checks its code against the table's, and Cobaya records an empty entry in two ways.
@may_change_on_resuming("code")
class Emulator(Component, StandsInForCode):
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
        self._table = read_table(self.table)
        settings, needs = self._table.settings, self._table.needs
        self._refuse(differences(settings["code"], plain(self.code)))
        self._exact = ExactCode(self.code, settings["inputs"], needs, self.packages_path)
        self._known_rows: dict[bytes, Ints] = {}
        self._given: Products | None = None
        self._steps = self._exact_runs = self._unchecked_steps = self._warnings = 0
        self._is_training = self._keeps_to_checked = False

    def train_with(self, table: EmulatorTable) -> None:
        self._table, self._is_training = table, True

    @contextmanager
    def giving(self, products: Products | None) -> Iterator[None]:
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
        self._check_prior(model)
        self.mpi_info(
            "It has %d runs of %s %s. %s.",
            len(self._table.points), settings["code"]["the code"], settings["version"],
            settings.get("accuracy", "Its error is not known"),
        )  # fmt: skip

    def _check_prior(self, model: Any) -> None:
        box, fixed = self._table.box, model.parameterization.constant_params()
        sampled = model.parameterization.sampled_params()
        ends = {name: (value, value) for name, value in fixed.items()}
        ends |= {n: pdf.interval(0.999) for n, pdf in zip(sampled, model.prior.pdf, strict=True)}
        bounds = np.array([ends.get(name, (-np.inf, np.inf)) for name in box.names]).T
        low, high = box.to_unit(np.clip(bounds, box.low, box.high))
        if self._table.checked_region.share_within(low, high) < _LEAST_SHARE_CHECKED:
            self._keeps_to_checked = True
            self.mpi_warning(
                "Its error was not checked where these priors are, and can be tens in χ² there. "
                "So it does not cover the points away from where it was checked. %s", _AGAIN,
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
            self._table(point) if self._serves(point) else self._run_code(params)
        )
        derived = dict(zip(self._table.needs.derived, products.derived.tolist(), strict=True))
        state["point"], state["products"], state["derived_extra"] = point, products, derived
        if want_derived:
            state["derived"] = {name: derived[name] for name in self.output_params}

    def _serves(self, point: Floats) -> bool:
        self._steps += 1
        if not self._table.covers(point):
            return False
        if self._table.checked_region.holds(self._table.box.to_unit(point)):
            return True
        if self._keeps_to_checked:
            return False
        self._unchecked_steps += 1
        count = self._unchecked_steps
        if count > _MOST_SHARE_UNCHECKED * self._steps and count >= 4**self._warnings:
            self._warnings += 1
            self.log.warning(
                "%d of %d points so far lie where its error was not checked, and can be tens in "
                "χ². If the posterior is there, it may be wrong. %s", count, self._steps, _AGAIN,
            )  # fmt: skip
        return True

    def _run_code(self, params: dict[str, Any]) -> Products:
        if self._is_training:
            raise RejectedPoint("the table does not cover it yet")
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
        if not products.power.size:  # it was given none, as most likelihoods need none
            products = self.current_state["products"] = self._table(self.current_state["point"])
        return products.k, self._table.needs.power_z, products.power[int(bool(nonlinear))]

    get_Pk_interpolator = BoltzmannBase.get_Pk_interpolator

    def _background(self, name: str, z: Any) -> Floats:
        if (key := np.asarray(z, float).tobytes()) not in self._known_rows:
            self._known_rows[key] = self._rows(z, self._table.needs.z)
        background = self.current_state["products"].background
        return background[BACKGROUND.index(name)][self._known_rows[key]]

    def get_comoving_radial_distance(self, z: Any) -> Floats:
        return self._background("comoving_radial_distance", z)

    def get_angular_diameter_distance(self, z: Any) -> Floats:
        return self._background("angular_diameter_distance", z)

    def get_Hubble(self, z: Any, units: str = "km/s/Mpc") -> Floats:
        return self._background("Hubble", z) * H_units_conv_factor[units]
