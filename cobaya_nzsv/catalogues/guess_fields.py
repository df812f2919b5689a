"""A first build configuration for some deep fields and a wide survey."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..files.tables import Table
from .bands import Family, families
from .guess import candidates_for, photometry_lines, redshift_column, top_of_bins
from .photometry import is_missing

_BINS = 5
#: A blank is a non-detection, unless this share of the brightest tenth have one in some band.
_BRIGHT_BLANKS = 0.05
_MOST_REDSHIFT = 9


@dataclass(frozen=True, eq=False)
class _File:
    """A table, the name that the configuration knows it by, and the columns of its `roles`."""

    table: Table
    name: str
    roles: dict[str, str | None]

    @classmethod
    def of(cls, table: Table, name: str, not_deep: list[str], notes: list[str]) -> Self:
        """A photo-z that the wide survey has too, as `not_deep` lists, is no many-band one."""
        family = next(iter(families(table.columns)), None)
        taken = family.columns() if family else []
        found = {role: candidates_for(table.columns, role, taken) for role in ("id", "ra", "dec")}
        roles = {role: next(iter(columns), None) for role, columns in found.items()}
        for role, others in (("many_band_redshift", not_deep), ("redshift", [])):
            columns = candidates_for(table.columns, role, [*taken, *others])
            roles[role] = redshift_column(table, columns[:1], notes)[0]
            taken += columns
        return cls(table, name, roles)

    def redshifts(self) -> Floats:
        """Each row's spectrum, or else its photo-z, or else NaN."""
        names = list(filter(None, (self.roles["many_band_redshift"], self.roles["redshift"])))
        z = np.array(np.nan)
        for column in self.table.read(names).numbers.values():
            z = np.where((column > 0) & (column < _MOST_REDSHIFT), column, z)
        return z

    def values(self, family: Family) -> Floats:
        """(row, band), of its first rows."""
        piece = next(self.table.pieces(family.columns()))
        return np.column_stack([piece.numbers[column] for column in family.columns()])

    def catalogue(self, *roles: str) -> list[str]:
        named = {role: self.roles[role] for role in ("id", "ra", "dec", *roles)}
        lines = {"file": self.name} | {role: name for role, name in named.items() if name}
        return [f"{key}: {json.dumps(value)}" for key, value in lines.items()]

    def marks(self, family: Family, is_magnitude: bool) -> str:
        values = self.values(family)
        blank = np.isnan(values)
        if not (is_magnitude and blank.any()):
            return "undetected: []"
        brightest = np.where(is_missing(values), np.inf, values).min(axis=1)
        if blank[brightest <= np.quantile(brightest, 0.1)].mean(axis=0).max() > _BRIGHT_BLANKS:
            return "undetected: []   # bright galaxies have blanks, so those mean 'not observed'"
        return "undetected: [.nan]   # only faint galaxies have blanks, so those are not detected"

    def field(self, area_deg2: float | None) -> str:
        if area_deg2 is None and self.roles["ra"] and self.roles["dec"]:
            return "field: {footprint: true}   # the outline of its galaxies"
        return f"field: {{area_deg2: {area_deg2 or ''}}}"


