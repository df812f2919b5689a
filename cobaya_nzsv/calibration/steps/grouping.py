"""Grouping cells by their mean redshift, into tomographic bins and superphenotypes."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...catalogues.catalogue import PhotoZBins
from ...core.arrays import Floats, Ints, sums_by
from ...core.errors import InputError, check_flag, check_integer, check_keys
from ...core.limits import MAX_SUPERPHENOTYPES, MAX_TOMOGRAPHIC_BINS
from ...phenotypes.grouping import edges_between, group_by_count, group_by_edges
from ...settings.options import parse_edges


@dataclass(frozen=True, eq=False)
class Grouping:
    """`count` groups of cells: between `edges` of mean redshift, or else of equal weight.

    With `photo_z`, the edges are those of a column, and part galaxies and not cells. With `learn`,
    they are those in true redshift that a classifier aims at.
    """

    count: int
    edges: Floats | None
    photo_z: PhotoZBins | None = None
    learn: bool = False

    @classmethod
    def of_tomography(cls, configuration: dict[str, Any]) -> Self:
        what = "tomography"
        optional = "bins", "edges", "column", "learn"
        keys = check_keys(configuration.get(what) or {}, what, optional=optional)
        if check_flag(keys.get("learn", False), f"{what}: learn"):
            if "edges" not in keys or keys.get("column") is not None:
                raise InputError(
                    f"{what}: 'learn' needs 'edges' in true redshift, and no 'column'."
                )
            return replace(cls._parse(keys, what, "bins", MAX_TOMOGRAPHIC_BINS), learn=True)
        if keys.get("column") is None:
            return cls._parse(keys, what, "bins", MAX_TOMOGRAPHIC_BINS)
        if "edges" not in keys:
            raise InputError(f"{what}: 'column' needs 'edges'. Add them.")
        plain = cls._parse(keys, what, "bins", MAX_TOMOGRAPHIC_BINS)
        assert plain.edges is not None
        photo_z = PhotoZBins(str(keys["column"]), tuple(plain.edges.tolist()))
        return cls(plain.count, plain.edges, photo_z)

    @classmethod
    def of_superphenotypes(cls, settings: object) -> Self:
        what = "superphenotypes"
        keys = check_keys(settings, what, optional=("count", "edges", "minimum_variance"))
        keys = keys if "edges" in keys else {"count": 6} | keys
        return cls._parse(keys, what, "count", MAX_SUPERPHENOTYPES)

    @classmethod
    def _parse(cls, keys: dict[str, Any], what: str, count_key: str, most: int) -> Self:
        if "edges" not in keys:
            count = keys.get(count_key, 1)
            return cls(check_integer(count, f"{what}: {count_key}", minimum=1, maximum=most), None)
        if count_key in keys:
            raise InputError(f"{what}: give '{count_key}' or 'edges', not both.")
        edges = parse_edges(keys["edges"], f"{what}: edges", most=most)
        return cls(len(edges) - 1, edges)

    def groups(self, mean_redshift: Floats, weight: Floats) -> Ints:
        """Each cell's group, or −1."""
        if self.edges is None:
            return group_by_count(mean_redshift, weight, self.count)
        return group_by_edges(mean_redshift, self.edges)

    def superphenotypes(self, mean_redshift: Floats, weight: Floats) -> Ints:
        """Cells beyond the outer edges join the outer groups."""
        if self.edges is not None:
            mean_redshift = np.clip(mean_redshift, self.edges[0], np.nextafter(self.edges[-1], 0))
        return self.groups(mean_redshift, weight)

    def tomographic_bins(self, mean_redshift: Floats, weight: Floats) -> tuple[Ints, Floats]:
        """Each cell's bin or −1, and the edges in mean redshift. No bin may be empty."""
        bins = self.groups(mean_redshift, weight)
        filled = sums_by(bins, weight, self.count) > 0
        if not filled.all():
            raise InputError(
                f"tomography: bin {filled.argmin() + 1} holds no galaxies. The cells' mean "
                f"redshifts run from {np.nanmin(mean_redshift):.2f} to "
                f"{np.nanmax(mean_redshift):.2f}. Use fewer bins, other edges or a larger SOM."
            )
        return bins, edges_between(mean_redshift, bins) if self.edges is None else self.edges
