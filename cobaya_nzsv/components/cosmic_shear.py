"""The Cobaya likelihood of tomographic cosmic shear. `lensing/likelihood.py` does the work."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.log import get_logger

from ..cobaya_bridge.frames import renewed_parameters
from ..cobaya_bridge.interfaces import GivesShear, Predictor, shear_terms
from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..formats.shear import read_shear
from ..formats.shear_analysis import read_analysis
from ..formats.shear_systematics import alignment_model, listed, prior_names
from ..lensing.analysis import Messages
from ..lensing.data import ShearData
from ..lensing.goodness import poor_fit
from ..lensing.likelihood import Prepared, ShearLikelihood, Step
from ..lensing.marginalise import MARGINALISATIONS, EnsembleAverage, Fit
from ..lensing.parameterisations import shear_sensitivity
from ..lensing.systematics.interface import Nuisance, names_by_bin
from ..lensing.systematics.priors import normal_of
from .base import RejectedPoint, SlowPart, user_errors
from .boltzmann import cosmology_requirements
from .nz_ensemble import NzEnsemble
from .nz_parameters import NzParameters
from .parameter_checks import Inputs, about_baryons, idle, unsampled
from .power import UsesPower
from .surveys import MEND, SurveyPart, prefix_of

_DERIVED = r"(mean_z_\d+|mean_z_error_\d+|shear_chi2|nz_ess)"
_SYMBOLS = {
    "shear_m": "m",
    "log_mass": r"\log M",
    "A_IA": r"A_\mathrm{IA}",
    "eta_IA": r"\eta_\mathrm{IA}",
    "A2_IA": r"A_{2,\mathrm{IA}}",
    "eta2_IA": r"\eta_{2,\mathrm{IA}}",
    "b_TA": r"b_\mathrm{TA}",
    "beta_IA": r"\beta_\mathrm{IA}",
}
OF_TATT = "A2_IA", "eta2_IA", "b_TA"
#: With fewer evaluations than this, nothing has looked for the best fit.
_FITS_OF_A_SEARCH = 100
_UNIT_NORMAL = {"prior": {"dist": "norm", "loc": 0, "scale": 1}, "proposal": 0.7}


def symbol_of(name: str) -> str:
    """A nuisance parameter in LaTeX."""
    stem, _, number = name.rpartition("_")
    if name in _SYMBOLS or not number.isdigit():
        return _SYMBOLS.get(name) or rf"\mathrm{{{name.replace('_', '~')}}}"
    return rf"{{{symbol_of(stem)}}}_{{{number}}}"


def _with_systematics(params: dict[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The default parameters, with those that `alignments` and `priors` bring."""
    params = dict(params)
    if alignment_model(options.get("alignments")) == "tatt":
        for name in OF_TATT:
            params.setdefault(name, {"value": 0, "derived": False, "latex": symbol_of(name)})
    for name in chain(*prior_names(options.get("priors"))):
        symbol = symbol_of(name)
        params[normal_of(name)] = deepcopy(_UNIT_NORMAL) | {"latex": f"u({symbol})"}
        params[name] = {"derived": True, "latex": symbol}
    return params


