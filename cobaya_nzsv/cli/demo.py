"""``nzsv demo``"""

import argparse
from pathlib import Path

from ..workflows.demo import run_demo


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, nargs="?", default=Path("demo"), metavar="DIR", help="default: demo"
    )


def run(arguments: argparse.Namespace) -> None:
    print(run_demo(arguments.folder))
