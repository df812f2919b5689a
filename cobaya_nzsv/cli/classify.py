"""``nzsv classify``"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

from ..calibration.classify import classify_catalogue
from ..calibration.data import Classifier
from ..calibration.file import read_calibration
from ..catalogues.catalogue import CatalogueSettings
from ..catalogues.photometry import PHOTOMETRY_KEYS, Photometry
from ..core.errors import InputError, check_keys, check_number
from ..core.ranks import Ranks
from ..files.atomic import check_ending, check_output
from ..files.tables import Table
from ..settings.yaml_file import read_settings

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION.fits")
    parser.add_argument("catalogue", type=Path, metavar="CATALOGUE")
    parser.add_argument("--wide", action="store_true", help="use the wide survey's SOM")
    parser.add_argument(
        "--columns", type=Path, metavar="FILE.yaml",
        help="id, table and photometry keys, if the columns differ from the training catalogue's",
    )  # fmt: skip
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.fits")


def run(arguments: argparse.Namespace) -> None:
    ranks = Ranks()
    with ranks.together():
        check_output(arguments.output, arguments.calibration, arguments.catalogue)
        check_ending(arguments.output, ".fits", ".fit")
        calibration = read_calibration(arguments.calibration)
        classifier, bins = calibration.classifier, calibration.tomographic_bin
        if arguments.wide:
            if calibration.wide is None:
                raise InputError(f"{arguments.calibration} has no wide SOM. Leave out --wide.")
            classifier, bins = calibration.wide.classifier, calibration.wide.tomographic_bin
        elif calibration.wide and ranks.rank == 0:
            log.warning(
                "the tomographic bins are made of wide cells, so TOMO_BIN is 0. See --wide."
            )
        settings = _columns(arguments, classifier)
    totals = classify_catalogue(settings, classifier, bins, arguments.output, ranks)
    if ranks.rank == 0:
        print(
            f"Wrote {totals['rows']:,} rows to {arguments.output}: {totals['far']:,} are far from "
            f"every cell, and {totals['unplaced']:,} have no usable band (CELL = -1)."
        )


def _columns(arguments: argparse.Namespace, classifier: Classifier) -> CatalogueSettings:
    photometry, given = classifier.photometry, {}
    if arguments.columns:
        what = str(arguments.columns)
        given = check_keys(
            read_settings(arguments.columns), what, optional=("id", "table", *PHOTOMETRY_KEYS)
        )
        if given.keys() - {"id", "table"} == {"zero_point"}:
            zero_point = check_number(given["zero_point"], f"{what}: zero_point")
            photometry = replace(photometry, zero_point=zero_point)
        elif given.keys() - {"id", "table"}:
            photometry = Photometry.from_settings({"bands": list(photometry.bands)} | given, what)
        if photometry.bands != (bands := classifier.photometry.bands):
            raise InputError(f"{what}: the bands must be those of the SOM, {', '.join(bands)}.")
    id_column = given.get("id", classifier.id_column)
    table = Table(arguments.catalogue, given.get("table"))
    if "id" not in given and id_column and not table.has(id_column):
        log.info("%s has no column %s, so ID is the row number.", table.path.name, id_column)
        id_column = None
    return CatalogueSettings(arguments.catalogue, photometry, given.get("table"), id_column)
