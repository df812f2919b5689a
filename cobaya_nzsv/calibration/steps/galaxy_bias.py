"""Choosing the galaxy bias that a calibration stores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...catalogues.catalogue import CatalogueSettings
from ...core.arrays import Floats, Ints, middles, sums_by
from ...core.errors import InputError, check_keys, named
from ...cosmology.boltzmann import fiducial_cosmology
from ...cosmology.tables import Cosmology
from ...phenotypes.colour_classes import RED, colour_classes, redness
from ...phenotypes.som import Som
from ...resampling.counts import ColourClasses
from ...resampling.gamma import ratio
from ...settings.options import parse_bias
from ...variance.covariance import reach
from ...variance.field import circle
from ...variance.measured_bias import FREE_AMPLITUDE, FREE_RATIO, CountsInCells
from ...variance.model import Bias, TabulatedBias, VarianceModel
from ...variance.request import BiasChoice, SampledHalo, VarianceRequest
from ..stored.samples import Calibrators, RedshiftSample
from ..targets import Weighed
from .inputs import SampleSettings, need_positions

_WEAKEST_MEASUREMENT = 0.3  # relative error
_FEW_CELLS = 6
_ENOUGH_SPECTRA = 500
_SCATTER_OF_DRAWN = 0.025  # σ_z/(1 + z): about COSMOS2020's, with that of the draw
_ONE_BIAS = (
    "without photometry, red and blue galaxies share one bias, which understates the sample "
    "variance of the red ones. Name the photometry beside 'cell'.",
)
_CONTRADICTION = 0.2, 3  # in ln b, and in standard errors
_SMOOTHING = 0.04  # of the share of red galaxies, in ln(1 + z)


@dataclass(frozen=True, eq=False)
class ChosenBias:
    """That of all galaxies together, and how the classes of colour differ from it."""

    bias: Bias
    colours: ColourClasses | None = None
    cautions: tuple[str, ...] = ()


@dataclass(frozen=True)
class RedAndBlue:
    """A given bias for each class of colour."""

    red: Bias
    blue: Bias


@dataclass(frozen=True)
class NamedBias:
    """What the configuration says, if anything, and the catalogue whose bias it is."""

    choice: BiasChoice | RedAndBlue | None
    catalogue: CatalogueSettings


def parse_named_bias(value: object, main: SampleSettings, folder: Path) -> NamedBias:
    choice: BiasChoice | RedAndBlue | None
    if isinstance(value, dict) and value.keys() & {"red", "blue"}:
        check_keys(value, "bias", required=("red", "blue"))
        red, blue = (parse_bias(value[c], f"bias: {c}", folder, ()) for c in ("red", "blue"))
        if isinstance(red, str | SampledHalo) or isinstance(blue, str | SampledHalo):
            raise InputError("bias: 'red' and 'blue' must each be a number or a table.")
        if not main.catalogue.photometry.bands:
            raise InputError(
                "bias: 'red' and 'blue' need fluxes. Name the photometry beside 'cell', or give "
                "one bias."
            )
        choice = RedAndBlue(red, blue)
    else:
        choice = None if value is None else parse_bias(value, "bias", folder, ("halo", "measured"))
    if choice == "measured":
        need_positions(main.catalogue, "bias: measured")
    for given in (choice.red, choice.blue) if isinstance(choice, RedAndBlue) else (choice,):
        if isinstance(given, TabulatedBias) and main.z_edges is not None:
            VarianceModel(main.z_edges, circle(1), given)  # checks the table's range
    return NamedBias(choice, main.catalogue)


def census_of(weighed: Weighed, n_z: int) -> Floats:
    """The target's unweighted N(z) = Σ_t N_t p(z|t), with t a pool."""
    galaxies = Calibrators(weighed.census_samples)
    pool = weighed.pools.pool[galaxies.cell]
    stands_for = weighed.pools.number[pool] / np.bincount(pool)[pool]
    return sums_by(galaxies.z_bin, stands_for, n_z)


def classes_of(som: Som, weighed: Weighed) -> Ints:
    """Each phenotype's class of colour. Those that the draws reweight as one share theirs."""
    galaxies, unit = Calibrators(weighed.samples), np.maximum(weighed.target.unit, 0)
    if not len(som.features):
        return np.zeros(len(unit), int)
    own_redness = redness(som)[galaxies.cell % som.n_cells]
    return colour_classes(unit[galaxies.cell], own_redness, galaxies.z, len(unit))[unit]


def choose_bias(
    named_bias: NamedBias, request: VarianceRequest, main: RedshiftSample, classes: Ints
) -> ChosenBias:
    """`request` is that of the `main` catalogue, whose clustering is measured if it can be."""
    choice, z = named_bias.choice, middles(request.z_edges)
    clustered = _to_measure(main)
    cosmology = fiducial_cosmology(reach(request.z_edges[-1], clustered.redshift_error))
    located, clustering = clustered.located(), None
    colourless = not named_bias.catalogue.photometry.bands
    if (position := located.position) is not None and len(located.z) > len(clustered.z) / 2:

        def clustering_of(colour: Ints) -> CountsInCells:
            return CountsInCells(
                position, located.z, colour, request.z_edges, request.field, cosmology,
                redshift_error=located.redshift_error, redshift_space=request.redshift_space,
            )  # fmt: skip

        if colourless:
            classes = _classes_by_clustering(located.cell, len(classes), clustering_of)
        clustering = clustering_of(classes[located.cell])

    def by_colour(bias: Floats, description: str) -> ChosenBias:
        return _by_colour(bias, description, request, main, classes, cosmology)

    if choice == "measured" or (choice is None and clustering):
        with named(named_bias.catalogue.file):
            chosen = by_colour(*_measured(clustering, z, located, classes, alone=bool(choice)))
        return replace(chosen, cautions=_ONE_BIAS) if colourless and not classes.any() else chosen
    if isinstance(choice, RedAndBlue):
        given = np.array([part.at(z, cosmology) for part in (choice.blue, choice.red)])
        words = f"{choice.red.description} for red galaxies, and {choice.blue.description} for blue"
        chosen = by_colour(given, words)
    else:
        chosen = ChosenBias(request.model(choice).bias)
    cautions: tuple[str, ...] = ()
    if choice is None:
        cautions = (
            "no bias was named and the catalogue has no positions, so the halo model is fitted to "
            "N(z). That overstates the bias of a sparsely targeted sample. Name 'ra' and 'dec', "
            "or a 'bias': a number, or {halo: {sampling_rate: 0.3}} if it has 30% of the galaxies.",
        )
    elif clustering:
        cautions = _contradiction(chosen.bias, clustering, located, classes, cosmology)
    return ChosenBias(chosen.bias, chosen.colours, cautions)


