"""Arguments that several commands share."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

from ..calibration.sources import Source, covariances_at
from ..core.arrays import Floats
from ..core.errors import InputError, named
from ..resampling.counts import Counts
from ..resampling.diagnostics import cautions
from ..resampling.sampler import FORMS, METHODS, METHODS_WITH_SAMPLE_VARIANCE, Sampler
from ..settings.options import parse_bias
from ..settings.yaml_file import read_settings
from ..variance.model import Bias

log = logging.getLogger(__name__)


def add_variance_arguments(parser: argparse.ArgumentParser, default_bias: str) -> None:
    parser.add_argument(
        "--bias",
        metavar="B",
        help=f"a number, a file of z and b, or halo (default: {default_bias})",
    )
    parser.add_argument(
        "--cosmology", type=Path, metavar="FILE.yaml",
        help="Omega_m, sigma8 or any of CAMB's parameters (default: Planck 2018 with halofit)",
    )  # fmt: skip


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1, metavar="S", help="default: 1")


def add_form(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--form", choices=FORMS, help="how a deep sample is used (default: des, if there is one)"
    )


def add_sampler_arguments(
    parser: argparse.ArgumentParser, methods: Sequence[str] = tuple(METHODS)
) -> None:
    parser.add_argument(
        "--method", type=str.lower, choices=methods, default="3sdir", help="default: 3sdir"
    )
    add_form(parser)
    add_seed(parser)
    add_variance_arguments(parser, "the calibration's")


def chosen_sampler(counts: Counts, arguments: argparse.Namespace, size: int) -> Sampler:
    return Sampler(
        counts, method=arguments.method, size=size, seed=arguments.seed, form=arguments.form
    )


def chosen_bias(arguments: argparse.Namespace) -> Bias | str | None:
    if arguments.bias is None:
        return None
    try:
        value = float(arguments.bias)
    except ValueError:
        value = arguments.bias
    return parse_bias(value, "--bias")


def chosen_cosmology(arguments: argparse.Namespace) -> dict[str, object] | None:
    return read_settings(arguments.cosmology) if arguments.cosmology else None


def source_covariances(source: Source, arguments: argparse.Namespace) -> list[Floats]:
    """The sample variances of a source, at the chosen bias and cosmology."""
    models = source.models(chosen_bias(arguments))
    log.info("The bias is %s.", models[0].bias.description)
    with named(arguments.cosmology or "Planck 2018"):
        return covariances_at(models, chosen_cosmology(arguments))


def sampler_inputs(source: Source, arguments: argparse.Namespace) -> tuple[list[Floats], list[str]]:
    """The sample variances that the chosen method needs, and its cautions, which are logged."""
    covariances = []
    if arguments.method in METHODS_WITH_SAMPLE_VARIANCE:
        covariances = source_covariances(source, arguments)
    elif arguments.bias or arguments.cosmology:
        raise InputError(
            f"{arguments.method} has no sample variance. Leave out --bias and --cosmology."
        )
    found = cautions(chosen_sampler(source.counts, arguments, 1), covariances)
    for caution in found:
        log.warning("%s", caution)
    return covariances, found
