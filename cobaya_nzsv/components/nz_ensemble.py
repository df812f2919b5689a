"""The Cobaya theory that gives realisations of the tomographic n(z)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..calibration.steps.clustering_input import read_clustering
from ..calibration.stored.data import CalibrationData
from ..calibration.stored.file import read_calibration
from ..calibration.uses.common_ground import seed_for
from ..calibration.uses.drawing import Drawing, HeldDraws
from ..calibration.uses.sources import Source, shifted_realisations
from ..clustering.measurements import Clustering
from ..clustering.update import Update
from ..cobaya_bridge.interfaces import GivesNz
from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_integer
from ..core.limits import MAX_REALISATIONS
from ..cosmology.boltzmann import fiducial_cosmology
from ..files.opening import existing
from ..formats.nz_tables import is_joined
from ..formats.shear import read_realisations
from ..formats.weighted_nz import read_weighted_nz
from ..resampling.sampler import DEFAULT_METHOD, METHODS_WITH_SAMPLE_VARIANCE, catalogue_nz
from ..resampling.ties import Ties
from ..settings.options import mask_files
from .base import check_bins, user_errors
from .surveys import SurveyPart

_DRAWN_SOURCES = ("weight_table", "realisations")
_SOURCES = ("calibration", "histograms", *_DRAWN_SOURCES)
_DEFAULT_SIZE = 1000
_FEW_REALISATIONS = 100
_LEAST_TO_JOIN = 30


class NzEnsemble(SurveyPart, GivesNz):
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
        self._from_file: RedshiftDistributions | None = None
        self._clustering: Clustering | None = None
        self.stored: CalibrationData | None = None
        if self._source_name in _DRAWN_SOURCES:
            self._from_file = self._read_realisations(size)
            self._unjoined, size = self._from_file.average(), len(self._from_file.density)
        else:
            self._set_up_draws(size)
        self.size = size
        if self.clustering is not None:
            self._read_clustering()
        if not self._requests:
            self.drawing()  # it needs no cosmology, so its warnings can come at the start
        if size < _FEW_REALISATIONS:
            self.mpi_warning(
                "%d realisations describe the uncertainty of n(z) poorly. Use %d or more.",
                size,
                _FEW_REALISATIONS,
            )

    def _set_up_draws(self, size: int) -> None:
        if self.calibration is not None:
            self.stored = read_calibration(existing(self.calibration))
            source = Source.from_calibration(self.stored)
            for caution in source.cautions:
                self.mpi_warning("%s", caution)
        else:
            source = Source.from_histograms(self.histograms)
        named = self.method or source.method
        self._choices = Drawing(source, named or DEFAULT_METHOD, bool(named), self.form, self.seed)
        self._sampler, self._clustering = self._choices.sampler(size), source.clustering
        self._unjoined = catalogue_nz(source.counts, self._sampler.form)
        self.area_deg2 = source.requests[0].field.area_deg2
        if self._sampler.method in METHODS_WITH_SAMPLE_VARIANCE:
            self._requests = {f"{self.get_name()}.{i}": r for i, r in enumerate(source.requests)}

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

    def _read_realisations(self, size: int) -> RedshiftDistributions:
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
        """Take a seed of our own, so that only the `tie` gives us the random numbers of others."""
        if not self._requests or self._sampler.method != "correlated":
            raise InputError(
                f"to share {field}, it needs 'method: correlated' and a calibration or histograms."
            )
        if self._shared_field not in (None, field):
            raise InputError(f"it is in {self._shared_field} and {field}. It can share one field.")
        self._shared_field = field
        self._choices = replace(self._choices, seed=seed_for(self.seed, f"survey {self.survey}"))
        self._sampler = self._choices.sampler(self.size)

    def tie(self, ties: Ties) -> None:
        """Share these random numbers with the other ensembles of a `SharedField`."""
        self._choices = replace(self._choices, ties=ties)
        self._sampler = self._choices.sampler(self.size)
        for name in ("fiducial", "_fiducial_unjoined", "_drawing", "_draws"):
            self.__dict__.pop(name, None)

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        if not self._requests:
            state["nz_ensemble"] = self.fiducial
        elif self.is_wanted:
            covariances = [self.provider.get_sample_variance(name) for name in self._requests]
            state["nz_ensemble"] = self._draws(covariances)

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
        unjoined = self._fiducial_unjoined
        if not self._clustering:
            return unjoined
        if not self._from_file:
            return self._draws(self._drawing.covariances)
        update = Update.fitted(self._clustering, unjoined)
        self._tell_of(update)
        return update.of_its_own(unjoined, self.seed)

    @property
    def parameters(self) -> list[str]:
        return []

    @property
    def is_smooth(self) -> bool:
        return True

    def drawing(self) -> Drawing | None:
        """The same draws outside the chain, at Planck 2018. None if they come from a file."""
        return None if self._from_file else self._drawing

    def mean_redshift_error(self) -> Floats:
        """Each bin's at Planck 2018, before any clustering redshifts."""
        return self._fiducial_unjoined.mean_redshift.std(axis=0)

    @cached_property
    def _fiducial_unjoined(self) -> RedshiftDistributions:
        return self._from_file or self._sampler.nz(self._drawing.covariances)

    @cached_property
    def _drawing(self) -> Drawing:
        source = replace(self._choices.source, clustering=self._clustering)
        variances = self._fiducial_covariances()
        drawing = replace(
            self._choices, source=source, covariances=variances, fiducial_covariances=variances
        )
        for caution in drawing.cautions_of(self._sampler):
            self.mpi_warning("%s", caution)
        return drawing

    @cached_property
    def _draws(self) -> HeldDraws:
        if self._drawing.update:
            self._tell_of(self._drawing.update)
        return self._drawing.held(self._sampler)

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

    def _tell_of(self, update: Update) -> None:
        self.mpi_info("%s", update.describe())
        for caution in update.cautions() if self.clustering else ():  # a calibration has its own
            self.mpi_warning("%s", caution)
