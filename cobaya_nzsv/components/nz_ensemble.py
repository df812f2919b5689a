"""The Cobaya theory that gives realisations of the tomographic n(z)."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..calibration.steps.clustering_input import read_clustering
from ..calibration.stored.file import read_calibration
from ..calibration.uses.drawing import Drawing
from ..calibration.uses.joining import update_for
from ..calibration.uses.sources import Source, shifted_realisations
from ..clustering.measurements import Clustering
from ..clustering.update import Held, Update
from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_integer
from ..core.limits import MAX_REALISATIONS
from ..cosmology.boltzmann import fiducial_cosmology
from ..files.opening import existing
from ..formats.nz_tables import is_joined
from ..formats.shear import read_realisations
from ..formats.weighted_nz import read_weighted_nz
from ..resampling.diagnostics import cautions
from ..resampling.sampler import DEFAULT_METHOD, METHODS_WITH_SAMPLE_VARIANCE, Sampler, catalogue_nz
from ..settings.options import mask_files
from .base import check_bins, user_errors
from .surveys import SurveyPart

_DRAWN_SOURCES = ("weight_table", "realisations")
_SOURCES = ("calibration", "histograms", *_DRAWN_SOURCES)
_DEFAULT_SIZE = 1000
_FEW_REALISATIONS = 100
_LEAST_TO_JOIN = 30


class NzEnsemble(SurveyPart):
    """Realisations of n(z), with shot noise and the sample variance at each cosmology."""

    file_base_name = "nz_ensemble"
    bibtex_file = "sanchez2020.bibtex"

    calibration: Any
    histograms: Any
    weight_table: Any
    realisations: Any
    method: str | None
    form: str | None
    n_realisations: int | None
    seed: int
    clustering: Any
    _later_options = ("survey", "clustering")
    _products = ("nz_ensemble",)

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        cls.with_prefixes({"params": {}}, input_options)  # for its checks
        return super().get_modified_defaults(defaults, input_options)

    def input_files(self) -> list[Any]:
        pending, files = [getattr(self, name) for name in _SOURCES], mask_files(self.histograms)
        for value in pending:
            if isinstance(value, dict):
                pending += [value.get("file"), value.get("catalogue")]
            else:
                files += value if isinstance(value, list) else [value]
        return files

    def set_up(self) -> None:
        given = [name for name in _SOURCES if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(f"give exactly one of {', '.join(_SOURCES)}; there are {len(given)}.")
        size = self.n_realisations
        size = _DEFAULT_SIZE if size is None else size
        size = check_integer(size, "n_realisations", minimum=1, maximum=MAX_REALISATIONS)
        self._source_name, self.is_wanted = given[0], False
        self._requests: dict[str, Any] = {}
        self._shared_field: str | None = None
        self._fixed: RedshiftDistributions | None = None
        self._clustering: Clustering | None = None
        self._cautioned = False
        if given[0] in ("calibration", "histograms"):
            self._set_up_draws(size)
        else:
            self._fixed = self._read_fixed(size)
            self._unjoined, size = self._fixed.average(), len(self._fixed.density)
        self.size, self._own_seed = size, self.seed
        if self.clustering is not None:
            self._read_clustering()
        if size < _FEW_REALISATIONS:
            self.mpi_warning(
                "%d realisations describe the uncertainty of n(z) poorly. Use %d or more.",
                size,
                _FEW_REALISATIONS,
            )

    def _set_up_draws(self, size: int) -> None:
        if self.calibration is not None:
            source = Source.from_calibration(read_calibration(existing(self.calibration)))
            for caution in source.cautions:
                self.mpi_warning("%s", caution)
        else:
            source = Source.from_histograms(self.histograms)
        method = self.method or DEFAULT_METHOD
        self._sampler = Sampler(
            source.counts, method=method, size=size, seed=self.seed, form=self.form
        )
        self._source, self._clustering = source, source.clustering
        self._unjoined = catalogue_nz(source.counts, self._sampler.form)
        self.area_deg2 = source.requests[0].field.area_deg2
        if self._sampler.method in METHODS_WITH_SAMPLE_VARIANCE:
            self._requests = {f"{self.get_name()}.{i}": r for i, r in enumerate(source.requests)}
        else:
            self._fixed = self._draw([])

    def _read_clustering(self) -> None:
        """In place of any that the calibration has. With false, there is none."""
        self._clustering = None
        for name in self.input_files() if self._source_name in _DRAWN_SOURCES else ():
            if isinstance(name, str) and is_joined(existing(name)):
                raise InputError(
                    f"{name} is already joined with clustering redshifts, which can be neither "
                    "taken out nor joined again. Remove 'clustering', or give the calibration."
                )
        if self.clustering is False:
            return
        if self._source_name in _DRAWN_SOURCES and self.size < _LEAST_TO_JOIN:
            raise InputError(
                f"clustering needs {_LEAST_TO_JOIN} realisations or more to find their covariance, "
                f"and {self._source_name} has {self.size}. Give more."
            )
        read = read_clustering(self.clustering, self._unjoined.n_bins, self._unjoined.z_edges)
        self._clustering = read.clustering
        self.stamp_files(read.files)
        for caution in read.cautions:
            self.mpi_warning("%s", caution)

    def _read_fixed(self, size: int) -> RedshiftDistributions:
        if self.method or self.form:
            raise InputError(f"{self._source_name} is already drawn. Remove 'method' and 'form'.")
        if self.weight_table is not None:
            ensemble = read_weighted_nz(self.weight_table)
        else:
            rng = np.random.default_rng(check_integer(self.seed, "seed"))
            read = (
                shifted_realisations
                if isinstance(self.realisations, Mapping)
                else read_realisations
            )
            ensemble = read(self.realisations, size=size, rng=rng)
        if self.n_realisations is None:
            return ensemble
        if size > len(ensemble.density):
            raise InputError(
                f"n_realisations is {size}, but {self._source_name} has {len(ensemble.density)}. "
                "Lower it, or leave it out to use them all."
            )
        return ensemble.with_density(ensemble.density[:size])

    def must_provide(self, **requirements: Any) -> list[tuple[str, Any]]:
        super().must_provide(**requirements)
        with user_errors(self.log):
            (request,) = requirements.values()
            check_bins(request, self._unjoined, f"NzEnsemble's {self._source_name}")
            if field := (request or {}).get("shared_field"):
                self._share(field)
        self.is_wanted = True
        return [("sample_variance", {"name": n, "request": r}) for n, r in self._requests.items()]

    def _share(self, field: str) -> None:
        """See the structure that others see in this field. All other randomness is our own."""
        if not self._requests or self._sampler.method != "correlated":
            raise InputError(
                f"to share {field}, it needs 'method: correlated' and a calibration or histograms."
            )
        if self._shared_field not in (None, field):
            raise InputError(f"it is in {self._shared_field} and {field}. It can share one field.")
        self._shared_field, old = field, self._sampler
        own, shared = (
            zlib.crc32(f"{self.seed} {name}".encode()) for name in (f"survey {self.survey}", field)
        )
        self._own_seed = own
        self._sampler = Sampler(
            old.counts, method=old.method, size=old.size, seed=own, form=old.form, field_seed=shared
        )

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        if self._fixed is not None:
            state["nz_ensemble"] = self.fiducial
        elif self.is_wanted:
            covariances = [self.provider.get_sample_variance(name) for name in self._requests]
            state["nz_ensemble"] = self._joined(self._draw(covariances))

    def get_nz_ensemble(self) -> RedshiftDistributions:
        """The realisations as (realisation, bin, z)."""
        return self.current_state["nz_ensemble"]

    @cached_property
    def central(self) -> RedshiftDistributions:
        """The n(z) that the realisations lie around."""
        return self.fiducial.average() if self._clustering else self._unjoined

    @cached_property
    def fiducial(self) -> RedshiftDistributions:
        """The realisations at Planck 2018: the same on every rank, and on resuming."""
        if self._update and self._source_name in _DRAWN_SOURCES:
            return self._update.of_its_own(self._fiducial_unjoined, self.seed)
        return self._joined(self._fiducial_unjoined)

    def drawing(self) -> Drawing | None:
        """The same draws outside the chain, at Planck 2018. None if they come from a file."""
        if self._source_name in _DRAWN_SOURCES:
            return None
        source, variances = (
            replace(self._source, clustering=self._clustering),
            self._fiducial_covariances,
        )
        method, form = self._sampler.method, self._sampler.form
        return Drawing(source, method, True, form, self.seed, variances, "", "", variances)

    def mean_redshift_error(self) -> Floats:
        """Each bin's at Planck 2018, before any clustering redshifts."""
        return self._fiducial_unjoined.mean_redshift.std(axis=0)

    @cached_property
    def _fiducial_unjoined(self) -> RedshiftDistributions:
        return self._draw(self._fiducial_covariances) if self._fixed is None else self._fixed

    @cached_property
    def _fiducial_covariances(self) -> list[Floats]:
        if not self._requests:
            return []
        if self.is_wanted:
            theory = self.supplier("sample_variance")
            models, linear = [theory.models[name] for name in self._requests], theory.linear
        else:  # the likelihood holds n(z) fixed
            models, linear = [request.model(None) for request in self._requests.values()], False
        cosmology = fiducial_cosmology(max(model.z_max for model in models))
        return [model.covariance(cosmology, linear=linear) for model in models]

    @cached_property
    def _update(self) -> Update | None:
        if not self._clustering:
            return None
        if self._source_name not in _DRAWN_SOURCES:
            update = update_for(self._clustering, self._sampler, self._fiducial_covariances)
        else:
            update = Update.fitted(self._clustering, self._fiducial_unjoined)
        self.mpi_info("%s", update.describe())
        for caution in update.cautions() if self.clustering else ():  # a calibration has its own
            self.mpi_warning("%s", caution)
        return update

    @cached_property
    def _held(self) -> Held | None:
        return self._update.held(self.size, self._own_seed) if self._update else None

    def _joined(self, drawn: RedshiftDistributions) -> RedshiftDistributions:
        return self._held(drawn) if self._held else drawn

    def _draw(self, covariances: list[Floats]) -> RedshiftDistributions:
        if not self._cautioned:
            self._cautioned = True
            for caution in cautions(self._sampler, covariances, named=bool(self.method)):
                self.mpi_warning("%s", caution)
        return self._sampler.nz(covariances)