def guess_fields(tables: Mapping[str, Table], area_deg2: float | None) -> tuple[str, list[str]]:
    """The commented YAML, and what to tell the user of it. The tables are keyed by their names."""
    notes: list[str] = []
    wide = _wide_one(tables)
    deep = [_File.of(t, n, wide.table.columns, notes) for n, t in tables.items() if n != wide.name]
    if lacking := [each.name for each in deep if not each.redshifts().ndim]:
        raise InputError(
            f"{lacking[0]} has no column of redshifts under a usual name. Give the deep fields, "
            "with 'redshift' or 'redshift_manyband', and then one wide survey."
        )
    family, of_wide = _families(deep, wide)
    photometry = photometry_lines(deep[0].table, family, notes)
    is_magnitude = "magnitude" in photometry[1]
    notes.append(f"The wide survey is {wide.name}, and the other files are deep fields.")
    if not all(area_deg2 or (each.roles["ra"] and each.roles["dec"]) for each in deep):
        notes.append("Fill in each field's area_deg2.")

    def block(each: _File, own: list[str], indent: str) -> str:
        keys = each.catalogue("redshift", "many_band_redshift")
        keys += [*own, each.marks(family, is_magnitude)]
        lines = ["catalogue:", *(f"  {key}" for key in keys), each.field(area_deg2)]
        return f"\n{indent}".join(lines)

    sources = [*wide.catalogue(), *photometry_lines(wide.table, of_wide, [])]
    sources += [wide.marks(of_wide, is_magnitude), "cuts: []   # the sources' cuts", "# weight:"]
    z = np.concatenate([each.redshifts() for each in deep])
    z_max = top_of_bins(np.nanquantile(z, [0.999]))
    lines = [
        "# Guessed from the catalogues' columns: check each line.",
        "# Each deep catalogue also takes name, secure, redshift_error and zero_point_error.",
        block(deep[0], photometry, ""),
        *["more_redshifts:"] * (len(deep) > 1),
        *(f"  - {block(each, [], '    ')}" for each in deep[1:]),
        "lensing:   # the deep galaxies are observed again at its depth",
        "  catalogue:",
        *(f"    {line}" for line in sources),
        f"redshift_bins: {{min: 0, max: {z_max:.2f}, width: 0.05}}",
        "tomography:   # the bins aim at these edges in true redshift",
        "  learn: true",
        f"  edges: {_edges(deep[0], wide, family, of_wide, is_magnitude, z_max)}",
        "method: correlated   # of drawing n(z). It has the most accurate error bars.",
    ]
    return "\n".join(lines) + "\n", list(dict.fromkeys(notes))


def _wide_one(tables: Mapping[str, Table]) -> _File:
    """The last that has no redshifts, or else the last."""
    files = [_File.of(table, name, [], []) for name, table in tables.items()]
    without = [f for f in files if not (f.roles["redshift"] or f.roles["many_band_redshift"])]
    return (without or files)[-1]


def _families(deep: list[_File], wide: _File) -> tuple[Family, Family]:
    """The photometry that all deep fields have, and the wide survey's in some of those bands."""
    shared = [c for c in deep[0].table.columns if all(c in each.table.columns for each in deep)]
    for family in families(shared):
        for own in (family, *families(wide.table.columns)):
            present = [
                band
                for band, column in zip(own.bands, own.columns(), strict=True)
                if band in family.bands and column in wide.table.columns
            ]
            if len(present) > 1:
                is_measured = ~is_missing(wide.values(replace(own, bands=present))).all(axis=0)
                return family, replace(own, bands=np.compress(is_measured, present).tolist())
    raise InputError(
        f"{wide.name} and the deep fields have no two bands of the same names, with errors. Run "
        "'nzsv init' on one deep field, and add the other catalogues to what it writes."
    )


def _edges(
    deep: _File, wide: _File, family: Family, of_wide: Family, is_magnitude: bool, z_max: float
) -> list[float]:
    """Those of bins of equal numbers, among the deep galaxies that are as bright as the sources."""
    sign = 1 if is_magnitude else -1
    own, sources = (
        sign * np.where(is_missing(values) | (values == 99), np.nan, values)
        for values in (deep.values(replace(family, bands=of_wide.bands)), wide.values(of_wide))
    )
    z = deep.redshifts()[: len(own)]
    is_bright = ~(own > np.nanquantile(sources, 0.999, axis=0)).any(axis=1) & np.isfinite(z)
    inner = np.nanquantile(z[is_bright] if is_bright.any() else z, np.arange(1, _BINS) / _BINS)
    return np.unique(np.round([0, *inner, z_max], 2)).tolist()
