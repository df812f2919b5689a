"""From a configuration to a calibration."""

import logging

import numpy as np

from ..arrays import Bools, Floats, Ints, sums_by
from ..boltzmann import fiducial_cosmology
from ..calibration import Calibration, Classifier, RedshiftSample, pooled
from ..errors import InputError, named
from ..formats.catalogue import Catalogue, read_catalogue, redshift_bins
from ..formats.cuts import Ledger
from ..formats.files import existing
from ..phenotypes.grouping import cell_means, nearest_cells
from ..resampling.counts import Counts, DeepCounts
from ..resampling.layout import galaxies_by_redshift
from ..variance.covariance import reach
from ..variance.field import Field
from ..variance.halo_model import fit_halo_bias
from ..variance.measured_bias import measure_bias
from ..variance.model import Bias, VarianceModel
from ..variance.regions import footprint, mask_field
from .configuration import FOOTPRINT, Configuration, SampleSettings
from .maps import UNPLACED, group_cells, place, tomographic_bins, train
from .wide import DeepGalaxies, build_wide

log = logging.getLogger(__name__)

_LARGE_SHARE_OUTSIDE = 0.005


def build_calibration(configuration: Configuration) -> Calibration:
    """Read the catalogues, train the maps, group the cells and choose the bias."""
    for file in configuration.files:
        existing(file)
    z_edges, n_sources = configuration.z_edges, len(configuration.samples)
    settings = [*configuration.samples, *filter(None, [configuration.deep])]
    read = [
        read_catalogue(sample.catalogue, z_edges if i < n_sources else None)
        for i, sample in enumerate(settings)
    ]
    catalogues, ledgers = [catalogue for catalogue, _ in read], [ledger for _, ledger in read]
    fields, field_of = _fields(settings, catalogues)
    if not isinstance(configuration.bias, str | None):  # check a table's range before training
        VarianceModel(z_edges, fields[0], configuration.bias)

    parent = -1 if configuration.deep else 0  # the sample that stands for all galaxies
    classifier = train(catalogues[parent], settings[parent].catalogue, configuration.map)
    placed = [place(c, classifier, ledger) for c, ledger in zip(catalogues, ledgers, strict=True)]
    samples = tuple(
        RedshiftSample(
            c.id, c.z, redshift_bins(c.z, z_edges), cell, c.weight, field, s.redshift_error,
            s.confidence,
        )
        for (c, cell), field, s in zip(placed, field_of, configuration.samples, strict=False)
    )  # fmt: skip
    cautions = [line for ledger in ledgers for line in _losses(ledger)]

    n_cells = classifier.som.n_cells
    cell, z, weight = pooled(samples, "z")
    mean_redshift, abundance = (
        cell_means(cell, z, weight, n_cells),
        sums_by(cell, weight, n_cells),
    )
    stand_in = _stand_ins(classifier, abundance > 0, configuration.cells_without_redshifts)
    parent_catalogue, parent_cell = placed[parent]
    deep = None
    if configuration.deep:
        cautions += _cells_without_redshifts(
            parent_catalogue.weight, abundance[parent_cell] == 0, configuration
        )
        deep = _deep_counts(stand_in[parent_cell], parent_catalogue.weight, n_cells, field_of[-1])
        abundance = deep.weight
    elif n_sources > 1:
        cautions.append(
            "with no deep sample, the redshift samples are pooled, so each must be a fair "
            "sample of the same galaxies. If one is brighter, add a 'deep' catalogue."
        )

    wide = None
    if configuration.wide:
        injected = DeepGalaxies(
            parent_catalogue.id, parent_cell, stand_in, abundance, mean_redshift
        )
        result = build_wide(configuration.wide, injected, samples, configuration.tomography)
        wide, membership, samples = result.survey, result.membership, result.samples
        ledgers, cautions = ledgers + result.ledgers, cautions + result.cautions
    else:
        bins = tomographic_bins(configuration.tomography, mean_redshift, abundance)
        if outside := abundance[bins < 0].sum() / abundance.sum():
            log.info(
                "%.1f%% of the galaxies lie in cells outside the tomographic edges.", 100 * outside
            )
        bins = np.where(stand_in >= 0, bins[stand_in], -1)
        membership = (bins == np.arange(configuration.tomography.count)[:, None]).astype(float)

    superphenotype = _superphenotypes(configuration, mean_redshift, abundance)
    counts = Counts(z_edges, tuple(s.counts() for s in samples), superphenotype, membership, deep)
    return Calibration(
        z_edges=z_edges,
        classifier=classifier,
        samples=samples,
        fields=tuple(fields),
        superphenotype=superphenotype,
        minimum_variance=configuration.minimum_variance,
        membership=membership,
        bias=_bias(configuration, counts, fields, placed[0][0]),
        deep=deep,
        wide=wide,
        configuration=configuration.text,
        ledgers=tuple(ledgers),
        cautions=tuple(cautions),
    )


