"""What several calibrations have in common, and the ties that give them the same random numbers.

Galaxies that are in two of them have one shot noise, in the bins' means and widths. A field that
two of them have has one density, and an error of one catalogue has one amplitude.
"""

import logging
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ...catalogues.matching import Places, pairs_by_id, pairs_by_position, shared_sky
from ...core.arrays import Floats, Ints
from ...resampling.ties import SharedNoise, Ties
from ..errors import SHAREABLE
from ..errors.built import ANY_CATALOGUE, TARGET
from ..stored.data import CalibrationData
from ..stored.samples import RedshiftSample
from .influence import moment_noise

log = logging.getLogger(__name__)

_SAME_SKY = 0.5  # the share of either's galaxies that lie among the other's
TOLERATED_AREA_RATIO = 1.25
#: A calibration's name, and the number of one of its fields or catalogues.
_Part = tuple[str, int]


@dataclass(frozen=True, eq=False)
class _Overlap:
    """Between a catalogue of one calibration and one of another. `pairs` are any common rows."""

    first: _Part
    second: _Part
    pairs: Ints


class _Classes:
    """Parts that are one and the same. No class has two parts of one calibration."""

    def __init__(self) -> None:
        self._of: dict[_Part, frozenset[_Part]] = {}

    def join(self, first: _Part, second: _Part) -> None:
        joined = self.of(first) | self.of(second)
        if len({name for name, _ in joined}) == len(joined):
            self._of |= dict.fromkeys(joined, joined)

    def of(self, part: _Part) -> frozenset[_Part]:
        return self._of.get(part, frozenset([part]))

    @property
    def shared(self) -> list[list[_Part]]:
        return sorted(map(sorted, set(self._of.values())))


def seed_for(*names: object) -> int:
    return zlib.crc32(" ".join(map(str, names)).encode())


def ties_among(
    calibrations: Mapping[str, CalibrationData | None], seed: int
) -> tuple[dict[str, Ties], list[str]]:
    """Each one's ties, and any cautions. None stands for histograms, of which nothing is known.

    The main fields are taken to be one, unless the galaxies show otherwise.
    """
    known = {name: each for name, each in calibrations.items() if each}
    overlaps = [o for names in combinations(known, 2) for o in _overlaps(known, *names)]
    overlaps.sort(key=lambda overlap: -overlap.pairs.shape[1])
    fields, catalogues, cautions = _Classes(), _Classes(), []
    for overlap in overlaps:
        parts = overlap.first, overlap.second
        fields.join(*((name, known[name].samples[index].field) for name, index in parts))
        if overlap.pairs.size:
            catalogues.join(*parts)
            log.info(
                "%s and %s share %s galaxies.", *(n for n, _ in parts), f"{len(overlap.pairs.T):,}"
            )
    for first, second in combinations(calibrations, 2):
        if not {first, second} <= known.keys():
            fields.join((first, 0), (second, 0))
            continue
        if not any((o.first[0], o.second[0]) == (first, second) for o in overlaps):
            cautions.append(_without_overlap(known, first, second, fields))
        _join_targets(known, first, second, fields, catalogues)

    field_seeds: dict[str, dict[int, int]] = defaultdict(dict)
    for number, members in enumerate(fields.shared):
        for name, field in members:
            field_seeds[name][field] = seed_for(seed, "field", number) if number else seed
    noise, modes = _shared_noise(known, overlaps, seed), _mode_seeds(known, catalogues, seed)
    cautions += _about_areas(known, fields) + _about_unlabelled(known, catalogues)
    return {n: Ties(field_seeds[n], modes.get(n, {}), noise.get(n)) for n in calibrations}, cautions


def _places(sample: RedshiftSample) -> Places:
    ra, dec = np.full((2, len(sample.z)), np.nan) if sample.position is None else sample.position
    return Places(sample.id, sample.z, ra, dec)


def _overlaps(known: Mapping[str, CalibrationData], first: str, second: str) -> Iterator[_Overlap]:
    each = (enumerate(map(_places, known[name].samples)) for name in (first, second))
    for (i, ours), (j, theirs) in product(*each):
        pairs, are_located = pairs_by_id(ours, theirs), ours.is_located and theirs.is_located
        if are_located and not pairs.size and _may_touch(ours, theirs):
            pairs = pairs_by_position(ours, theirs)
            if not pairs.size and shared_sky(ours, theirs).max() > _SAME_SKY:
                yield _Overlap((first, i), (second, j), pairs)
        if pairs.size:
            yield _Overlap((first, i), (second, j), pairs)


