"""``nzsv draw``"""

import argparse
import re
from pathlib import Path

from ..api.calibration import load
from ..api.joint import draw_jointly
from ..core.errors import InputError, check_choice
from ..formats.kinds import REALISATIONS, check_replaceable
from ..formats.realisations import JOINT_WRITERS, WRITERS, chosen_format
from .common import add_data_arguments, add_force, add_sampler_arguments, picked, sampler_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "calibration", nargs="+", metavar="CALIBRATION.fits",
        help="several are drawn jointly, under their files' names or as lens=a.fits source=b.fits",
    )  # fmt: skip
    parser.add_argument(
        "-n", type=int, default=1000, metavar="N", help="realisations (default: 1000)"
    )
    add_sampler_arguments(parser)
    add_data_arguments(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument(
        "--format",
        choices=WRITERS,
        help="default: twopoint; npz, sacc or qp for .npz, .sacc or .hdf5",
    )
    output.add_argument(
        "--weights", action="store_true", help="write a table of weights for each galaxy"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    if len(arguments.calibration) > 1:
        _run_jointly(arguments)
        return
    output, calibration = arguments.output, Path(arguments.calibration[0])
    kind = chosen_format(output, "weights" if arguments.weights else arguments.format)
    check_replaceable(output, REALISATIONS, calibration, arguments.data, force=arguments.force)
    realisations = load(calibration).draw(arguments.n, **sampler_options(arguments))
    budget = realisations.budget(arguments.data, scale_cuts=arguments.scale_cuts)
    realisations.save(output, format=kind, force=arguments.force)
    print(realisations, budget, sep="\n\n")
    print(f"Wrote {arguments.n:,} realisations to {output}.")


def _run_jointly(arguments: argparse.Namespace) -> None:
    for name in ("weights", "form", "bias", "data", "scale_cuts"):
        if getattr(arguments, name) not in (None, False):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} is for one calibration. Leave it out of a joint draw.")
    files = dict(map(_named, arguments.calibration))
    if len(files) < len(arguments.calibration):
        raise InputError("two calibrations have one name. Give each its own, as lens=a.fits.")
    output, kind = arguments.output, chosen_format(arguments.output, arguments.format)
    check_choice(kind, JOINT_WRITERS, "the format of a joint draw")
    check_replaceable(output, REALISATIONS, *files.values(), force=arguments.force)
    options = {"method": arguments.named_method, **picked(arguments, "seed", "cosmology")}
    drawn = draw_jointly({name: load(file) for name, file in files.items()}, arguments.n, **options)
    drawn.save(output, format=kind, force=arguments.force)
    print(drawn)
    print(f"Wrote {arguments.n:,} realisations of {' and '.join(drawn)} to {output}.")


def _named(argument: str) -> tuple[str, Path]:
    name, _, file = argument.partition("=")
    if file and not Path(argument).exists():
        return name, Path(file)
    return re.sub(r"\W", "_", Path(argument).stem, flags=re.ASCII), Path(argument)