def _positions(catalogue: Catalogue) -> tuple[Floats, Floats]:
    bad = ~(np.abs(catalogue.dec) <= 90) | ~(np.abs(catalogue.ra) <= 360)
    if bad.any():
        raise InputError(
            f"{bad.sum():,} galaxies have no valid position in degrees, such as ID "
            f"{catalogue.id[bad][:1].astype(str)[0]}. Cut them, or mend 'ra' and 'dec'."
        )
    return catalogue.ra, catalogue.dec


def _fields(
    settings: list[SampleSettings], catalogues: list[Catalogue]
) -> tuple[list[Field], list[int]]:
    """The distinct fields, and the index of each sample's."""
    fields: list[Field] = []
    index = []
    for sample, catalogue in zip(settings, catalogues, strict=True):
        index.append(len(fields) if sample.field else 0)
        if sample.field is FOOTPRINT:
            with named(sample.catalogue.file):
                fields.append(mask_field(footprint(*_positions(catalogue)), "a footprint"))
        elif sample.field:
            fields.append(sample.field)
        log.info("The field of %s: %s.", sample.catalogue.file.name, fields[index[-1]].description)
    return fields, index


def _losses(ledger: Ledger) -> list[str]:
    """Cautions for galaxies that passed the cuts and are still not in the n(z)."""
    lost = {r: n for r, n in ledger.left_out.items() if n and r.startswith("have")}
    return [
        f"{count:,} galaxies of {ledger.name} {reason}, and are left out of the n(z)."
        for reason, count in lost.items()
        if reason == UNPLACED or count > _LARGE_SHARE_OUTSIDE * ledger.kept
    ]


def _stand_ins(classifier: Classifier, has_redshifts: Bools, rule: str) -> Ints:
    """For each cell, the cell whose redshifts it uses: itself, the nearest that has any, or −1."""
    stand_in = np.where(has_redshifts, np.arange(len(has_redshifts)), -1)
    if rule != "drop":
        empty, filled = np.flatnonzero(~has_redshifts), np.flatnonzero(has_redshifts)
        stand_in[empty] = nearest_cells(classifier.som.features, empty, filled)
    return stand_in


def _cells_without_redshifts(
    weight: Floats, lacking: Bools, configuration: Configuration
) -> list[str]:
    if not lacking.any():
        return []
    share = weight[lacking].sum() / weight.sum()
    fact = f"{lacking.sum():,} deep galaxies ({share:.2%} by weight) lie in cells without redshifts"
    if configuration.cells_without_redshifts == "stop":
        raise InputError(
            f"{fact}. Use a smaller map, or set 'cells_without_redshifts' to 'nearest' or 'drop'."
        )
    if configuration.cells_without_redshifts == "drop":
        return [f"{fact}. They are left out of the n(z): leave them out of the shear sample too."]
    return [f"{fact}. They take the nearest cell's, and that guess is not in the error bars."]


def _deep_counts(cell: Ints, weight: Floats, n_cells: int, field: int) -> DeepCounts:
    sums = [sums_by(cell, weight**power, n_cells) for power in (1, 2)]
    return DeepCounts(sums[0], sums[1], field)


def _superphenotypes(configuration: Configuration, mean_redshift: Floats, weight: Floats) -> Ints:
    """Cells beyond the outer edges join the outer superphenotypes."""
    edges = configuration.superphenotypes.edges
    if edges is not None:
        mean_redshift = np.clip(mean_redshift, edges[0], np.nextafter(edges[-1], 0))
    return group_cells(configuration.superphenotypes, mean_redshift, weight)


def _bias(
    configuration: Configuration, counts: Counts, fields: list[Field], main: Catalogue
) -> Bias:
    choice, z_edges = configuration.bias, configuration.z_edges
    if not isinstance(choice, str | None):
        return choice
    error = configuration.samples[0].redshift_error
    cosmology = fiducial_cosmology(reach(z_edges[-1], error))
    if choice == "measured":
        z_bin = redshift_bins(main.z, z_edges)
        with named(configuration.samples[0].catalogue.file):
            arguments = *_positions(main), z_bin, z_edges, fields[0], cosmology
            return measure_bias(*arguments, redshift_error=error).table()
    if choice is None:
        log.info("No bias was named, so the halo model is fitted to N(z). 'bias' sets another.")
    field = fields[counts.deep.field if counts.deep else 0]
    return fit_halo_bias(z_edges, galaxies_by_redshift(counts), field.area_deg2, cosmology)
