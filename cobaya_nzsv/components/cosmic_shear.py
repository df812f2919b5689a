"""The Cobaya likelihood of tomographic cosmic shear."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_choice, check_flag, check_integer, check_number
from ..core.limits import MAX_REDSHIFT
from ..cosmology.boltzmann import fiducial_cosmology
from ..cosmology.resolution import Resolution
from ..cosmology.tables import Cosmology
from ..formats.shear import read_nz, read_shear
from ..lensing.beyond_limber import without_limber
from ..lensing.data import CORRECTIONS, ShearData
from ..lensing.marginalise import Analytic, EnsembleAverage, Fit, SampleSizeWatch
from ..lensing.parameterisations import FIDUCIAL_NUISANCE, shear_sensitivity
from ..lensing.prediction import Nuisance, Response, ShearModel
from ..lensing.systematics import systematics_from
from .base import RejectedPoint, SlowPart, UsesPower, check_bins, user_errors
from .boltzmann import cosmology_requirements
from .nz_ensemble import NzEnsemble
from .nz_parameters import NzParameters
from .surveys import MEND, SurveyPart

_MARGINALISATIONS = ("ensemble", "analytic", "sampled", "none")
_LEAST_Z_MAX = 6.0
_SUSPICIOUS_OFFSET = 0.1  # between two mean redshifts of one bin
_TOLERATED_FLAT_SKY_CHI2 = 0.1
_TOLERATED_LIMBER_CHI2 = 0.05
_TOLERATED_RESOLUTION_CHI2 = 0.001


class CosmicShear(SurveyPart, UsesPower, Likelihood):
    """Tomographic ξ±, C_ℓ, COSEBIs or band powers, marginalised over n(z)."""

    file_base_name = "cosmic_shear"
    bibtex_file = "sanchez2020.bibtex"

    data_file: str | None
    nz_table: str | None
    scale_cuts: Any
    bin_average: bool | None
    full_sky: bool | None
    marginalisation: str
    alignment_pivot: float
    z_max: float | None
    nz_file: Any
    bin_edges: Any
    n_simulations: int | None
    covariance_correction: str | None
    cosebis: Any
    bandpowers: Any
    limber: bool | None
    _later_options = (
        "nz_file", "bin_edges", "n_simulations", "covariance_correction", "cosebis", "bandpowers",
        "survey", "limber",
    )  # fmt: skip

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Mapping[str, Any] = {}) -> Any:
        defaults = super().get_modified_defaults(defaults, input_options)
        chosen = input_options.get("marginalisation", defaults["marginalisation"])
        if str(chosen).lower() == "ensemble":
            sample_size = {"nz_ess": {"derived": True, "latex": r"N_\mathrm{eff}^{n(z)}"}}
            defaults |= {"params": {**defaults["params"], **sample_size}}
        return cls.with_prefixes(defaults, input_options)

    def input_files(self) -> list[Any]:
        return [self.data_file, self.nz_file]

    def set_up(self) -> None:
        self.marginalisation = check_choice(
            self.marginalisation or "", _MARGINALISATIONS, "marginalisation"
        )
        if self.data_file is None:
            raise InputError("'data_file' is missing. Name a twopoint or SACC file.")
        if self.bin_average is None and self.bin_edges is not None:
            self.bin_average = True
        self._average = self.bin_average is not None and check_flag(self.bin_average, "bin_average")
        self.data = self._read_data()
        if self.bin_average is None and self.data.has_bins:
            self.mpi_warning(
                "Predicting at each bin's nominal scale, which is percents off for broad bins. "
                "Set 'bin_average: true' to average over the bins, or false to keep this."
            )
        self._sky_checked = self.full_sky is not None
        check_flag(self.full_sky or False, "full_sky")
        check_flag(self.limber or False, "limber")
        self._systematics = systematics_from(vars(self))
        top = self.data.nz.z_edges[-1] if self.data.nz else 0
        z_max = max(top, _LEAST_Z_MAX) if self.z_max is None else self.z_max
        self._z_max = check_number(z_max, "z_max", positive=True, maximum=2 * MAX_REDSHIFT)
        self._bins = range(1, self.data.n_bins + 1)
        self._watch, self._is_joint = SampleSizeWatch(), False
        self._resolution = self._least_resolution()
        needs = cosmology_requirements(self._resolution)
        if self.marginalisation in ("ensemble", "analytic"):
            needs[self.own("nz_ensemble")] = {"n_bins": len(self._bins)}
            self._products = ("nz_evidence",)
        self._slow = SlowPart(self, needs, self._at_cosmology)

    def _least_resolution(self) -> Resolution:
        """It is needed before any theory's n(z) is known, so the file's or a rough one serves."""
        nz = self.data.nz
        if nz is None or nz.z_edges[-1] > self._z_max:
            edges = np.linspace(0, self._z_max, 61)
            peaks = np.linspace(0.3, 1.3, self.data.n_bins)[:, None]
            shapes = edges[1:] ** 2 * np.exp(-((edges[1:] / peaks) ** 2))
            nz = RedshiftDistributions.from_counts(edges, shapes)
        model = ShearModel(self.data, nz, bin_average=self._average, full_sky=bool(self.full_sky))

        def residuals(cosmology: Cosmology) -> Floats:
            average = EnsembleAverage(model.response(cosmology), nz)
            return average.residuals(FIDUCIAL_NUISANCE)[:, 0] / _TOLERATED_RESOLUTION_CHI2**0.5

        return self.chosen_resolution(self._z_max, residuals)

    def _read_data(self) -> ShearData:
        if self.bin_edges is not None and not self._average:
            raise InputError("'bin_edges' needs 'bin_average: true'. Set that, or remove this.")
        data = read_shear(
            self.data_file,
            scale_cuts=self.scale_cuts,
            bin_average=self._average,
            nz_table=self.nz_table,
            bin_edges=self.bin_edges,
            cosebis=self.cosebis,
            bandpowers=self.bandpowers,
        )
        if self.nz_file is not None:
            nz = read_nz(self.nz_file)[0]
            check_bins({"n_bins": data.n_bins}, nz, "nz_file")
            data = replace(data, nz=nz)
        if self.n_simulations is None:
            if self.covariance_correction is not None:
                raise InputError("'covariance_correction' needs 'n_simulations'. Add that.")
            return data
        return data.with_correction(
            check_integer(self.n_simulations, "n_simulations", minimum=1),
            check_choice(
                self.covariance_correction or "hartlap", CORRECTIONS, "covariance_correction"
            ),
        )

    def get_helper_theories(self) -> dict[str, Any]:
        return {self._slow.get_name(): self._slow}

    def get_requirements(self) -> dict[str, Any]:
        needs: dict[str, Any] = {self._slow.get_name(): None}
        if self.marginalisation == "sampled":
            offers = {"nz": self.data.nz, "sensitivity": self._sensitivity}
            needs[self.own("source_nz")] = {"n_bins": len(self._bins), **offers}
        return needs

    def must_provide(self, **requirements: Any) -> None:
        super().must_provide(**requirements)
        self._is_joint |= self.own("nz_evidence") in requirements

    def get_can_support_params(self) -> list[str]:
        n_bins = self.data.n_bins
        return [self.own(name) for each in self._systematics for name in each.parameters(n_bins)]

    def get_can_provide_params(self) -> list[str]:
        names = [f"mean_z_{error}{i}" for error in ("", "error_") for i in self._bins]
        names += ["nz_ess"] * (self.marginalisation == "ensemble")
        return [self.own(name) for name in names]

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        with user_errors(self.log):
            for other in self.partners(CosmicShear):
                if other is not self:
                    self._check_beside(other)
        if self.marginalisation != "sampled" and self.partners(NzParameters):
            self.mpi_warning(
                "NzParameters has no effect here. To use it, set 'marginalisation: sampled'."
            )
        if self.marginalisation == "none":
            with user_errors(self.log):
                check_bins({"n_bins": len(self._bins)}, self._central, "NzEnsemble")
            origin = "the data file" if self._central is self.data.nz else "NzEnsemble's source"
            self.mpi_info("n(z) is held fixed at that of %s.", origin)

    def _check_beside(self, other: "CosmicShear") -> None:
        """Likelihoods of one survey share its n(z) and its parameters."""
        ours, theirs = self.data.nz, other.data.nz
        if ours and theirs:
            same = ours.n_bins == theirs.n_bins and np.allclose(
                ours.mean_redshift, theirs.mean_redshift, atol=1e-3, rtol=0
            )
        else:
            same = self.data_file == other.data_file
        pair = f"{self.get_name()} and {other.get_name()}"
        if same:
            if self.marginalisation == other.marginalisation == "analytic":
                self.mpi_warning("%s treat one n(z)'s errors as independent. Use 'sampled'.", pair)
            return
        takes_nz = "none" not in (self.marginalisation, other.marginalisation)
        shares_bias = any("shear_m_" in name for name in self.input_params)
        if takes_nz or shares_bias or self.partners(NzEnsemble):
            raise InputError(
                f"{pair} have different galaxies, but would share one n(z) or shear bias. {MEND}"
            )
        self.mpi_warning("%s have different galaxies, but share their alignments. %s", pair, MEND)

    @cached_property
    def _central(self) -> RedshiftDistributions:
        if self.marginalisation == "none":
            nz = next((theory.central for theory in self.partners(NzEnsemble)), self.data.nz)
            if nz is None:
                raise InputError(
                    f"{self.data_file} has no n(z). Give 'nz_file', or add NzEnsemble."
                )
            return nz
        return self._nz_theory.central

    @property
    def _nz_theory(self) -> Any:
        product = "source_nz" if self.marginalisation == "sampled" else "nz_ensemble"
        return self.supplier(self.own(product))

    @cached_property
    def _model(self) -> ShearModel:
        if (top := self._central.z_edges[-1]) > self._z_max:
            raise InputError(f"n(z) reaches z = {top:.3g}. Set 'z_max: {np.ceil(top):g}' or more.")
        own, given = (self.data.nz or self._central).mean_redshift, self._central.mean_redshift
        if np.abs(own - given).max() > _SUSPICIOUS_OFFSET:
            self.mpi_warning(
                "The n(z) in use has mean redshifts of %s, but the data file's has %s. Check that "
                "they describe the same galaxies, in the same order.",
                given.round(3),
                own.round(3),
            )
        model = self._model_on(full_sky=bool(self.full_sky))
        if self.limber or (self.limber is None and not self.full_sky):
            return model
        fiducial = fiducial_cosmology(self._z_max)
        exact = without_limber(model, self._central, fiducial)
        chi2 = self._chi2_between(model, exact, fiducial)
        if self.limber is None and chi2 < _TOLERATED_LIMBER_CHI2:
            return model
        self.mpi_info("Correcting Limber's approximation, which errs by Δχ² = %.2g here.", chi2)
        return exact

    def _model_on(self, *, full_sky: bool) -> ShearModel:
        return ShearModel(
            self.data,
            self._central,
            bin_average=self._average,
            full_sky=full_sky,
            systematics=self._systematics,
        )

    def _chi2_between(self, first: ShearModel, second: ShearModel, cosmology: Cosmology) -> float:
        one, other = (
            EnsembleAverage(model.response(cosmology), self._central).residuals(Nuisance())
            for model in (first, second)
        )
        return float(np.sum((one - other) ** 2))

    def _check_flat_sky(self, cosmology: Cosmology) -> None:
        self._sky_checked = True
        flat, full = (self._model_on(full_sky=flag) for flag in (False, True))
        if (chi2 := self._chi2_between(flat, full, cosmology)) > _TOLERATED_FLAT_SKY_CHI2:
            self.mpi_warning("The flat sky errs by Δχ² = %.2g here. Set 'full_sky: true'.", chi2)

    def _sensitivity(self, nz: RedshiftDistributions) -> Floats:
        return shear_sensitivity(self._model, nz)

    def _at_cosmology(self, slow: SlowPart) -> Response | EnsembleAverage | Analytic:
        cosmology = slow.cosmology(self._resolution)
        if not self._sky_checked:
            self._check_flat_sky(cosmology)
        response = self._model.response(cosmology)
        if self.marginalisation == "sampled":
            return response
        if self.marginalisation == "none":
            return EnsembleAverage(response, self._central)
        method = Analytic if self.marginalisation == "analytic" else EnsembleAverage
        return method(response, self._nz_theory.get_nz_ensemble())

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        params = {name.removeprefix(self.own("")): value for name, value in params.items()}
        nuisance = Nuisance(named=params)
        likelihood = self._slow.result()
        if self.marginalisation == "sampled":
            likelihood = EnsembleAverage(likelihood, self._nz_theory.get_source_nz())
        fit = likelihood(nuisance)
        if not np.isfinite(fit.log_likelihood):
            raise RejectedPoint(f"the prediction is not finite at {self.provider.params}")
        if self.marginalisation == "ensemble" and (
            size := self._watch.too_low(fit, likelihood, nuisance)
        ):
            self.log.warning(
                "The effective sample size of the n(z) ensemble is only %.1f, so this likelihood "
                "is noisy and its posterior may be wrong. Use 'marginalisation: analytic', or "
                "'sampled' with modes.",
                size,
            )
        state["logp"] = float(fit.log_likelihood)
        if self._is_joint:
            state["nz_evidence"] = fit.evidence()
        if want_derived:
            derived = self._derived(fit)
            state["derived"] = {name: derived[name] for name in self.output_params}

    def _derived(self, fit: Fit) -> dict[str, float]:
        values = [*fit.mean_redshift, *fit.mean_redshift_error, fit.sample_size]
        return dict(zip(self.get_can_provide_params(), values, strict=False))

    def logp(self, **params: Any) -> float:
        """The log likelihood at the current cosmology, for these nuisance parameters."""
        state: dict[str, Any] = {}
        self.compute(state, False, params)
        return state["logp"]
