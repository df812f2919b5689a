"""The Cobaya theory that gives the sample variance of calibration fields."""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError, check_flag, check_keys, check_number, suggestion
from ..cosmology.resolution import Probe, Resolution
from ..cosmology.tables import LEAST_K_MAX, Cosmology
from ..settings.options import (
    FIELD_KEYS,
    parse_bias,
    parse_counts,
    parse_field,
    parse_redshift_bins,
)
from ..variance.model import VarianceModel
from ..variance.request import VarianceRequest
from .base import user_errors
from .boltzmann import cosmology_requirements
from .power import UsesPower

_LEAST_POPULOUS_Z = 0.1
#: Relative, in any bin above that redshift, and in the order of `Probe`.
_TOLERATED_VARIANCE_CHANGE = 0.02, 0.05, 0.2


class SampleVariance(UsesPower):
    """SV(z, z′) of a calibration field, from the chain's own matter power at each cosmology."""

    file_base_name = "sample_variance"
    bibtex_file = "sanchez2020.bibtex"

    bias: Any
    linear: bool

    def input_files(self) -> list[Any]:
        return [self.bias]

    def set_up(self) -> None:
        self._bias = None if self.bias is None else parse_bias(self.bias, "bias")
        check_flag(self.linear, "linear")
        if self.k_max is not None:
            check_number(self.k_max, "k_max", minimum=LEAST_K_MAX)
        self._resolutions: dict[str, Resolution] = {}
        self.models: dict[str, VarianceModel] = {}

    def must_provide(self, **requirements: Any) -> dict[str, Any]:
        super().must_provide(**requirements)
        with user_errors(self.log):
            name, request = _request(requirements["sample_variance"])
            model = request.model(self._bias)
            if name in self.models and not _same(self.models[name], model):
                raise InputError(f"two different sample variances are named '{name}'. Rename one.")
        self.models[name] = model
        origin = "" if self._bias else " (stored)" if request.stored_bias else " (the default)"
        self.mpi_info(
            "The field is %s. The bias is %s%s.",
            model.field.description,
            model.bias.description,
            origin,
        )
        return cosmology_requirements(self._resolution_of(name))

    def _resolution_of(self, name: str) -> Resolution:
        model = self.models[name]
        populous = model.z_edges[1:] >= min(_LEAST_POPULOUS_Z, model.z_edges[-1])

        def ln_variances(cosmology: Cosmology) -> Floats:
            variances = np.diag(model.covariance(cosmology, linear=self.linear))[populous]
            return np.log(np.maximum(variances, 1e-300))  # a trial spectrum may be unphysical

        if name not in self._resolutions:
            probe = Probe(ln_variances, *_TOLERATED_VARIANCE_CHANGE, norm=np.inf)
            self._resolutions[name] = self.first_resolution(model.z_max, probe)
        return self._resolutions[name]

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        cosmologies = {each: self.cosmology(each) for each in set(self._resolutions.values())}
        state["covariances"] = {
            name: model.covariance(cosmologies[self._resolutions[name]], linear=self.linear)
            for name, model in self.models.items()
        }

    def get_sample_variance(self, name: str | None = None) -> Floats:
        """The (z, z) covariance that was requested under `name`, or the only one."""
        covariances = self.current_state["covariances"]
        name = name or (next(iter(covariances)) if len(covariances) == 1 else "default")
        if name not in covariances:
            with user_errors(self.log):
                raise InputError(
                    f"no sample variance is named '{name}'. {suggestion(name, covariances)}"
                )
        return covariances[name]

    def get_result(self, result_name: str, **options: Any) -> Floats:
        return self.get_sample_variance(**options)


def _same(first: VarianceModel, second: VarianceModel) -> bool:
    return (
        np.array_equal(first.z_edges, second.z_edges)
        and np.array_equal(first.field.weight, second.field.weight)
        and first.redshift_error == second.redshift_error
        and first.redshift_space == second.redshift_space
    )


def _request(options: object) -> tuple[str, VarianceRequest]:
    if isinstance(options, dict) and "request" in options:  # from NzEnsemble
        return options["name"], options["request"]
    what = "the request for sample_variance"
    optional = ("name", "redshift_error", "redshift_space", "counts", *FIELD_KEYS)
    options = check_keys(options, what, required=["z_edges"], optional=optional)
    z_edges = parse_redshift_bins({"edges": options["z_edges"]}, what)
    field = parse_field({key: options[key] for key in FIELD_KEYS if key in options}, what)
    error = check_number(options.get("redshift_error", 0), what, minimum=0, maximum=0.2)
    census = None
    if options.get("counts") is not None:
        census = parse_counts(options["counts"], z_edges, what), field.area_deg2
    moving = check_flag(options.get("redshift_space", False), f"{what}: redshift_space")
    return options.get("name", "default"), VarianceRequest(
        z_edges, field, error, None, census, moving
    )
