"""From a configuration to a calibration."""

from .configuration import Configuration
from .data import CalibrationData
from .steps import cautions
from .steps.bias import census_of, choose_bias
from .steps.bins import deep_bins, superphenotypes
from .steps.cells import weigh_cells
from .steps.reading import read_inputs
from .steps.soms import place_input, train
from .steps.wide import wide_bins


def build_calibration(configuration: Configuration) -> CalibrationData:
    """Read the catalogues, train the SOMs, group the cells and choose the bias."""
    z_edges = configuration.z_edges
    inputs, fields = read_inputs(configuration)

    # The parent is the sample that stands for all galaxies.
    parent = -1 if configuration.deep else 0
    classifier = train(
        inputs[parent].galaxies, inputs[parent].settings.catalogue, configuration.som
    )
    placed = [place_input(source, classifier) for source in inputs]
    samples = tuple(p.redshift_sample(z_edges) for p in placed[: len(configuration.samples)])
    deep = placed[parent] if configuration.deep else None

    cells = weigh_cells(classifier.som, samples, deep, configuration.cells_without_redshifts)
    if configuration.wide:
        bins = wide_bins(
            configuration.wide, placed[parent], cells, samples, configuration.tomography
        )
    else:
        bins = deep_bins(configuration.tomography, cells, samples)

    known = samples if deep else samples[:1]
    census = census_of(known, cells.stand_in[placed[parent].cell], len(z_edges) - 1)
    area = fields[placed[parent].field].area_deg2
    bias = choose_bias(configuration, (census, area), fields[0], placed[0].galaxies)

    ledgers = (*(source.ledger for source in inputs), *bins.ledgers)
    return CalibrationData(
        z_edges=z_edges,
        classifier=classifier,
        samples=bins.samples,
        fields=tuple(fields),
        superphenotype=superphenotypes(configuration.superphenotypes, cells),
        minimum_variance=configuration.minimum_variance,
        membership=bins.membership,
        bias=bias,
        census=census,
        deep=cells.deep,
        wide=bins.wide,
        configuration=configuration.text,
        ledgers=ledgers,
        cautions=(
            *cautions.about_samples(configuration),
            *(line for s in inputs for line in cautions.about_area(fields[s.field], s)),
            *cells.cautions,
            *bins.cautions,
            *(line for ledger in ledgers for line in cautions.about_rows(ledger)),
        ),
    )
