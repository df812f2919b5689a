"""The Cobaya theory that gives one n(z) a step, from sampled parameters."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from cobaya.input import update_info
from cobaya.log import get_logger

from ..core.arrays import Floats, Ints
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_choice, check_integer
from ..formats.modes import read_modes
from ..formats.shear import read_nz, read_shear
from ..lensing.parameterisations import (
    Hyperrank,
    Modes,
    Shifts,
    cumulative_sensitivity,
    modes_needed,
    pick_modes,
    rank_realisations,
)
from ..settings.options import parse_covariance, parse_vector
from .base import Component, SlowPart, check_bins, user_errors

_PREFIXES = {"modes": "nz_mode", "hyperrank": "nz_rank", "shift": "nz_shift"}
_DEFAULT_COUNTS = {"modes": 8, "hyperrank": 3}
_MOST_PARAMETERS = 200


def _shear_options() -> Mapping[str, Any] | None:
    """The options of a CosmicShear in the input that Cobaya is filling with defaults.

    Cobaya fixes the parameters at that stage, and shows a class its own options only. The whole
    input is a variable of the caller. Should that change, the user is asked for the count.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code is not update_info.__code__:
        frame = frame.f_back
    likelihoods = frame.f_locals.get("info", {}).get("likelihood") if frame else None
    for name, options in (likelihoods or {}).items():
        given = options if isinstance(options, Mapping) else {}
        if "data_file" in given and "CosmicShear" in f"{name} {given.get('class')}":
            return given
    return None


def _parameter_names(options: Mapping[str, Any]) -> tuple[str, list[str]]:
    method = check_choice(options.get("method") or "modes", _PREFIXES, "method")
    count = options.get("n_parameters")
    if count is None and method == "shift":
        if options.get("covariance") is not None:
            count = len(parse_covariance(options["covariance"], "covariance"))
        elif options.get("nz_file") is not None:
            count = read_nz(options["nz_file"])[0].n_bins
        elif shear := _shear_options():
            chosen: dict[str, Any] = {
                key: shear.get(key) for key in ("nz_table", "cosebis", "bandpowers")
            }
            count = read_shear(shear["data_file"], **chosen).n_bins
        else:
            raise InputError("shift needs 'n_parameters', the number of tomographic bins.")
    count = _DEFAULT_COUNTS[method] if count is None else count
    count = check_integer(count, "n_parameters", minimum=1, maximum=_MOST_PARAMETERS)
    return method, [f"{_PREFIXES[method]}_{i + 1}" for i in range(count)]


