"""``nzsv emulate``"""

import argparse
from pathlib import Path

from ..workflows.emulate import emulate
from .common import add_force, picked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="CHAIN.yaml", help="a Cobaya input")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("fast.yaml"), metavar="FILE.yaml",
        help="default: fast.yaml; FILE.npz and FILE_check.yaml are written beside it",
    )  # fmt: skip
    parser.add_argument(
        "--tolerance", type=float, default=0.15, metavar="CHI2",
        help="the rms error in χ² to get under, within the posterior (default: 0.15)",
    )  # fmt: skip
    parser.add_argument(
        "--max-points", type=int, default=1500, metavar="N", help="give up there (default: 1500)"
    )
    parser.add_argument("--processes", type=int, metavar="N", help="default: one for each core")
    add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    options = picked(arguments, "tolerance", "max_points", "processes", "force")
    if check := emulate(arguments.input, output, **options):
        print(f"Wrote {output}. Run: cobaya-run {output}\nThen check it with: cobaya-run {check}")
