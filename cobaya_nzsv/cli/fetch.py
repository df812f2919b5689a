"""``nzsv fetch``"""

import argparse
import os
from pathlib import Path

from ..core.errors import check_choice
from ..formats.public_data import SURVEYS, fetch, files_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "surveys", nargs="*", metavar="SURVEY", help=f"{', '.join(SURVEYS)} (default: all)"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("downloads"),
        metavar="DIR",
        help="default: downloads",
    )
    parser.add_argument(
        "--mirror",
        default=os.environ.get("NZSV_MIRROR"),
        metavar="URL",
        help="a web folder that has the files under their local names (default: $NZSV_MIRROR)",
    )


def run(arguments: argparse.Namespace) -> None:
    surveys = [check_choice(name, SURVEYS, "SURVEY") for name in arguments.surveys] or SURVEYS
    for file in files_of(*surveys):
        print(f"{fetch(file, arguments.output, arguments.mirror)}  (cite {file.credit})")