def _may_touch(first: Places, second: Places) -> bool:
    """Whether their ranges of declination overlap, which is quick to see."""
    lowest = max(np.nanmin(first.dec), np.nanmin(second.dec))
    return bool(lowest <= min(np.nanmax(first.dec), np.nanmax(second.dec)))


def _without_overlap(
    known: Mapping[str, CalibrationData], first: str, second: str, fields: _Classes
) -> str:
    fact = f"{first} and {second} have no galaxy or sky in common"
    if all(_places(known[name].samples[0]).is_located for name in (first, second)):
        return (
            f"{fact}, so their fields are drawn apart. If they are one field, check 'ra' and 'dec'."
        )
    fields.join((first, 0), (second, 0))
    return (
        f"{fact} that can be found. Their main fields are taken to be one, with separate shot "
        "noise. If they share galaxies, name the same 'id', or 'ra' and 'dec', in both builds."
    )


def _join_targets(
    known: Mapping[str, CalibrationData],
    first: str,
    second: str,
    fields: _Classes,
    catalogues: _Classes,
) -> None:
    """Targets whose fields have one shape are taken to be of one survey."""
    own = [(name, (*known[name].target.fields, 0)[0]) for name in (first, second)]
    ours, theirs = (known[name].fields[field] for name, field in own)
    if ours.description == theirs.description and np.isclose(
        ours.area_deg2, theirs.area_deg2, 0.02
    ):
        catalogues.join((first, TARGET), (second, TARGET))
        if all(field not in {s.field for s in known[name].samples} for name, field in own):
            fields.join(*own)


def _shared_noise(
    known: Mapping[str, CalibrationData], overlaps: list[_Overlap], seed: int
) -> dict[str, SharedNoise]:
    overlaps = [overlap for overlap in overlaps if overlap.pairs.size]
    names = [n for n in known if any(n in (o.first[0], o.second[0]) for o in overlaps)]
    if not names:
        return {}
    noise = {name: moment_noise(known[name]) for name in names}
    sizes = [len(noise[name].covariance) for name in names]
    blocks = [
        [
            noise[a].covariance if a == b else np.zeros((m, n))
            for b, n in zip(names, sizes, strict=True)
        ]
        for a, m in zip(names, sizes, strict=True)
    ]

    def influence(part: _Part, rows: Ints) -> Floats:
        name, index = part
        start = sum(len(sample.z) for sample in known[name].samples[:index])
        return noise[name].influence[:, start + rows]

    for overlap in overlaps:
        ours, theirs = map(influence, (overlap.first, overlap.second), overlap.pairs)
        a, b = names.index(overlap.first[0]), names.index(overlap.second[0])
        blocks[a][b] += ours @ theirs.T
        blocks[b][a] += theirs @ ours.T
    shared = SharedNoise.among(np.block(blocks), sizes, seed_for(seed, "shot noise"))
    return dict(zip(names, shared, strict=True))


def _mode_seeds(
    known: Mapping[str, CalibrationData], catalogues: _Classes, seed: int
) -> dict[str, dict[str, dict[int, int]]]:
    """Modes with one label, of catalogues that are the same, have one seed."""
    seeds: dict[str, dict[str, dict[int, int]]] = defaultdict(lambda: defaultdict(dict))
    for name, calibration in known.items():
        for term in calibration.systematics.terms if calibration.systematics else ():
            for mode, (owner, label) in enumerate(term.labels):
                where = () if owner == ANY_CATALOGUE else sorted(catalogues.of((name, owner)))
                seeds[name][term.name][mode] = seed_for(seed, term.name, where, label)
    return seeds


def _about_areas(known: Mapping[str, CalibrationData], fields: _Classes) -> list[str]:
    found = []
    for members in fields.shared:
        areas = {name: known[name].fields[f].area_deg2 for name, f in members if name in known}
        if areas and max(areas.values()) > TOLERATED_AREA_RATIO * min(areas.values()):
            listed = " and ".join(f"{area:.3g} deg² in {name}" for name, area in areas.items())
            found.append(
                f"a field has {listed}, but is taken to be the same part of the sky. That "
                "overstates the correlation of their n(z)."
            )
    return found


def _about_unlabelled(known: Mapping[str, CalibrationData], catalogues: _Classes) -> list[str]:
    related = {name for members in catalogues.shared for name, index in members if index >= 0}
    return [
        f"{name} is from an earlier release, so its errors of {term.name} are drawn apart from "
        "those of the others. Build it again."
        for name, calibration in known.items()
        if name in related and calibration.systematics
        for term in calibration.systematics.terms
        if term.name in SHAREABLE and term.modes.any() and not term.labels
    ]
