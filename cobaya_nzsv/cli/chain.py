"""``nzsv chain``"""

import argparse
from pathlib import Path

from ..core.errors import InputError
from ..workflows.analyses import ANALYSES, write_analysis
from ..workflows.chain import write_chain_input
from .common import add_force, add_scale_cuts, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, nargs="?", metavar="CALIBRATION.fits")
    parser.add_argument(
        "data_file", type=Path, nargs="?", metavar="DATA_FILE", help="twopoint or SACC"
    )
    parser.add_argument(
        "--survey", metavar="NAME",
        help=f"a published analysis in place of DATA_FILE: {', '.join(ANALYSES)}. A calibration "
        "then replaces the team's n(z) and shifts.",
    )  # fmt: skip
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="with that survey's files, as 'nzsv fetch' leaves them",
    )
    parser.add_argument(
        "--quick", action="store_true",
        help="free only S8 and A_IA, for a first look that takes a minute or two",
    )  # fmt: skip
    add_scale_cuts(parser)
    parser.add_argument("--nz-table", metavar="NAME", help="as in CosmicShear")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("chain.yaml"), metavar="FILE.yaml",
        help="default: chain.yaml",
    )  # fmt: skip
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    (_of_survey if arguments.survey else _of_data_file)(arguments)


def _of_survey(arguments: argparse.Namespace) -> None:
    output, data = arguments.output, arguments.data
    if any(picked(arguments, "data_file", "quick", "scale_cuts", "nz_table").values()):
        raise InputError(
            "--survey brings its own data, cuts and priors. Leave out DATA_FILE, --quick, "
            "--scale-cuts and --nz-table, and edit the input that it writes."
        )
    write_analysis(output, arguments.survey, arguments.calibration, data, force=arguments.force)
    install = "" if data else f"cobaya-install {output} -p packages --skip-global && "
    print(f"Wrote {output}. Run: {install}cobaya-run {output}")


def _of_data_file(arguments: argparse.Namespace) -> None:
    output = arguments.output
    if not arguments.data_file or arguments.data:
        raise InputError("name a CALIBRATION and a DATA_FILE, or a --survey with any --data.")
    options = picked(arguments, "quick", "scale_cuts", "nz_table", "force")
    write_chain_input(output, arguments.calibration, arguments.data_file, **options)
    print(f"Wrote {output}. Check its scale cuts and priors, then run: cobaya-run {output}")
