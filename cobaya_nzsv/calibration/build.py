"""From a configuration to a calibration."""

import logging

import numpy as np

from ..catalogues.catalogue import Catalogue, read_catalogue, redshift_bins
from ..catalogues.ledger import Ledger
from ..core.arrays import Bools, Floats, Ints, sums_by
from ..core.errors import InputError, named
from ..cosmology.boltzmann import fiducial_cosmology
from ..files.opening import existing
from ..phenotypes.grouping import cell_means, edges_between, nearest_cells
from ..resampling.counts import DeepCounts
from ..variance.covariance import reach
from ..variance.field import Field
from ..variance.halo_model import fit_halo_bias
from ..variance.measured_bias import measure_bias
from ..variance.model import Bias, VarianceModel
from ..variance.regions import footprint, mask_field
from .configuration import FOOTPRINT, Configuration, Grouping, SampleSettings
from .data import Calibration, Classifier, RedshiftSample, pooled
from .steps import cautions
from .steps.soms import group_cells, place, tomographic_bins, train
from .steps.wide import DeepGalaxies, build_wide

log = logging.getLogger(__name__)


def build_calibration(configuration: Configuration) -> Calibration:
    """Read the catalogues, train the maps, group the cells and choose the bias."""
    z_edges, rule = configuration.z_edges, configuration.cells_without_redshifts
    settings = configuration.all_samples
    catalogues, ledgers = _read(configuration)
    fields, field_of = _fields(settings, catalogues)
    if not isinstance(configuration.bias, str | None):  # check a table's range before training
        VarianceModel(z_edges, fields[0], configuration.bias)
    notes = cautions.about_samples(configuration)
    for catalogue, field, ledger in zip(catalogues, field_of, ledgers, strict=True):
        notes += cautions.about_area(fields[field], catalogue, ledger.name)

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

    n_cells = classifier.som.n_cells
    cell, z, weight = pooled(samples, "z")
    mean_redshift = cell_means(cell, z, weight, n_cells)
    abundance = sums_by(cell, weight, n_cells)
    stand_in = _stand_ins(classifier, abundance > 0, rule)
    galaxies, galaxy_cell = placed[parent]
    deep = wide = None
    if configuration.deep:
        lacking = abundance[galaxy_cell] == 0
        notes += cautions.about_cells_without_redshifts(galaxies.weight, lacking, rule)
        sums = [sums_by(stand_in[galaxy_cell], galaxies.weight**n, n_cells) for n in (1, 2)]
        deep, abundance = DeepCounts(sums[0], sums[1], field_of[-1]), sums[0]

    if configuration.wide:
        injected = DeepGalaxies(galaxies.id, galaxy_cell, stand_in, abundance, mean_redshift)
        result = build_wide(configuration.wide, injected, samples, configuration.tomography)
        wide, membership, samples = result.survey, result.membership, result.samples
        ledgers, notes = ledgers + result.ledgers, notes + result.cautions
    else:
        bins, edges = _deep_bins(configuration.tomography, mean_redshift, abundance)
        notes += cautions.about_thin_cells(cell, z, weight, abundance, bins, edges)
        bins = np.where(stand_in >= 0, bins[stand_in], -1)
        membership = (bins == np.arange(len(edges) - 1)[:, None]).astype(float)

    census = _census(samples if deep else samples[:1], stand_in[galaxy_cell], len(z_edges) - 1)
    census_area = fields[field_of[parent]].area_deg2
    return Calibration(
        z_edges=z_edges,
        classifier=classifier,
        samples=samples,
        fields=tuple(fields),
        superphenotype=_superphenotypes(configuration, mean_redshift, abundance),
        minimum_variance=configuration.minimum_variance,
        membership=membership,
        bias=_bias(configuration, (census, census_area), fields[0], placed[0][0]),
        census=census,
        deep=deep,
        wide=wide,
        configuration=configuration.text,
        ledgers=tuple(ledgers),
        cautions=(*notes, *(line for ledger in ledgers for line in cautions.about_rows(ledger))),
    )


def _read(configuration: Configuration) -> tuple[list[Catalogue], list[Ledger]]:
    """The redshift catalogues, then the deep one."""
    for file in configuration.files:
        existing(file)
    read = [read_catalogue(s.catalogue, configuration.z_edges) for s in configuration.samples]
    read += [read_catalogue(configuration.deep.catalogue)] if configuration.deep else []
    return [catalogue for catalogue, _ in read], [ledger for _, ledger in read]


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


def _stand_ins(classifier: Classifier, has_redshifts: Bools, rule: str) -> Ints:
    """For each cell, the cell whose redshifts it uses: itself, the nearest that has any, or −1."""
    stand_in = np.where(has_redshifts, np.arange(len(has_redshifts)), -1)
    if rule != "drop":
        empty, filled = np.flatnonzero(~has_redshifts), np.flatnonzero(has_redshifts)
        stand_in[empty] = nearest_cells(classifier.som.features, empty, filled)
    return stand_in


def _deep_bins(tomography: Grouping, mean_redshift: Floats, weight: Floats) -> tuple[Ints, Floats]:
    """Each cell's tomographic bin, and the bins' edges in mean redshift."""
    bins = tomographic_bins(tomography, mean_redshift, weight)
    if tomography.edges is None:
        return bins, edges_between(mean_redshift, bins)
    outside = weight[bins < 0].sum() / weight.sum()
    log.info("%.1f%% of the galaxies lie in cells outside the tomographic edges.", 100 * outside)
    return bins, tomography.edges


def _census(samples: tuple[RedshiftSample, ...], cell: Ints, n_z: int) -> Floats:
    """The unweighted N(z) of galaxies in these cells, by the samples' p(z|t)."""
    known, z_bin, _ = pooled(samples, "z_bin")
    galaxies = sums_by(cell, np.ones(len(cell)), known.max() + 1)
    return sums_by(z_bin, galaxies[known] / np.bincount(known)[known], n_z)


def _superphenotypes(configuration: Configuration, mean_redshift: Floats, weight: Floats) -> Ints:
    """Cells beyond the outer edges join the outer superphenotypes."""
    edges = configuration.superphenotypes.edges
    if edges is not None:
        mean_redshift = np.clip(mean_redshift, edges[0], np.nextafter(edges[-1], 0))
    return group_cells(configuration.superphenotypes, mean_redshift, weight)


def _bias(
    configuration: Configuration, census: tuple[Floats, float], field: Field, main: Catalogue
) -> Bias:
    choice, z_edges = configuration.bias, configuration.z_edges
    if not isinstance(choice, str | None):
        return choice
    error = configuration.samples[0].redshift_error
    cosmology = fiducial_cosmology(reach(z_edges[-1], error))
    if choice == "measured":
        z_bin = redshift_bins(main.z, z_edges)
        with named(configuration.samples[0].catalogue.file):
            arguments = *_positions(main), z_bin, z_edges, field, cosmology
            return measure_bias(*arguments, redshift_error=error).table()
    if choice is None:
        log.info("No bias was named, so the halo model is fitted to N(z). 'bias' sets another.")
    return fit_halo_bias(z_edges, *census, cosmology)
