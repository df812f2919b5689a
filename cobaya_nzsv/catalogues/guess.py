"""A first build configuration, guessed from a catalogue's columns."""

import json
import re
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..files.tables import Table
from .photometry import is_missing

#: Usual names, best first, in lower case.
_ROLES = {
    "id": r"id number object_?id obj_?id galaxy_id coadd_object_id id_.+ .+_id",
    "redshift": r"redshift z_?spec spec_?z zs zpec true_redshift redshift_true z_?true z zminchi2 "
    r"z_?best z_?phot photo_?z zpdf",
    "ra": r"ra ra_deg raj2000 ra_j2000 alpha alpha_j2000 coord_ra",
    "dec": r"dec dec_deg dej2000 dec_j2000 delta delta_j2000 coord_dec",
}
_BANDS = (
    "fuv",
    "nuv",
    "u",
    "b",
    "g",
    "v",
    "r",
    "i",
    "ic",
    "ip",
    "z",
    "zp",
    "y",
    "j",
    "h",
    "k",
    "ks",
)
_ERROR_MARK = re.compile(r"(?=(_?error|error_|_?err|err_|_?sigma|sigma_|_e$|^e_?|^d))", re.I)
_GALAXIES_PER_CELL = 100


@dataclass(frozen=True)
class _Family:
    """Columns that differ only in their band."""

    value: str
    error: str
    bands: list[str]


def _families(columns: list[str]) -> list[_Family]:
    """Pair each column with its error, and group the pairs. The fullest family comes first."""
    found: dict[tuple[str, str], dict[str, None]] = {}
    for error in columns:
        for mark in _ERROR_MARK.finditer(error):
            value = error[: mark.start(1)] + error[mark.end(1) :]
            if value not in columns:
                continue
            for word in re.finditer(r"[^_\W]+", value):
                pattern = f"{value[: word.start()]}{{band}}{value[word.end() :]}"
                place = mark.start(1) + (len("{band}") - len(word[0])) * (
                    word.end() <= mark.start(1)
                )
                error_pattern = pattern[:place] + mark[1] + pattern[place:]
                if error_pattern.replace("{band}", word[0]) == error:
                    found.setdefault((pattern, error_pattern), {})[word[0]] = None
    families = [
        _Family(*patterns, list(bands)) for patterns, bands in found.items() if len(bands) > 1
    ]

    def merit(family: _Family) -> tuple[int, int, bool]:
        familiar = sum(band.lower() in _BANDS for band in family.bands)
        return familiar, len(family.bands), "flux" in family.value.lower()

    return sorted(families, key=merit, reverse=True)


def _role(columns: list[str], role: str, taken: list[str]) -> str | None:
    for name in _ROLES[role].split():
        for column in columns:
            if column not in taken and re.fullmatch(name, column.strip().lower()):
                return column
    return None


def guess_configuration(table: Table, file: str, area_deg2: float | None) -> tuple[str, list[str]]:
    """The commented YAML, and what the user still has to fill in."""
    families = _families(table.columns)
    if not families:
        raise InputError(
            f"{table.path}: found no columns such as mag_g with mag_err_g. "
            "Start from 'nzsv init cosmos2015', and name the columns there."
        )
    family = families[0]
    bands = sorted(family.bands, key=lambda b: (*_BANDS, b.lower()).index(b.lower()))
    values = [family.value.replace("{band}", band) for band in bands]
    roles = {role: _role(table.columns, role, values) for role in _ROLES}
    n_rows, redshifts, medians = 0, [], []
    for piece in table.pieces([*values, *filter(None, [roles["redshift"]])]):
        n_rows += piece.n_rows
        measured = np.concatenate([piece.numbers[column] for column in values])
        if len(measured := measured[~is_missing(measured)]):
            medians += list(np.percentile(measured, [10, 50]))
        if roles["redshift"]:
            z = piece.numbers[roles["redshift"]]
            redshifts.append(z[(z >= 0) & (z < 9)].max(initial=0))
    named_flux = "flux" in family.value.lower()
    in_magnitudes = not named_flux and bool(np.all(np.abs(np.array(medians) - 22) < 12))
    kind = "magnitude" if in_magnitudes else "flux"
    z_max = (int(max(redshifts, default=2.99) / 0.05 + 1e-6) + 1) * 0.05
    side = int(np.clip(np.sqrt(n_rows / _GALAXIES_PER_CELL), 2, 64))

    bias = "bias: halo   # for a complete sample. Or a number, or {halo: {sampling_rate: 0.3}}"
    if roles["ra"] and roles["dec"]:
        bias = "# The bias is measured from the positions, unless you name one: 'bias: 1.2'."

    def line(role: str, remark: str) -> str:
        if roles[role]:
            return f"{role}: {json.dumps(roles[role])}"
        return f"{'' if role == 'redshift' else '# '}{role}:   # {remark}"

    text = f"""\
# Guessed from the catalogue's columns: check each line.
# Other keys: deep, more_redshifts, wide and cells_without_redshifts.
catalogue:
  file: {json.dumps(file)}   # relative to this file
  {line("id", "row numbers are used unless a column is named")}
  {line("redshift", "the column of trusted redshifts")}
  {line("ra", "needed to measure the bias")}
  {line("dec", "in degrees")}
  bands: {json.dumps(bands)}
  {kind}: {json.dumps(family.value)}
  {kind}_error: {json.dumps(family.error)}
  cuts: []   # such as ["quality >= 3", "mag_i < 25"]
field:
  area_deg2: {area_deg2 or ""}   # the field's area; or use rectangle_deg, mask or footprint
redshift_bins: {{min: 0, max: {z_max:.2f}, width: 0.05}}
som: {{shape: [{side}, {side}], seed: 1}}   # about {_GALAXIES_PER_CELL} galaxies or more a cell
superphenotypes: {{count: 4}}   # groups of cells that barely overlap in redshift
tomography: {{bins: {min(side, 4)}}}   # of equal weight; or edges: [0.2, 0.5, 0.9, 1.3]
{bias}
"""
    return text, ["redshift"] * (not roles["redshift"]) + ["area_deg2"] * (not area_deg2)
