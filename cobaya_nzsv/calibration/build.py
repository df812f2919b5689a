"""From a configuration to a calibration."""

from dataclasses import replace

from ..core.ranks import Ranks
from ..variance.request import VarianceRequest
from .configuration import Configuration
from .data import CalibrationData
from .steps import cautions
from .steps.bias import census_of, choose_bias, classes_of
from .steps.bins import deep_bins, superphenotypes
from .steps.cells import weigh_cells, weighted_by_cell
from .steps.classifiers import classifiers_for
from .steps.completeness import completeness_of
from .steps.direct import count_sources, direct_bins
from .steps.reading import read_inputs
from .steps.soms import place_input
from .steps.systematics import estimator_of, find_systematics
from .steps.wide import wide_bins


def build_calibration(configuration: Configuration, ranks: Ranks | None = None) -> CalibrationData:
    """Read the catalogues, train the SOMs, group the cells, and find the errors.

    Any `ranks` share the streaming of a lensing sample, and all get the same result.
    """
    z_edges, ranks = configuration.z_edges, ranks or Ranks(alone=True)
    inputs, fields = read_inputs(configuration, ranks)

    # The parent is the sample that stands for all galaxies.
    parent, n_samples = -1 if configuration.deep else 0, len(configuration.samples)
    classifier, *_ = classifiers = classifiers_for(configuration, inputs, inputs[parent])
    placed = [place_input(source, classifier) for source in inputs]
    samples = tuple(source.redshift_sample(z_edges) for source in placed[:n_samples])
    deep = placed[-1].deep_sample() if configuration.deep else None

    tomography, rule = configuration.tomography, configuration.cells_without_redshifts
    if tomography.column:
        lensing = count_sources(inputs[-1].settings.catalogue, classifiers, ranks)
        inputs[-1] = replace(inputs[-1], ledger=lensing.ledger)
        cells, bins = direct_bins(placed[-1], lensing, placed[:-1], samples, classifiers, rule)
        samples = bins.samples
    else:
        if deep and classifier.is_unordered:
            samples = weighted_by_cell(samples, deep, classifier.som.n_cells)
        cells = weigh_cells(classifier, samples, deep, tomography.count, rule or "nearest")
        if configuration.wide:
            bins = wide_bins(configuration.wide, placed[parent], cells, samples, tomography)
        else:
            bins = deep_bins(tomography, cells, samples)

    census = census_of(samples if deep else samples[:1], cells, len(z_edges) - 1)
    request = VarianceRequest(
        z_edges,
        fields[0],
        samples[0].redshift_error,
        census=(census, fields[placed[parent].field].area_deg2),
        redshift_space=configuration.redshift_space,
    )
    classes = classes_of(classifier.som, cells, samples)
    chosen = choose_bias(configuration, request, samples[0], classes)

    estimator = estimator_of(configuration, placed[parent], cells, bins)
    systematics = find_systematics(configuration, placed, classifier, cells, bins, estimator)
    completeness = completeness_of(placed[:n_samples], classifier, cells.pool, estimator)

    ledgers = (*(source.ledger for source in inputs), *bins.ledgers)
    return CalibrationData(
        z_edges=z_edges,
        classifier=classifier,
        samples=bins.samples,
        fields=tuple(fields),
        superphenotype=superphenotypes(configuration.superphenotypes, cells, samples),
        minimum_variance=configuration.minimum_variance,
        membership=bins.membership,
        bias=chosen.bias,
        colours=chosen.colours,
        redshift_space=configuration.redshift_space,
        pool=cells.pool if deep else None,
        systematics=systematics,
        completeness=completeness,
        census=census,
        deep=cells.deep,
        wide=bins.wide,
        direct=bins.direct,
        configuration=configuration.text,
        ledgers=ledgers,
        cautions=(
            *cautions.about_samples(configuration),
            *cautions.about_inputs(inputs, fields, inputs[parent]),
            *cells.cautions,
            *bins.cautions,
            *chosen.cautions,
            *cautions.about_completeness(completeness),
            *(line for ledger in ledgers for line in cautions.about_rows(ledger)),
        ),
    )
