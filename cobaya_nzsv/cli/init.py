"""``nzsv init``"""

import argparse
import logging
import os
from pathlib import Path

from ..calibration.configuration import PRESETS
from ..catalogues.guess import guess_configuration
from ..core.errors import InputError, check_number
from ..files.atomic import write_text
from ..files.tables import Table

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "catalogue", metavar="CATALOGUE", help=f"a file, or the preset {', '.join(PRESETS)}"
    )
    parser.add_argument("--area", type=float, metavar="DEG2", help="the field's area")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("build.yaml"), metavar="FILE.yaml",
        help="default: build.yaml",
    )  # fmt: skip


def run(arguments: argparse.Namespace) -> None:
    output, name = arguments.output, arguments.catalogue
    if output.exists():
        raise InputError(f"{output} exists, and may hold your edits. Delete it, or use -o.")
    if arguments.area is not None:
        check_number(arguments.area, "--area", positive=True)
    if name in PRESETS and not Path(name).is_file():
        if arguments.area is not None:
            raise InputError("a preset has its own area. Leave out --area, and edit the file.")
        text = PRESETS[name].read_text(encoding="utf-8")
    else:
        file = name if Path(name).is_absolute() else os.path.relpath(name, output.parent)
        text, lacking = guess_configuration(Table(name), file, arguments.area)
        if lacking:
            log.info("Fill in %s.", " and ".join(lacking))
    write_text(output, text)
    print(f"Wrote {output}. Check it, then run: nzsv build {output} -o calibration.fits")
