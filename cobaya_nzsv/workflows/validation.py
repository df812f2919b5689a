"""Checks of a calibration's error bars."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import yaml
from matplotlib.figure import Figure
from tqdm import tqdm

from ..calibration.steps.grouping import Grouping
from ..calibration.stored.data import CalibrationData
from ..calibration.uses.checks import held_out, patches_of
from ..calibration.uses.drawing import Drawing, GivenCosmology
from ..calibration.uses.sources import Source
from ..core.arrays import Floats, middles
from ..core.errors import InputError, check_integer
from ..core.limits import MAX_REALISATIONS
from ..cosmology.boltzmann import cosmology_for
from ..report import plots
from ..report.text import Grid, bin_names
from ..resampling.coverage import coverage, lognormal_patches
from ..settings.given import file_or_mapping
from ..settings.options import parse_bias

log = logging.getLogger(__name__)

_HALVINGS = 4
_SPLITS = 50


@dataclass(frozen=True, eq=False)
class Validation:
    text: str
    figure: Figure


def validate(
    calibration: CalibrationData,
    *,
    patches: int,
    draws: int,
    methods: Sequence[str],
    form: str | None,
    seed: int,
    bias: Any,
    cosmology: GivenCosmology,
) -> Validation:
    """Each method's pulls on mock patches, then the pulls of the calibration's own galaxies."""
    check_integer(patches, "--patches", minimum=10, maximum=MAX_REALISATIONS)
    check_integer(draws, "-n", minimum=10, maximum=MAX_REALISATIONS)
    source = Source.from_calibration(calibration)
    for caution in source.cautions:
        log.warning("%s", caution)
    if source.clustering:
        log.info("These checks are of the n(z) before the clustering redshifts are joined.")
    drawing = Drawing.prepare(source, method="correlated", bias=bias, cosmology=cosmology)
    log.info(
        "The mock patches are lognormal, with this same sample variance. That tests the samplers, "
        "and not the bias or the cosmology."
    )
    rng = np.random.default_rng(check_integer(seed, "--seed"))
    densities = lognormal_patches(source.counts, drawing.covariances, patches, rng)
    results = coverage(
        source.counts,
        drawing.covariances,
        tqdm(densities, "Patches", mininterval=0.5),
        list(dict.fromkeys(methods)),
        draws=draws,
        rng=rng,
        form=form,
    )
    rows = [
        _row(method, name, pulls.std(axis=0, ddof=1))
        for method, result in results.items()
        for name, pulls in (("mean", result.mean_pulls), ("width", result.width_pulls))
    ]
    mocks = (
        f"Mock patches. Standard deviation of the pulls: 1 ± {(2 * patches) ** -0.5:.2f} is right, "
        "and more means error bars too small.\n"
        f"{Grid(['method', 'of the', *bin_names(len(rows[0]) - 2)], rows)}"
    )
    own = []
    for title, check in (
        (
            "Your own field in patches",
            partial(_patches, calibration, source, methods, bias, cosmology),
        ),
        ("Your own galaxies in halves", partial(_halves, calibration)),
    ):
        try:
            own.append(f"{title}. {check(draws, rng)}")
        except InputError as reason:
            own.append(f"{title}: not checked, as {str(reason).rstrip('.')}.")
    figure = plots.coverage_figure(middles(calibration.z_edges), results)
    return Validation("\n\n".join([mocks, *own]), figure)


def _patches(
    calibration: CalibrationData,
    source: Source,
    methods: Sequence[str],
    bias: Any,
    cosmology: GivenCosmology,
    draws: int,
    rng: np.random.Generator,
) -> str:
    model = source.models(None if bias is None else parse_bias(bias, "bias"))[0]
    tables, rows = cosmology_for(file_or_mapping(cosmology or {}), model.z_max), []
    for method in dict.fromkeys(methods):
        seed = int(rng.integers(2**53))
        found = patches_of(
            calibration, model, tables, method=method, halvings=_HALVINGS, draws=draws, seed=seed
        )
        rows += [_row(method, "mean z", _rms(found.pulls)), _row(method, "N(z)", found.counts)]
    return (
        f"Scatter among {2**_HALVINGS} patches of {found.area_deg2:.2g} deg², over the stated one: "
        f"1 ± {2 ** (-(_HALVINGS + 1) / 2):.2f} is right for the mean. This tests the bias.\n"
        f"{Grid(['method', 'of', *bin_names(len(found.counts))], rows)}"
    )


def _halves(calibration: CalibrationData, draws: int, rng: np.random.Generator) -> str:
    tomography = Grouping.of_tomography(yaml.safe_load(calibration.configuration))
    size = len(calibration.samples[0].z)
    with _silenced():
        splits = [
            held_out(
                calibration,
                rng.permutation(size) < size / 2,
                tomography,
                draws=draws,
                seed=int(rng.integers(2**53)),
            )
            for _ in tqdm(range(_SPLITS), "Halves", mininterval=0.5)
        ]
    pulls = np.array([split.offset / split.expected for split in splits])
    rows = [_row("pulls", "rms", _rms(pulls)), _row("pulls", "mean", pulls.mean(axis=0))]
    return (
        f"One half calibrates the other, {_SPLITS} times: an rms of 1 ± "
        f"{(2 * _SPLITS) ** -0.5:.2f} is right. This tests the shot noise and the bins.\n"
        f"{Grid(['', '', *bin_names(tomography.count + 1)[:-1]], rows)}"
    )


@contextmanager
def _silenced() -> Iterator[None]:
    """Without the notes that a build's steps would repeat for every split."""
    steps = logging.getLogger("cobaya_nzsv.calibration")
    level = steps.level
    steps.setLevel(logging.WARNING)
    try:
        yield
    finally:
        steps.setLevel(level)


def _rms(pulls: Floats) -> Floats:
    return np.sqrt(np.mean(pulls**2, axis=0))


def _row(first: str, second: str, values: Floats) -> list[str]:
    return [first, second, *(f"{value:.2f}" for value in values)]
