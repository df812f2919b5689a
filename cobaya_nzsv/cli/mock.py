"""``nzsv mock``"""

import argparse
import json
from pathlib import Path

import numpy as np
from astropy.table import Table

from ..core.errors import InputError, check_integer, check_number
from ..core.limits import MAX_MOCK_GALAXIES
from ..files.atomic import atomic_path, check_ending, check_output, write_text
from ..mocks.catalogues import COSMOS_AREA_DEG2, Columns, deep_field, injections, wide_survey
from ..mocks.clustering import BIAS
from .common import add_seed

_COPIES = 5
_FORMATS = {".fits": "fits", ".fit": "fits", ".csv": "ascii.csv"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--galaxies", type=int, default=50_000, metavar="N", help="default: 50000")
    parser.add_argument(
        "--area", type=float, default=COSMOS_AREA_DEG2, metavar="DEG2", help="default: 1.38"
    )
    add_seed(parser)
    parser.add_argument(
        "--wide", type=int, metavar="N",
        help="also write a wide survey of N galaxies, injections and a build configuration",
    )  # fmt: skip
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="FITS or CSV"
    )


def run(arguments: argparse.Namespace) -> None:
    size = check_integer(arguments.galaxies, "--galaxies", minimum=1, maximum=MAX_MOCK_GALAXIES)
    area = check_number(arguments.area, "--area", minimum=0.01, maximum=400)
    if arguments.wide is not None:
        check_integer(arguments.wide, "--wide", minimum=1, maximum=MAX_MOCK_GALAXIES)
    output = arguments.output
    check_ending(output, *_FORMATS)
    check_output(output)
    wide, injected = (output.with_stem(f"{output.stem}_{part}") for part in ("wide", "injections"))
    settings, text = output.with_suffix(".yaml"), configuration(output, size, area)
    if arguments.wide:
        text += _wide_section(wide, injected, arguments.wide)
        if settings.exists() and settings.read_bytes() != text.encode():
            raise InputError(f"{settings} exists, and may hold your edits. Delete it, or use -o.")
    rng = np.random.default_rng(check_integer(arguments.seed, "--seed"))
    columns, galaxies = deep_field(size, area, rng)
    write_columns(output, columns)
    print(f"Wrote {size:,} galaxies in {area:g} deg² to {output}.")
    if arguments.wide:
        write_columns(wide, wide_survey(arguments.wide, rng))
        write_columns(injected, injections(galaxies, _COPIES, rng))
        write_text(settings, text)
        print(f"Wrote {wide}, {injected} and {settings}.")


def write_columns(path: Path, columns: Columns) -> None:
    with atomic_path(path) as partial:
        Table(columns, copy=False).write(partial, format=_FORMATS[path.suffix.lower()])


def _side(size: int, galaxies_per_cell: int) -> int:
    return int(np.clip(np.sqrt(size / galaxies_per_cell), 2, 64))


def configuration(catalogue: Path, size: int, area_deg2: float) -> str:
    """The build configuration of a mock, to be kept in the same folder."""
    side = _side(size, 150)
    return f"""\
catalogue:
  file: {json.dumps(catalogue.name)}
  id: NUMBER
  redshift: ZMINCHI2
  ra: ALPHA_J2000
  dec: DELTA_J2000
  bands: [u, B, V, r, ip, zp, J, H, Ks]
  flux: "{{band}}_FLUX_APER3"
  flux_error: "{{band}}_FLUXERR_APER3"
field:
  area_deg2: {area_deg2}
redshift_bins: {{min: 0.06, max: 5.01, width: 0.05}}
som: {{shape: [{side}, {side}], seed: 1}}
superphenotypes: {{count: 6}}
tomography: {{bins: 4}}
# The mock's true bias. For a real catalogue, use halo or measured.
bias:
  z: {BIAS.z.tolist()}
  b: {BIAS.value.tolist()}
"""


def _wide_section(wide: Path, injected: Path, size: int) -> str:
    side = min(_side(size, 200), 32)
    return f"""\
wide:
  catalogue:
    file: {json.dumps(wide.name)}
    id: ID
    bands: [g, r, i, z]
    flux: "FLUX_{{band}}"
    flux_error: "FLUXERR_{{band}}"
    weight: WEIGHT
    cuts: ["SELECTED == 1"]
  injections:
    file: {json.dumps(injected.name)}
    id: DEEP_ID
  som: {{shape: [{side}, {side}], seed: 1}}
"""