class ShearTerm(SurveyPart, UsesPower, GivesShear):
    """The log likelihood of one data file, as a whole likelihood or as a part of one."""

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
    alignments: Any
    templates: Any
    priors: Any
    _later_options = (
        "nz_file", "bin_edges", "n_simulations", "covariance_correction", "cosebis", "bandpowers",
        "survey", "limber", "alignments", "templates", "priors",
    )  # fmt: skip

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Mapping[str, Any] = {}) -> Any:
        defaults = super().get_modified_defaults(defaults, input_options)
        name = input_options.get("marginalisation", defaults["marginalisation"])
        chosen = MARGINALISATIONS.get(str(name).lower())
        if chosen and chosen.has_sample_size:
            sample_size = {"nz_ess": {"derived": True, "latex": r"N_\mathrm{eff}^{n(z)}"}}
            defaults |= {"params": {**defaults["params"], **sample_size}}
        with user_errors(get_logger(cls.__name__)):
            defaults |= {"params": _with_systematics(defaults["params"], input_options)}
        defaults = cls.with_prefixes(defaults, input_options)
        stored = renewed_parameters(prefix_of(input_options.get("survey")) + _DERIVED)
        renewed = {name: info for name, info in stored.items() if not name.endswith("nz_ess")}
        return defaults | {"params": defaults["params"] | renewed}

    def input_files(self) -> list[Any]:
        priors = [entry.get(key) for entry in listed(self.priors) for key in entry]
        return [self.data_file, self.nz_file, self.templates, priors]

    def set_up(self) -> None:
        messages = Messages(self.mpi_info, self.mpi_warning, self.log.warning)
        self._analysis = analysis = read_analysis(vars(self), messages)
        self.data, self._method = analysis.data, analysis.marginalisation
        self.marginalisation = self._method.name
        self._is_joint = False
        self._nz_origin = "the data file" if self.nz_file is None else "'nz_file'"
        self._least_chi2, self._n_fits = np.inf, 0
        self._resolution = self.first_resolution(analysis.z_max, analysis.resolution_probe())
        needs = cosmology_requirements(self._resolution)
        if self._method.needs_ensemble:
            needs[self.own("nz_ensemble")] = {"n_bins": self.data.n_bins}
        if not self._method.needs_sampled_nz:
            self._products = ("nz_evidence",)
        self._slow = SlowPart(self, needs, self._prepare)

    def get_helper_theories(self) -> dict[str, Any]:
        return {self._slow.get_name(): self._slow}

    def get_requirements(self) -> dict[str, Any]:
        needs: dict[str, Any] = {self._slow.get_name(): None}
        if self._method.needs_sampled_nz:
            offers = {"nz": self.data.nz, "sensitivity": self._sensitivity}
            needs[self.own("source_nz")] = {"n_bins": self.data.n_bins, **offers}
        return needs

    def must_provide(self, **requirements: Any) -> None:
        super().must_provide(**requirements)
        self._is_joint |= self.own("nz_evidence") in requirements

    def get_can_support_params(self) -> list[str]:
        return list(map(self.own, [*self._analysis.parameters, *map(normal_of, self._tied_names)]))

    @cached_property
    def _tied_names(self) -> list[str]:
        """The parameters that `priors` derives from unit normals."""
        return [name for prior in self._analysis.priors for name in prior.names]

    def get_can_provide_params(self) -> list[str]:
        return self.derived_names

    @property
    def parameters(self) -> list[str]:
        return list(self.input_params)

    @property
    def linear_parameters(self) -> list[str]:
        of_nz = self.nz_theory.parameters if self.nz_theory else []
        return [*map(self.own, self._analysis.linear_parameters), *of_nz]

    @property
    def simulations(self) -> int | None:
        return self.n_simulations or self.data.recorded_simulations

    def uncut_data(self) -> ShearData:
        options = {
            "nz_table": self.nz_table,
            "cosebis": self.cosebis,
            "bandpowers": self.bandpowers,
        }
        try:
            return read_shear(self.data_file, **options)
        except InputError:  # a covariance may be sound only within the cuts
            return self.data

    @property
    def derived_names(self) -> list[str]:
        return [*self._derived_names, *map(self.own, self._tied_names)]

    @cached_property
    def _derived_names(self) -> list[str]:
        names = names_by_bin("mean_z", self.data.n_bins)
        names += names_by_bin("mean_z_error", self.data.n_bins)
        names.append("shear_chi2")
        if self._method.has_sample_size:
            names.append("nz_ess")
        return [self.own(name) for name in names]

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        with user_errors(self.log):
            for other in self.partners(ShearTerm):
                if other is not self:
                    self._check_beside(other)
            self._check_tied(provider.model.parameterization)
            self._check_derived(provider.model.parameterization.constant_params())
            if self.partners(NzParameters) and not self._method.needs_sampled_nz:
                self.mpi_warning(
                    "NzParameters has no effect here. To use it, set 'marginalisation: sampled'."
                )
            if self._method.holds_nz_fixed:
                self._central.check_bins(self.data.n_bins, "NzEnsemble")
                origin = self._nz_origin if self._central is self.data.nz else "NzEnsemble's source"
                self.mpi_info("n(z) is held fixed at that of %s.", origin)
            for caution in self._about_parameters(provider.model):
                self.mpi_warning("%s", caution)

    def _about_parameters(self, model: Any) -> list[str]:
        """Cautions about those that are missing from the input, and those that do nothing."""
        inputs, prefix = Inputs.of(model), self.own("")
        own = inputs.among(self.get_can_support_params(), prefix)
        is_model_chosen = bool(self.alignments)
        cautions = unsampled(self._analysis, own, prefix, is_model_chosen=is_model_chosen)
        cautions += idle(self._analysis, own, prefix)
        if self is shear_terms(model)[0]:
            cautions += about_baryons(model, self.supplier("Pk_grid"), inputs)
        return cautions

    def _check_tied(self, parameterization: Any) -> None:
        constants = parameterization.constant_params()
        for name in map(self.own, self._tied_names):
            # In `post`, a stored derived parameter is an input whose value is NaN.
            if name in parameterization.input_params() and not np.isnan(constants.get(name, 0)):
                raise InputError(
                    f"{name} is under 'priors', so it cannot be set under 'params' too. Set "
                    f"{normal_of(name)}, its unit normal, or change 'priors'."
                )

    def _check_derived(self, constants: Mapping[str, Any]) -> None:
        if old := [name for name in self._derived_names if name in constants]:
            self.mpi_warning(
                "%s will keep the old values. To renew them, remove and add them under 'post'.",
                ", ".join(old),
            )
        means, errors = (
            {name for name in self.output_params if name.startswith(self.own(stem))}
            for stem in ("mean_z_", "mean_z_error_")
        )
        if self._method.needs_ensemble and means and not errors:
            self.mpi_warning(
                "The scatter of mean_z_i in a chain is only a part of its error. Derive "
                "mean_z_error_i too, and add it in quadrature."
            )

    def _check_beside(self, other: "ShearTerm") -> None:
        """Likelihoods of one survey share its n(z) and its parameters."""
        pair = f"{self.get_name()} and {other.get_name()}"
        methods = (self._method, other._method)
        if self._has_galaxies_of(other):
            if all(method.widens_covariance for method in methods):
                self.mpi_warning("%s treat one n(z)'s errors as independent. Use 'sampled'.", pair)
            return
        shares_nz = not any(method.holds_nz_fixed for method in methods)
        shares_bias = any("shear_m_" in name for name in self.input_params)
        if shares_nz or shares_bias or self.partners(NzEnsemble):
            raise InputError(
                f"{pair} have different galaxies, but would share one n(z) or shear bias. {MEND}"
            )
        self.mpi_warning("%s have different galaxies, but share their alignments. %s", pair, MEND)

    def _has_galaxies_of(self, other: "ShearTerm") -> bool:
        ours, theirs = self.data.nz, other.data.nz
        if not (ours and theirs):
            return self.data_file == other.data_file
        return ours.has_means_of(theirs)

    @property
    def nz_theory(self) -> Any:
        """None if n(z) is held fixed."""
        if self._method.holds_nz_fixed:
            return None
        product = "source_nz" if self._method.needs_sampled_nz else "nz_ensemble"
        return self.supplier(self.own(product))

    @cached_property
    def _central(self) -> RedshiftDistributions:
        if not self._method.holds_nz_fixed:
            return self.nz_theory.central
        nz = next((theory.central for theory in self.partners(NzEnsemble)), self.data.nz)
        if nz is None:
            raise InputError(f"{self.data_file} has no n(z). Give 'nz_file', or add NzEnsemble.")
        return nz

    @cached_property
    def _likelihood(self) -> ShearLikelihood:
        self._analysis.check_means(self._central, self._mean_redshift_error)
        return ShearLikelihood(self._analysis, self._central)

    def _mean_redshift_error(self) -> Floats | None:
        if self._method.holds_nz_fixed:
            return next((each.mean_redshift_error() for each in self.partners(NzEnsemble)), None)
        return self.nz_theory.mean_redshift_error()

    def _sensitivity(self, nz: RedshiftDistributions) -> Floats:
        return shear_sensitivity(self._likelihood.model, nz)

    def _prepare(self, slow: SlowPart) -> Prepared:
        return self._likelihood.prepare(slow.cosmology(self._resolution), self._ensemble())

    def _ensemble(self) -> RedshiftDistributions | None:
        return self.nz_theory.get_nz_ensemble() if self._method.needs_ensemble else None

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        derived = self.evaluate(state, params)
        if want_derived:
            state["derived"] = {name: derived[name] for name in self.output_params}

    def evaluate(self, state: dict[str, Any], params: Mapping[str, Any]) -> dict[str, float]:
        """Put the log likelihood in `state`, and return all that can be derived."""
        nuisance, nz = self._step(params)
        fit = self._likelihood.fit(self._slow.result(), nuisance, nz)
        if not np.isfinite(fit.log_likelihood):
            raise RejectedPoint(f"the prediction is not finite at {self.provider.params}")
        state["logp"] = float(fit.log_likelihood)
        self._least_chi2, self._n_fits = min(self._least_chi2, fit.chi2), self._n_fits + 1
        if self._is_joint:
            state["nz_evidence"] = None if self._method.holds_nz_fixed else fit.evidence()
        return self._derived(fit) | {self.own(n): nuisance.named[n] for n in self._tied_names}

    def caution_about_fit(self) -> str | None:
        return poor_fit(self.data, self._least_chi2)

    def close(self, *_: Any) -> None:
        if self._n_fits >= _FITS_OF_A_SEARCH and (caution := self.caution_about_fit()):
            self.mpi_warning("%s", caution)

    def _step(self, params: Mapping[str, Any]) -> tuple[Nuisance, RedshiftDistributions | None]:
        nz = self.nz_theory.get_source_nz() if self._method.needs_sampled_nz else None
        return self._nuisance(params), nz

    def _nuisance(self, params: Mapping[str, Any]) -> Nuisance:
        prefix = self.own("")
        return self._analysis.nuisance({n.removeprefix(prefix): v for n, v in params.items()})

    def current(self) -> Step:
        nuisance, nz = self._step(self.current_state["params"])
        prepared = self._slow.result()
        nz = nz or self._central.with_density(prepared.marginalised.density)
        return Step(prepared.cosmology, prepared.response, nuisance, nz, self._ensemble())

    def predictor(self) -> Predictor:
        now, others = self.current(), dict(self.current_state["params"])
        densities = self.nz_theory.densities() if self._method.needs_sampled_nz else None

        def predicted(inputs: Mapping[str, Any]) -> Floats:
            nuisance = self._nuisance(others | {name: inputs[name] for name in self.input_params})
            return now.response.predict(
                densities(inputs) if densities else now.nz.density, nuisance
            )

        return predicted

    def residuals(self) -> Floats:
        now = self.current()
        prediction = now.response.predict(now.nz.density, now.nuisance)[:, 0]
        return self.data.whitening @ (prediction - self.data.values)

    def whitened_scatter(self) -> Floats:
        """(point, realisation): the S of the SSᵀ that it marginalises over at the current point."""
        if not (now := self.current()).ensemble:
            return np.empty((len(self.data.values), 0))
        residuals = EnsembleAverage(now.response, now.ensemble).residuals(now.nuisance)
        return (residuals - residuals.mean(axis=1, keepdims=True)) / np.sqrt(residuals.shape[1])

    def _derived(self, fit: Fit) -> dict[str, float]:
        values = [*fit.mean_redshift, *fit.mean_redshift_error, fit.chi2, fit.sample_size]
        return dict(zip(self._derived_names, values, strict=False))


class CosmicShear(ShearTerm, Likelihood):
    """Tomographic ξ±, C_ℓ, COSEBIs or band powers, marginalised over n(z)."""

    file_base_name = "cosmic_shear"  # again, for cobaya-doc

    def logp(self, **params: Any) -> float:
        """The log likelihood at the current cosmology, for these nuisance parameters."""
        state: dict[str, Any] = {}
        self.compute(state, False, params)
        return state["logp"]