def _to_measure(main: RedshiftSample) -> RedshiftSample:
    """Redshifts that were drawn blur the clustering, so spectra are used if there are enough."""
    if main.has_spectrum is None:
        return main
    if main.has_spectrum.sum() >= _ENOUGH_SPECTRA:
        return main.select(main.has_spectrum)
    return replace(main, redshift_error=_SCATTER_OF_DRAWN)


def _classes_by_clustering(
    cell: Ints, n_cells: int, clustering_of: Callable[[Ints], CountsInCells]
) -> Ints:
    """Without colours, the more clustered of a few large cells count as red.

    Among many small ones, that would pick those which lie in dense places by chance.
    """
    classes, occupied = np.zeros(n_cells, int), np.unique(cell)
    if 1 < len(occupied) <= _FEW_CELLS:
        ratios = np.array(
            [clustering_of(1 * (cell == c)).bias(FREE_RATIO).mean[2] for c in occupied]
        )
        classes[occupied] = ratios > ratios.mean()
    return classes


def _measured(
    clustering: CountsInCells | None,
    z: Floats,
    sample: RedshiftSample,
    classes: Ints,
    *,
    alone: bool,
) -> tuple[Floats, str]:
    """(class, z), and its description. `alone` leaves the prior on the amplitude out."""
    mend = "Leave 'bias' out, which adds a prior, or give a number."
    if clustering is None:
        raise InputError(
            f"most galaxies have no valid position, so no bias can be measured. {mend}"
        )
    found = clustering.bias(FREE_AMPLITUDE) if alone else clustering.bias()
    error = found.relative_error(sample.z, classes[sample.cell] == RED)
    if alone and not error < _WEAKEST_MEASUREMENT:
        raise InputError(f"the clustering in this field is too weak to measure the bias. {mend}")
    typical = np.expm1(found.pivot)
    blue, red = found.at(np.array([typical]))[:, 0]
    values = (
        f"{red:.2f} for red galaxies and {blue:.2f} for blue" if classes.any() else f"{blue:.2f}"
    )
    return np.clip(found.at(z), 0.2, 20), (
        f"measured from the field's clustering{'' if alone else ' with a prior'}: {values} at "
        f"z = {typical:.2f}, to {error:.0%}"
    )


def _by_colour(
    bias: Floats,
    description: str,
    request: VarianceRequest,
    sample: RedshiftSample,
    classes: Ints,
    cosmology: Cosmology,
) -> ChosenBias:
    """From the (class, z) bias: the mean over galaxies, and each class's amplitude beside it."""
    z = middles(request.z_edges)
    near = np.exp(-0.5 * ((np.log1p(z) - np.log1p(z)[:, None]) / _SMOOTHING) ** 2)
    red, everyone = (
        near @ sums_by(sample.z_bin, sample.weight * rows, len(z)) / sample.weight.mean()
        for rows in (classes[sample.cell] == RED, 1)
    )
    mean = bias[0] + (bias[1] - bias[0]) * red / (everyone + 1e-3)
    # A table needs two rows, and there may be only one redshift bin.
    nodes = z if len(z) > 1 else request.z_edges
    table = TabulatedBias(nodes, np.resize(mean, len(nodes)), description)
    terms = request.model(table).matter.terms(cosmology)
    overall, *each = (np.diag(terms.of_galaxies(b)) for b in (mean, *bias))
    return ChosenBias(table, ColourClasses(classes, np.sqrt(ratio(np.array(each), overall))))


def _contradiction(
    bias: Bias,
    clustering: CountsInCells,
    sample: RedshiftSample,
    classes: Ints,
    cosmology: Cosmology,
) -> tuple[str, ...]:
    """A caution if the galaxies' mean bias is far from the named one."""
    found, some = clustering.bias(FREE_AMPLITUDE), slice(None, None, len(sample.z) // 500 + 1)
    z, colour = sample.z[some], classes[sample.cell[some]]
    measured, stated = (
        np.exp(np.log(np.maximum(b, 1e-3)).mean())
        for b in (found.at(z)[colour, np.arange(len(z))], bias.at(z, cosmology))
    )
    error = found.relative_error(z, colour == RED)
    least, sigmas = _CONTRADICTION
    if abs(np.log(measured / stated)) < max(least, sigmas * error):
        return ()
    return (
        f"the named bias averages {stated:.2f}, but the field's clustering gives {measured:.2f} ± "
        f"{measured * error:.2f}, so the errors are probably too "
        f"{'small' if measured > stated else 'large'}. Leave 'bias' out to use the clustering. "
        "If the redshifts are photo-z, also set 'redshift_error'.",
    )