class NzParameters(Component):
    """n(z) from a few sampled parameters: modes, Hyperrank or shifts. Any likelihood can use it."""

    file_base_name = "nz_parameters"

    method: str
    n_parameters: int | None
    modes_file: str | None
    covariance: Any
    mean: Any
    nz_file: Any

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        with user_errors(get_logger(cls.__name__)):
            method, names = _parameter_names(input_options or {})
        params = {}
        for i, name in enumerate(names):
            prior: dict[str, Any]
            if method == "hyperrank":
                prior, start, step = {"min": 0, "max": 1}, 0.5, 0.2
            else:
                prior, start, step = {"dist": "norm", "loc": 0, "scale": 1}, 0.0, 0.7
            reference = {"dist": "norm", "loc": start, "scale": step / 2}
            latex = rf"a^\mathrm{{{method}}}_{{{i + 1}}}"
            params[name] = {"prior": prior, "ref": reference, "proposal": step, "latex": latex}
        return {**defaults, "n_parameters": len(names), "params": params}

    def input_files(self) -> list[Any]:
        return [self.modes_file, self.covariance, self.mean, self.nz_file]

    def set_up(self) -> None:
        self.method, self._names = _parameter_names(vars(self))
        self._request: dict[str, Any] = {}
        self._published = self.covariance is not None
        for option, allowed, needs in (
            ("modes_file", self.method == "modes", "'method: modes'"),
            ("covariance", self.method == "shift", "'method: shift'"),
            ("mean", self._published, "'covariance'"),
            ("nz_file", self._published, "'covariance'"),
        ):
            if getattr(self, option) is not None and not allowed:
                raise InputError(f"'{option}' needs {needs}. Add that, or remove '{option}'.")
        if self._published:
            self._covariance = parse_covariance(self.covariance, "covariance")
            count = len(self._covariance)
            self._mean = (
                np.zeros(count) if self.mean is None else parse_vector(self.mean, "mean", count)
            )
        self._slow = SlowPart(self, {"nz_ensemble": None}, self._family)

    def get_helper_theories(self) -> dict[str, Any]:
        return {} if self._published else {self._slow.get_name(): self._slow}

    def get_requirements(self) -> dict[str, Any]:
        return dict.fromkeys(self.get_helper_theories())

    def get_can_support_params(self) -> list[str]:
        return self._names

    def must_provide(self, **requirements: Any) -> None:
        super().must_provide(**requirements)
        self._request |= requirements["source_nz"] or {}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        with user_errors(self.log):
            check_bins(self._request, self.central, "the n(z) of NzParameters")
            counts = {len(self._names), len(self._covariance if self._published else self._names)}
            if self.method == "shift" and counts != {self.central.n_bins}:
                raise InputError(
                    f"there are {self.central.n_bins} tomographic bins, so 'n_parameters' and the "
                    f"size of any 'covariance' must be {self.central.n_bins}."
                )

    @cached_property
    def central(self) -> RedshiftDistributions:
        """The n(z) that the parameters move."""
        if not self._published:
            return self.supplier("nz_ensemble").central
        if self.nz_file is not None:
            return read_nz(self.nz_file)[0]
        if self._request.get("nz") is None:
            raise InputError("the shifts need an n(z) to move. Name its file with 'nz_file'.")
        return self._request["nz"]

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        family = self._published_shifts if self._published else self._slow.result()
        state["source_nz"] = family(np.array([params[name] for name in self._names]))

    def get_source_nz(self) -> RedshiftDistributions:
        """This step's n(z): `z`, `z_edges`, and `density` as (bin, z)."""
        return self.current_state["source_nz"]

    def _family(self, slow: SlowPart) -> Callable[[Floats], RedshiftDistributions]:
        ensemble = slow.provider.get_nz_ensemble()
        if self.method == "modes":
            return Modes(ensemble, self._encoder)
        if self.method == "hyperrank":
            return Hyperrank(ensemble, self._grid)
        return Shifts.of_ensemble(ensemble)

    @cached_property
    def _published_shifts(self) -> Shifts:
        return Shifts(self.central, self._mean, self._covariance)

    @cached_property
    def _grid(self) -> Ints:
        ensemble = self.supplier("nz_ensemble").fiducial
        grid = rank_realisations(ensemble, len(self._names))
        self.mpi_info(
            "Ranked %d of %d realisations on a grid of %s.",
            grid.size,
            len(ensemble.density),
            grid.shape,
        )
        return grid

    @cached_property
    def _encoder(self) -> Floats:
        count, chi2 = len(self._names), None
        if self.modes_file is not None:
            encoder, chi2 = read_modes(self.modes_file, self.central)
        elif "sensitivity" in self._request:
            ensemble = self.supplier("nz_ensemble").fiducial
            encoder, chi2 = pick_modes(ensemble, self._request["sensitivity"](ensemble.average()))
        else:
            ensemble = self.supplier("nz_ensemble").fiducial
            encoder = pick_modes(ensemble, cumulative_sensitivity(self.central))[0]
            self.mpi_warning(
                "The modes were picked without data, so what they lose is not known. "
                "Run 'nzsv modes', and name its output as 'modes_file'."
            )
        if len(encoder) < count:
            raise InputError(
                f"the data see only {len(encoder)} modes of this ensemble. Lower 'n_parameters'."
            )
        if chi2 is not None:
            lost = chi2[count:].sum()
            self.mpi_info("%d modes lose a mean χ² of %.2g out of %.3g.", count, lost, chi2.sum())
            if (enough := modes_needed(chi2)) > count:
                self.mpi_warning(
                    "That is too few modes for these data. Set 'n_parameters: %d'.", enough
                )
        return encoder[:count]
