"""The Cobaya theory that gives one n(z) a step, from sampled parameters."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from cobaya.log import get_logger

from ..calibration.uses.drawing import Drawing
from ..cobaya_bridge.interfaces import GivesNz
from ..core.arrays import Floats, Ints
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_choice, check_integer
from ..formats.des_modes import DesModes, nz_file_of
from ..formats.modes import read_modes
from ..formats.shear import read_nz, read_shear
from ..lensing.joint import Linear
from ..lensing.parameterisations import (
    Hyperrank,
    Modes,
    Shifts,
    ShiftsAndStretches,
    about_coarse_bins,
    cumulative_sensitivity,
    modes_needed,
    pick_modes,
    rank_realisations,
)
from ..lensing.systematics.interface import as_rows, names_by_bin
from ..settings.options import parse_covariance, parse_vector
from .base import SlowPart, check_bins, user_errors
from .surveys import SurveyPart, entries_of

_PREFIXES = {
    "modes": "nz_mode",
    "hyperrank": "nz_rank",
    "shift": "nz_shift",
    "shift_stretch": "nz_shift",
}
#: The methods that have parameters for each tomographic bin, and how many.
_BY_BIN = {"shift": (Shifts, 1), "shift_stretch": (ShiftsAndStretches, 2)}
_DEFAULT_COUNTS = {"modes": 8, "hyperrank": 3}
_MOST_PARAMETERS = 200


def _des_modes(options: Mapping[str, Any]) -> DesModes | None:
    return None if options.get("modes_file") is None else DesModes.read(options["modes_file"])


def _parameter_names(options: Mapping[str, Any]) -> tuple[str, list[str]]:
    method = check_choice(options.get("method") or "modes", _PREFIXES, "method")
    count = options.get("n_parameters")
    if count is None and method in _BY_BIN:
        if options.get("covariance") is not None:
            count = len(parse_covariance(options["covariance"], "covariance")) // _BY_BIN[method][1]
        elif options.get("nz_file") is not None:
            count = read_nz(options["nz_file"])[0].n_bins
        elif shear := next(iter(entries_of("CosmicShear", options.get("survey"))), None):
            chosen: dict[str, Any] = {
                key: shear.get(key) for key in ("nz_table", "cosebis", "bandpowers")
            }
            count = read_shear(shear.get("data_file"), **chosen).n_bins
        else:
            raise InputError(f"{method} needs 'n_parameters', the number of tomographic bins.")
    if method == "modes" and (des := _des_modes(options)):
        count = len(des.shapes) if count is None else count
        check_integer(count, f"n_parameters for {des.path}", maximum=len(des.shapes))
    count = _DEFAULT_COUNTS[method] if count is None else count
    count = check_integer(count, "n_parameters", minimum=1, maximum=_MOST_PARAMETERS)
    prefixes = [_PREFIXES[method], *["nz_stretch"] * (method == "shift_stretch")]
    return method, [f"{prefix}_{i + 1}" for prefix in prefixes for i in range(count)]


class NzParameters(SurveyPart, GivesNz):
    """n(z) from a few sampled parameters: modes, Hyperrank, shifts or stretches."""

    file_base_name = "nz_parameters"

    method: str
    n_parameters: int | None
    modes_file: str | None
    covariance: Any
    mean: Any
    nz_file: Any
    _later_options = ("survey",)
    _products = ("source_nz", "nz_evidence")

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        with user_errors(get_logger(cls.__name__)):
            method, names = _parameter_names(input_options or {})
        params = {}
        count = len(names) // _BY_BIN.get(method, (None, 1))[1]
        for i, name in enumerate(names):
            prior: dict[str, Any]
            if method == "hyperrank":
                prior, start, step = {"min": 0, "max": 1}, 0.5, 0.2
            else:
                prior, start, step = {"dist": "norm", "loc": 0, "scale": 1}, 0.0, 0.7
            reference = {"dist": "norm", "loc": start, "scale": step / 2}
            latex = rf"a^\mathrm{{{method.split('_')[i // count]}}}_{{{i % count + 1}}}"
            params[name] = {"prior": prior, "ref": reference, "proposal": step, "latex": latex}
        defaults = super().get_modified_defaults(defaults, input_options)
        defaults |= {"n_parameters": count, "params": params}
        return cls.with_prefixes(defaults, input_options)

    def input_files(self) -> list[Any]:
        return [self.modes_file, self.covariance, self.mean, self.nz_file]

    def set_up(self) -> None:
        self.method, names = _parameter_names(vars(self))
        self._names = [self.own(name) for name in names]
        self._is_joint = False
        self._request: dict[str, Any] = {}
        self._des = _des_modes(vars(self))
        self._published = self.covariance is not None or self._des is not None
        for option, allowed, needs in (
            ("modes_file", self.method == "modes", "'method: modes'"),
            ("covariance", self.method in _BY_BIN, "'method: shift' or 'shift_stretch'"),
            ("mean", self.covariance is not None, "'covariance'"),
            ("nz_file", self._published, "'covariance' or a 'modes_file' in DES's format"),
        ):
            if getattr(self, option) is not None and not allowed:
                raise InputError(f"'{option}' needs {needs}. Add that, or remove '{option}'.")
        self._covariance: Floats = np.eye(len(self._names))
        if self.covariance is not None:
            self._covariance = parse_covariance(self.covariance, "covariance")
            count = len(self._covariance)
            self._mean: Floats = 1.0 * np.array(["nz_stretch" in name for name in names])
            if self.mean is not None:
                self._mean = parse_vector(self.mean, "mean", count, each="row of the covariance")
            if np.any(self._mean[len(names) // 2 :] < 0.3) and self.method == "shift_stretch":
                raise InputError("mean: list the shifts and then the stretches, which are near 1.")
        self._slow = SlowPart(self, {self.own("nz_ensemble"): None}, self._family)

    def get_helper_theories(self) -> dict[str, Any]:
        return {} if self._published else {self._slow.get_name(): self._slow}

    def get_requirements(self) -> dict[str, Any]:
        return dict.fromkeys(self.get_helper_theories())

    def get_can_support_params(self) -> list[str]:
        return self._names

    def must_provide(self, **requirements: Any) -> None:
        super().must_provide(**requirements)
        ((product, request),) = requirements.items()
        self._request |= request or {}
        self._is_joint |= product.endswith("nz_evidence")
        if self._is_joint and self._published:
            with user_errors(self.log):
                raise InputError("a shared field needs an n(z) that comes from NzEnsemble.")

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        with user_errors(self.log):
            check_bins(self._request, self.central, "the n(z) of NzParameters")
            if self._des:
                self._des.check(self.central)
            counts = {len(self._names), len(self._covariance)}
            n_bins, per_bin = self.central.n_bins, _BY_BIN.get(self.method, (None, 0))[1]
            if per_bin and counts != {per_bin * n_bins}:
                raise InputError(
                    f"there are {n_bins} tomographic bins, so 'n_parameters' must be {n_bins}, and "
                    f"the size of any 'covariance' must be {per_bin * n_bins}."
                )
        for caution in about_coarse_bins(self.central) if per_bin == 2 else ():
            self.mpi_warning("%s", caution)

    @property
    def _ensemble(self) -> Any:
        return self.supplier(self.own("nz_ensemble"))

    @cached_property
    def central(self) -> RedshiftDistributions:
        """The n(z) that the parameters move."""
        if not self._published:
            return self._ensemble.central
        if self.nz_file is not None:
            return read_nz(self.nz_file)[0]
        if self._des and self._des.z is not None:  # ours, whose n(z) is not the data file's
            raise InputError(f"{self._des.path} needs 'nz_file: {nz_file_of(self._des.path)}'.")
        if self._request.get("nz") is None:
            raise InputError("it needs an n(z) to move. Name its file with 'nz_file'.")
        return self._request["nz"]

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        family = self._current_family()
        values = np.array([params[name] for name in self._names])
        state["source_nz"] = family(values)
        if self._is_joint:
            state["nz_evidence"] = self._evidence(family, values, state["source_nz"])

    def densities(self) -> Callable[[Mapping[str, Any]], Floats]:
        """Takes its parameters, as numbers or arrays, to (step, bin, z) at this cosmology."""
        family = self._current_family()

        def at(inputs: Mapping[str, Any]) -> Floats:
            steps = as_rows([inputs[name] for name in self._names]).T
            return np.array([family(values).density for values in steps])

        return at

    def _current_family(self) -> Any:
        return self._published_family if self._published else self._slow.result()

    def _evidence(self, family: Any, values: Floats, nz: RedshiftDistributions) -> Linear:
        if isinstance(family, Modes):
            return Linear(values, family.scatter, 0)
        ensemble = self._ensemble.get_nz_ensemble()
        if isinstance(family, Hyperrank):  # the chosen realisation counts by its mean redshifts
            family = Shifts.of_ensemble(ensemble)
            shifts = nz.mean_redshift - ensemble.mean_redshift.mean(axis=0)
            values = np.linalg.solve(family.root, shifts)
        return Linear(values, family.scatter_of(ensemble), 0)

    def mean_redshift_error(self) -> Floats | None:
        """Each bin's under the prior, if it is known."""
        if not self._published:
            return self._ensemble.mean_redshift_error()
        return None if self._des else np.sqrt(np.diag(self._covariance))[: self.central.n_bins]

    @property
    def parameters(self) -> list[str]:
        return self._names

    @property
    def is_smooth(self) -> bool:
        return self.method != "hyperrank"

    def shifts(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        if self.method not in _BY_BIN:
            return {}
        family = self._current_family()
        values = family.mean[:, None] + family.root @ [inputs[name] for name in self._names]
        stems = ("delta_z", "stretch")[: _BY_BIN[self.method][1]]
        names = [name for stem in stems for name in names_by_bin(stem, self.central.n_bins)]
        return dict(zip(map(self.own, names), values, strict=True))

    def drawing(self) -> Drawing | None:
        return None if self._published else self._ensemble.drawing()

    def get_source_nz(self) -> RedshiftDistributions:
        """This step's n(z): `z`, `z_edges`, and `density` as (bin, z)."""
        return self.current_state["source_nz"]

    def _family(self, slow: SlowPart) -> Callable[[Floats], RedshiftDistributions]:
        ensemble = self._ensemble.get_nz_ensemble()
        if self.method == "modes":
            return Modes(ensemble, self._encoder)
        if self.method == "hyperrank":
            return Hyperrank(ensemble, self._grid)
        return _BY_BIN[self.method][0].of_ensemble(ensemble)

    @cached_property
    def _published_family(self) -> Any:
        if self._des:
            return partial(self._des.moved, self.central)
        return _BY_BIN[self.method][0](self.central, self._mean, self._covariance)

    @cached_property
    def _grid(self) -> Ints:
        ensemble = self._ensemble.fiducial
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
            ensemble = self._ensemble.fiducial
            encoder, chi2 = pick_modes(ensemble, self._request["sensitivity"](ensemble.average()))
        else:
            ensemble = self._ensemble.fiducial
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
