"""What two chains have in common, so that they are not independent."""

import re
from pathlib import Path

from .findings import Findings
from .shift_scatter import have_common_points

#: Data that go by many names, and how those are spelt in likelihoods and files.
_KNOWN = {
    "the CMB": r"planck|plik|cmb|camspec|lowl|simall|hillipop",
    "BAO": r"bao",
    "supernovae": r"pantheon|union3|jla|(?<![a-z])sn(?![a-z])",
    "KiDS": r"kids",
    "DES": r"(?<![a-z])des(?![a-xz])",
    "HSC": r"hsc",
}


def is_variant(found: Findings, first: Findings) -> bool:
    """Whether both analyse the same measurements of shear, beside the same other data."""
    files = ([fit.uncut for fit in each.refit.fits] for each in (found, first))
    return have_common_points(*files) and _others(found) == _others(first)


def shared_data(first: Findings, second: Findings) -> list[str]:
    """In words. It is empty if no sign of any is found."""
    shared = _labels(first) & _labels(second)
    shared |= {path.name for path in _calibrations(first) & _calibrations(second)}
    for one in first.refit.fits:
        for other in second.refit.fits:
            has_same_nz = one.data.nz and other.data.nz and one.data.nz.has_means_of(other.data.nz)
            if has_same_nz or have_common_points([one.uncut], [other.uncut]):
                return [f"the galaxies of {one.name}"]
    if not (first.refit.fits and second.refit.fits):  # their files could not be compared
        shared |= _likelihoods(first) & _likelihoods(second)
    return sorted(shared)


def _others(found: Findings) -> set[str]:
    """SharedField has no data of its own."""
    entries = found.chain.info.get("likelihood") or {}
    return {name for name in found.other_chi2 if "surveys" not in (entries.get(name) or {})}


def _likelihoods(found: Findings) -> set[str]:
    entries = (found.chain.info.get("likelihood") or {}).items()
    return {str((entry or {}).get("class") or name) for name, entry in entries}


def _calibrations(found: Findings) -> set[Path]:
    entries = (found.chain.info.get("theory") or {}).values()
    names = [(entry or {}).get("calibration") for entry in entries]
    return {Path(name).resolve() for name in names if isinstance(name, str)}


def _labels(found: Findings) -> set[str]:
    others = _others(found) - {"one"}
    words = [*others, *_likelihoods(found), *(fit.name for fit in found.refit.fits)]
    if not found.chain.is_cobaya_s:
        words.append(found.chain.root.name)
    text = " ".join(words).lower()
    known = {label for label, spelling in _KNOWN.items() if re.search(spelling, text)}
    return known | {
        name for name in others if not re.search("|".join(_KNOWN.values()), name.lower())
    }
