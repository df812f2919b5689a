"""A first build configuration, guessed from a catalogue's columns."""

import json
import re

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..files.tables import Table
from .bands import Family, families, measured_pairs
from .photometry import is_missing
from .units import is_magnitude

#: Usual names, best first, in lower case and without any prefix that ends in a dot.
_ROLES = {
    "id": r"id number object_?id obj_?id targetid galaxy_id coadd_object_id id_.+ .+_id",
    "redshift": r"redshift z_?spec spec_?z zs zpec true_redshift redshift_true z_?true z zminchi2 "
    r"z_?best z_?phot photo_?z zpdf",
    "many_band_redshift": r"(redshift|z)_?many_?band many_?band_?(redshift|z) lp_zbest z_?phot "
    r"photo_?z",
    "ra": r"ra ra_deg raj2000 ra_j2000 alpha alpha_j2000 coord_ra target_ra",
    "dec": r"dec decl de dec_deg dej2000 decj2000 dec_j2000 delta delta_j2000 coord_dec target_dec",
}
_GALAXIES_PER_CELL = 100


def guess_configuration(table: Table, file: str, area_deg2: float | None) -> tuple[str, list[str]]:
    """The commented YAML, and what to tell the user of it."""
    family = next(iter(families(table.columns)), None)
    notes: list[str] = []
    values = family.columns() if family else []
    candidates = {role: candidates_for(table.columns, role, values) for role in _ROLES}
    roles = {role: next(iter(found), None) for role, found in candidates.items()}
    roles["redshift"], z = redshift_column(table, candidates["redshift"], notes)
    photometry = _SKELETON
    if family:
        photometry = "\n".join(f"  {line}" for line in photometry_lines(table, family, notes))
    lacking = {"the photometry": family, "redshift": roles["redshift"], "area_deg2": area_deg2}
    if not all(lacking.values()):
        notes.append(f"Fill in {' and '.join(name for name in lacking if not lacking[name])}.")
    side = int(np.clip(np.sqrt((len(z) or 10_000) / _GALAXIES_PER_CELL), 2, 64))
    bias = "bias: halo   # for a complete sample. Or a number, or {halo: {sampling_rate: 0.3}}"
    if roles["ra"] and roles["dec"]:
        bias = "# The bias is measured from the positions, unless you name one: 'bias: 1.2'."

    def line(role: str, remark: str) -> str:
        if roles[role]:
            return f"{role}: {json.dumps(roles[role])}"
        return f"{'' if role == 'redshift' else '# '}{role}:   # {remark}"

    text = f"""\
# Guessed from the catalogue's columns: check each line.
# Other keys: deep, lensing, wide, more_redshifts and shifts.
catalogue:
  file: {json.dumps(file)}   # relative to this file
  {line("id", "row numbers are used unless a column is named")}
  {line("redshift", "the column of trusted redshifts")}
  {line("ra", "needed to measure the bias")}
  {line("dec", "in degrees")}
{photometry}
  cuts: []   # such as ["mag_i < 25"]
  # many_band_redshift: {roles["many_band_redshift"] or "COLUMN"}   # for rows without a spectrum
  # secure: ["quality >= 3"]    # the targets whose redshift can be trusted
  # zero_point_error: 0.01      # rms in magnitudes
  # redshift_bias_error: 0.002  # rms of a coherent error in z, over 1 + z
field:
  area_deg2: {area_deg2 or ""}   # the field's area; or use rectangle_deg, mask or footprint
redshift_bins: {{min: 0, max: {top_of_bins(z):.2f}, width: 0.05}}
som: {{shape: [{side}, {side}], seed: 1}}
superphenotypes: {{count: 4}}   # groups of cells that barely overlap in redshift
tomography: {{bins: {min(side, 4)}}}   # of equal weight; or edges: [0.2, 0.5, 0.9, 1.3]
method: correlated   # of drawing n(z). It has the most accurate error bars.
{bias}
"""
    return text, notes


_SKELETON = """\
  bands: []   # from blue to red, such as [g, r, i, z]
  flux:   # a pattern such as "flux_{band}", or a list of columns. Or use magnitude.
  flux_error:   # or flux_inverse_variance, or magnitude_error"""


def top_of_bins(z: Floats) -> float:
    """The first multiple of 0.05 above these redshifts."""
    highest = z[(z >= 0) & (z < 9)].max(initial=0 if len(z) else 2.99)
    return (int(highest / 0.05 + 1e-6) + 1) * 0.05


def candidates_for(columns: list[str], role: str, taken: list[str]) -> list[str]:
    return [
        column
        for name in _ROLES[role].split()
        for column in columns
        if column not in taken and re.fullmatch(name, column.strip().lower().rpartition(".")[2])
    ]


def redshift_column(
    table: Table, candidates: list[str], notes: list[str]
) -> tuple[str | None, Floats]:
    """The first candidate that holds redshifts, and its values."""
    for column in candidates:
        try:
            z = table.read([column]).numbers[column]
        except InputError:
            z = np.empty(0)
        if len(np.unique(z[(z > 0) & (z < 9)])) > 1:
            if others := candidates[candidates.index(column) + 1 :]:
                notes.append(f"The redshift is {column}. It could also be {', '.join(others)}.")
            return column, z
        notes.append(f"Left out the column {column}, which holds no redshifts.")
    return None, np.empty(0)


def photometry_lines(table: Table, family: Family, notes: list[str]) -> list[str]:
    """The keys of its bands, its values and their errors."""
    element, values = "", family.columns()
    try:
        piece = next(table.pieces(values), None)
    except InputError as error:
        if "[0]" not in str(error):
            raise
        element, piece = "[0]", next(table.pieces([f"{column}[0]" for column in values]))
        notes.append("The photometry has several values in a row. [0] takes the first of them.")
    if piece is None:
        raise InputError(f"{table.path} has no rows. Check that it is the right file.")
    measured = np.concatenate(list(piece.numbers.values()))
    measured = measured[~is_missing(measured) & (np.round(measured) != 99)]
    typical = np.percentile(measured, [10, 50, 90]) if len(measured) else np.zeros(1)
    as_magnitudes = "flux" not in family.value.lower() and np.all(np.abs(typical - 22) < 12)
    unit = next(iter(piece.units.values()), None)
    kind = "magnitude" if is_magnitude(unit) or (as_magnitudes and not unit) else "flux"
    error_key = "inverse_variance" if "ivar" in family.error.lower() else "error"
    if others := sorted({value for value, _ in measured_pairs(table.columns)} - set(values)):
        listed = ", ".join(others[:8]) + ", ..." * (len(others) > 8)
        notes.append(
            f"Took {len(values)} bands. Left out {len(others)} other columns with errors: {listed}."
        )
    return [
        f"bands: {json.dumps(family.bands)}   # from blue to red",
        f"{kind}: {json.dumps(family.value + element)}",
        f"{kind}_{error_key}: {json.dumps(family.error + element)}",
    ]
