"""The usual variants that leave out some of the data."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...cobaya_bridge.interfaces import GivesShear
from ...core.arrays import Bools
from ...lensing.data import COSEBIS, STATISTICS, XI_MINUS, XI_PLUS, ShearData
from .changes import Variant, joined, nested

Terms = Mapping[tuple[str, ...], GivesShear]
#: A range of scales ends this share beyond its last point, which rounding must not cut.
_MARGIN = 1e-4


def of_data(terms: Terms, sampled: list[str]) -> Iterator[Variant]:
    surveys = dict.fromkeys(term.survey for term in terms.values())
    for survey in surveys:
        own = {place: term for place, term in terms.items() if term.survey == survey}
        prefix = next(iter(own.values())).own("")
        of = f" of {survey}" if survey and len(surveys) > 1 else ""
        for b in range(max(term.data.n_bins for term in own.values())):
            idle = [f"{prefix}{stem}_{b + 1}" for stem in ("shear_m", "A_IA")]
            held = {"params": {name: 0 for name in idle if name in sampled}}
            if cuts := _keeping(own, partial(_without_bin, b)):
                name = f"without bin {b + 1}{of}"
                yield Variant(name.replace(" ", "_"), name, joined(cuts, held))
    for stem, name, choice in (
        ("xi_plus", "ξ+ alone", partial(_without_statistic, XI_MINUS)),
        ("xi_minus", "ξ− alone", partial(_without_statistic, XI_PLUS)),
        ("small_scales", "small scales", partial(_half, is_small=True)),
        ("large_scales", "large scales", partial(_half, is_small=False)),
        ("low_modes", "lower half of the COSEBIs", _low_modes),
    ):
        if cuts := _keeping(terms, choice):
            yield Variant(stem, name, cuts)


def _without_bin(index: int, data: ShearData) -> Bools:
    return (data.bins != index).all(axis=1)


def _without_statistic(statistic: int, data: ShearData) -> Bools:
    has_both = {XI_PLUS, XI_MINUS} <= set(data.statistic)
    return (data.statistic != statistic) | (not has_both)


def _half(data: ShearData, *, is_small: bool) -> Bools:
    """Each statistic is split at its median scale. COSEBIs mix all scales, and are kept whole."""
    kept = np.ones(len(data.values), bool)
    for statistic in set(data.statistic) - {COSEBIS}:
        rows = data.statistic == statistic
        is_low = data.scale[rows] <= np.median(data.scale[rows])
        is_angle = statistic in (XI_PLUS, XI_MINUS)
        kept[rows] = (is_low == is_angle) == is_small
    return kept


def _low_modes(data: ShearData) -> Bools:
    return (data.statistic != COSEBIS) | (data.scale <= np.median(data.scale))


def _keeping(terms: Terms, choice: Callable[[ShearData], Bools]) -> dict[str, Any]:
    """The change that keeps the chosen points. It is empty if those are all, or none of a file."""
    changes = []
    for place, term in terms.items():
        if not (kept := choice(term.data)).any():
            return {}
        if not kept.all():
            cuts = _cuts(term, term.data.select(kept))
            changes.append(nested(("likelihood", *place, "scale_cuts"), cuts))
    return joined(*changes)


def _cuts(term: GivesShear, kept: ShearData) -> dict[str, Any]:
    """Every pair has its range written out, so that none of the input's own cuts is lost."""
    names = {*(term.scale_cuts or ()), *(STATISTICS[each] for each in term.data.statistic)}
    cuts: dict[str, Any] = dict.fromkeys(sorted(names), False)
    for statistic in np.unique(kept.statistic):
        own = kept.select(kept.statistic == statistic)
        cuts[STATISTICS[statistic]] = ranges = dict[str, Any](default=False)
        for i, j, rows in own.points_by_pair:
            ends = own.scale[rows].min() * (1 - _MARGIN), own.scale[rows].max() * (1 + _MARGIN)
            ranges[f"{i + 1}-{j + 1}"] = [float(f"{end:.5g}") for end in ends]
    return cuts
