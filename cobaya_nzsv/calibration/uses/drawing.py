"""Drawing realisations, in a chain or outside one: a source, with its method and its seed."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from ...clustering.update import Held, Update
from ...core.arrays import Floats
from ...core.distributions import RedshiftDistributions
from ...core.errors import InputError, check_choice, named
from ...formats.nz_tables import JOINED, cautions_note
from ...resampling.counts import Counts
from ...resampling.coverage import with_whole_sample
from ...resampling.diagnostics import cautions
from ...resampling.methods import METHODS
from ...resampling.sampler import DEFAULT_METHOD, METHODS_WITH_SAMPLE_VARIANCE, Sampler
from ...resampling.ties import UNTIED, Ties
from ...settings.given import file_or_mapping, plain
from ...settings.options import parse_bias
from .joining import update_for, with_whole_sample_updated
from .sources import Source, covariances_at

log = logging.getLogger(__name__)

#: CAMB's parameters, a YAML file of them, or None for Planck 2018.
GivenCosmology = Mapping[str, Any] | str | Path | None


@dataclass(frozen=True, eq=False)
class HeldDraws:
    """Realisations as a function of the sample variances, with every random number held."""

    sampler: Sampler
    update: Held | None

    def __call__(self, covariances: Sequence[Floats]) -> RedshiftDistributions:
        drawn = self.sampler.nz(covariances)
        return self.update(drawn) if self.update else drawn


@dataclass(frozen=True, eq=False)
class Drawing:
    """A source, and the choices of how to draw from it.

    Attributes
    ----------
    covariances, bias, cosmology
        The sample variances, and in words what they were computed with.
    fiducial_covariances
        Those at Planck 2018, where the source has clustering redshifts.
    ties
        The random numbers that it shares with other drawings.
    """

    source: Source
    method: str
    method_was_named: bool
    form: str | None
    seed: int
    covariances: list[Floats] = field(default_factory=list)
    bias: str = ""
    cosmology: str = ""
    fiducial_covariances: list[Floats] = field(default_factory=list)
    ties: Ties = UNTIED

    @classmethod
    def prepare(
        cls,
        source: Source,
        *,
        method: str | None = None,
        form: str | None = None,
        seed: int = 1,
        bias: object = None,
        cosmology: GivenCosmology = None,
    ) -> Self:
        """Check the choices, and compute the sample variances that the method needs."""
        method = method or source.method
        chosen = check_choice(method or DEFAULT_METHOD, METHODS, "method")
        covariances, bias_name, name = [], "none", cosmology_name(cosmology)
        fiducial = []
        if chosen in METHODS_WITH_SAMPLE_VARIANCE:
            models = source.models(None if bias is None else parse_bias(plain(bias), "bias"))
            bias_name = models[0].bias.description
            log.info("The bias is %s.", bias_name)
            with named(name):
                covariances = covariances_at(models, file_or_mapping(cosmology or {}))
            if source.clustering:
                fiducial = covariances_at(models) if cosmology else covariances
        elif bias is not None or cosmology is not None:
            raise InputError(f"{chosen} has no sample variance. Leave out the bias and cosmology.")
        return cls(source, chosen, bool(method), form, seed, covariances, bias_name, name, fiducial)

    def sampler(self, size: int, counts: Counts | None = None) -> Sampler:
        """Of the source's counts, unless others are given."""
        return Sampler(
            counts or self.source.counts,
            method=self.method,
            size=size,
            seed=self.seed,
            form=self.form,
            ties=self.ties,
        )

    @cached_property
    def counts(self) -> Counts:
        """The source's in this form, with a last bin for the whole sample."""
        return with_whole_sample(self.source.counts.in_form(self.form))

    @cached_property
    def update(self) -> Update | None:
        """That of the clustering redshifts, if there are any."""
        if not (clustering := self.source.clustering):
            return None
        return update_for(clustering, self.sampler(1), self.fiducial_covariances)

    def held(self, sampler: Sampler) -> HeldDraws:
        """The draws of one of its samplers, joined with any clustering redshifts."""
        update = self.update.held(sampler.size, self.seed) if self.update else None
        return HeldDraws(sampler, update)

    def nz(self, size: int) -> RedshiftDistributions:
        """Realisations of the tomographic bins."""
        return self.held(self.sampler(size))(self.covariances)

    def draw(self, size: int) -> RedshiftDistributions:
        """The same and, last, those of the whole sample."""
        return self.joined(self.before_clustering(size))

    def joined(
        self, drawn: RedshiftDistributions, only: Collection[str] | None = None
    ) -> RedshiftDistributions:
        """Such realisations with the clustering redshifts. `only` is as in `Update.held`."""
        if not self.update:
            return drawn
        held = self.update.held(len(drawn.density), self.seed, only)
        return with_whole_sample_updated(held, drawn)

    def before_clustering(self, size: int) -> RedshiftDistributions:
        return self.sampler(size, self.counts).nz(self.covariances)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Those of the source, then those of these choices."""
        return *self.source.cautions, *self.cautions_of(self.sampler(1))

    def cautions_of(self, sampler: Sampler) -> list[str]:
        """Those of these choices alone."""
        return list(cautions(sampler, self.covariances, named=self.method_was_named))

    @property
    def notes(self) -> dict[str, Any]:
        """What a file of realisations records of how they were drawn."""
        choices = {"method": self.method, "form": self.sampler(1).form, "seed": self.seed}
        choices |= {JOINED: 1} if self.update else {}
        return choices | {"cautions": cautions_note(self.cautions)}


def cosmology_name(cosmology: GivenCosmology) -> str:
    return str(cosmology or "Planck 2018")
