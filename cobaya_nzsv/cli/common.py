"""Arguments that several commands share."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..resampling.methods import METHODS
from ..resampling.sampler import DEFAULT_METHOD, FORMS


class _Named(argparse.Action):
    """Stores a value, and that the user gave it."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: Any = None) -> None:
        namespace.method = namespace.named_method = value


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def add_variance_arguments(parser: argparse.ArgumentParser, default_bias: str) -> None:
    parser.add_argument(
        "--bias", type=_number_or_text, metavar="B",
        help=f"a number, a file of z and b, or halo (default: {default_bias})",
    )  # fmt: skip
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
    parser: argparse.ArgumentParser, methods: Iterable[str] = METHODS
) -> None:
    parser.add_argument(
        "--method", type=str.lower, choices=list(methods), default=DEFAULT_METHOD, action=_Named,
        help="correlated has the most accurate error bars (default: the calibration's own, "
        "or else the paper's 3sdir)",
    )  # fmt: skip
    parser.set_defaults(named_method=None)
    add_form(parser)
    add_seed(parser)
    add_variance_arguments(parser, "the calibration's")


def picked(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def sampler_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """What `add_sampler_arguments` collected, as the library takes it."""
    return {
        "method": arguments.named_method,
        **picked(arguments, "form", "seed", "bias", "cosmology"),
    }


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", type=Path, metavar="DATA_FILE",
        help="shear data, to give each source's share of the error on S8",
    )  # fmt: skip
    add_scale_cuts(parser)


def add_scale_cuts(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scale-cuts", type=Path, metavar="FILE.yaml",
        help="as in CosmicShear; for COSEBIs or band powers, it holds cosebis or bandpowers too",
    )  # fmt: skip


def add_survey(parser: argparse.ArgumentParser, use: str) -> None:
    parser.add_argument(
        "--survey", metavar="SURVEY",
        help=f"lsst_y1, lsst_y10, euclid, roman, or a YAML file of its numbers ({use})",
    )  # fmt: skip


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace a file of another kind")


def add_page_arguments(parser: argparse.ArgumentParser, output: str) -> None:
    parser.add_argument(
        "--parameters", nargs="+", default=(), metavar="NAME",
        help="those of the headline and of the contours",
    )  # fmt: skip
    parser.add_argument(
        "--blind", action="store_true", help="hide the values of the cosmological parameters"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(output), metavar="FILE.html",
        help=f"default: {output}",
    )  # fmt: skip
    add_force(parser)
