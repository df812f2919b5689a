"""From a configuration to a calibration."""

from dataclasses import replace

from ...core.arrays import middles
from ...core.ranks import Ranks
from ...files.opening import existing
from ...variance.request import VarianceRequest
from ..balancing.balanced import balance_calibrators
from ..balancing.reach import Reach, about_reach
from ..balancing.stored import Balance
from ..errors import find_systematics
from ..errors.built import Built
from ..errors.many_band import about_photo_z
from ..stored.data import CalibrationData
from ..uses.drawing import Drawing
from ..uses.sources import Source
from . import cautions
from .clustering_input import ClusteringInput
from .completeness import completeness_of
from .configuration import Configuration
from .depth import match_depth
from .galaxy_bias import census_of, choose_bias, classes_of
from .inputs import WHOLE_SKY, read_inputs
from .many_band import with_drawn_redshifts


def build_calibration(configuration: Configuration, ranks: Ranks | None = None) -> CalibrationData:
    """Any `ranks` share the streaming of a lensing sample, and all get the same result."""
    z_edges, ranks = configuration.z_edges, ranks or Ranks(alone=True)
    for file in configuration.files:
        existing(file)
    inputs, fields = read_inputs(configuration.all_samples, ranks)

    # The parent stands for all galaxies: it is the target's catalogue, or else the main one.
    n_spectra = len(configuration.samples)
    parent_index = n_spectra if configuration.target.samples else 0
    inputs, many_band = with_drawn_redshifts(inputs)
    about_depth: list[str] = []
    if parent_index:
        obstacle = configuration.target.obstacle_to_matching
        inputs[:n_spectra], about_depth = match_depth(inputs[:n_spectra], inputs[-1], obstacle)
    inputs = configuration.binning.sorted(inputs, inputs[parent_index])
    cells = configuration.cells.build(inputs, inputs[parent_index])
    placed = [cells.place_input(source) for source in inputs]
    spectra, parent = placed[:n_spectra], placed[parent_index]

    n_bins = configuration.binning.tomography.count
    weighed = configuration.target.weigh(spectra, parent, cells, n_bins, ranks)
    binned = configuration.binning.build(weighed, parent)
    weighting = replace(weighed.weighting, shares=binned.shares, n_z=len(z_edges) - 1)
    balanced = balance_calibrators(weighed, binned, middles(z_edges))

    census = census_of(weighed, len(z_edges) - 1)
    if fields[parent.field] is WHOLE_SKY:  # then only the main catalogue gives a density
        n_main = len(spectra[0].cell) + sum(map(len, spectra[0].failures))
        census *= n_main / census.sum() * WHOLE_SKY.area_deg2 / fields[0].area_deg2
    request = VarianceRequest(
        z_edges,
        fields[0],
        weighed.samples[0].redshift_error,
        census=(census, fields[parent.field].area_deg2),
        redshift_space=configuration.redshift_space,
    )
    classes = classes_of(cells.som, weighed)
    bias = choose_bias(configuration.bias, request, weighed.samples[0], classes)

    built = Built(
        z_edges=z_edges,
        spectra=spectra,
        targets=placed[n_spectra:],
        cells=cells,
        pool=weighed.pools.pool,
        weighting=weighting,
        balanced=balanced,
        catalogues=configuration.catalogues,
        shifts=configuration.shifts,
        many_band=many_band,
    )
    systematics = find_systematics(built)
    completeness, about_failures = completeness_of(built)
    balance, reach = None, None
    if balanced:
        terms = systematics.terms if systematics else ()
        apart = [term for term in terms if term.name in binned.binning.own_errors]
        balance = Balance.of(balanced, apart, middles(z_edges))
        reach = Reach.of(balanced, parent.settings.catalogue.photometry.bands)
    ledgers = (*(source.ledger for source in spectra), *weighed.ledgers, *binned.ledgers)
    calibration = CalibrationData(
        z_edges=z_edges,
        samples=binned.samples,
        fields=tuple(fields),
        cells=cells,
        target=weighed.target,
        binning=binned.binning,
        selection=(*configuration.binning.catalogues, parent.settings.catalogue)[0].selection,
        superphenotype=weighed.superphenotypes(configuration.superphenotypes),
        minimum_variance=configuration.minimum_variance,
        bias=bias.bias,
        colours=bias.colours,
        census=census,
        redshift_space=configuration.redshift_space,
        smooth=configuration.smooth,
        method=configuration.method,
        systematics=systematics,
        balance=balance,
        reach=reach,
        completeness=completeness,
        configuration=configuration.text,
        ledgers=ledgers,
        cautions=(
            *cautions.about_inputs(inputs, fields, inputs[parent_index]),
            *cautions.about_blanks(configuration.catalogues),
            *about_depth,
            *weighed.cautions,
            *binned.cautions,
            *bias.cautions,
            *about_failures,
            *about_photo_z(built, systematics),
            *(line for ledger in ledgers for line in cautions.about_rows(ledger)),
        ),
    )
    if configuration.target.samples:
        lacking = about_reach(reach, calibration.effective_calibrators())
        calibration = replace(calibration, cautions=(*calibration.cautions, *lacking))
    if configuration.clustering:
        return _with_clustering(calibration, configuration.clustering)
    return calibration


def _with_clustering(calibration: CalibrationData, read: ClusteringInput) -> CalibrationData:
    """The points are checked against the errors that are most accurate, those of `correlated`."""
    calibration = replace(calibration, clustering=read.clustering)
    update = Drawing.prepare(Source.from_calibration(calibration), method="correlated").update
    assert update is not None
    found = *calibration.cautions, *read.cautions, *update.cautions()
    return replace(calibration, cautions=found, clustering_check=update.describe())
