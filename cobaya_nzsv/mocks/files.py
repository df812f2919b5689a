"""Mock catalogues as files, with the configuration that builds them."""

import json
from pathlib import Path

import numpy as np
from astropy.table import Table

from ..core.atomic import atomic_path, write_text
from ..core.errors import check_integer, check_number
from ..core.limits import MAX_MOCK_GALAXIES
from ..files.outputs import check_ending, check_new
from ..formats.kinds import MOCK, check_replaceable
from .catalogues import Columns, as_lensing_sample, deep_field, injections, wide_survey
from .clustering import BIAS

_COPIES = 5
_FORMATS = {".fits": "fits", ".fit": "fits", ".csv": "ascii.csv"}


def write_mock(
    output: Path,
    *,
    galaxies: int,
    area: float,
    seed: int,
    wide: int | None,
    photo_z: bool,
    force: bool,
) -> list[Path]:
    """A deep field, and a survey of `wide` galaxies if given. Returns the survey's files."""
    check_integer(galaxies, "--galaxies", minimum=1, maximum=MAX_MOCK_GALAXIES)
    check_number(area, "--area", minimum=0.01, maximum=400)
    check_ending(output, *_FORMATS)
    check_replaceable(output, MOCK, force=force)
    survey, injected = (
        output.with_stem(f"{output.stem}_{part}") for part in ("wide", "injections")
    )
    settings, text = output.with_suffix(".yaml"), configuration(output, galaxies, area)
    if wide is not None:
        check_integer(wide, "--wide", minimum=1, maximum=MAX_MOCK_GALAXIES)
        text += _wide_section(survey, injected, wide)
        check_new(settings, text, force=force)
        for path in (survey, injected):
            check_replaceable(path, MOCK, force=force)
    rng = np.random.default_rng(check_integer(seed, "--seed"))
    columns, truth = deep_field(galaxies, area, rng)
    write_columns(output, columns | (as_lensing_sample(columns, rng) if photo_z else {}))
    if wide is None:
        return []
    write_columns(survey, wide_survey(wide, rng))
    write_columns(injected, injections(truth, _COPIES, rng))
    write_text(settings, text)
    return [survey, injected, settings]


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
method: correlated
# The mock has no velocities, and this is its true bias. For a real catalogue, remove both keys.
redshift_space: false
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
