"""What to cite for a chain, and the versions and files that repeat it."""

import logging
import re
from pathlib import Path

from cobaya.bib import get_bib_info

from ..cobaya_bridge.models import EMULATOR, cobaya_errors
from ..core.fingerprints import file_digest
from ..report.text import Grid
from .findings import Findings

log = logging.getLogger(__name__)

_ENTRY = r"(?ms)^@\w+\{([^,\s]+),.*?^\s*\}\s*$"
#: The keys in methods.bibtex. CAMB's own citations leave out its non-linear models.
_GETDIST, _TENSION = "Lewis:2019xzd", "Raveri:2021wfz"
_NON_LINEAR = {
    "takahashi": "Takahashi:2012em",
    "mead": "Mead:2016zqy",
    "mead2016": "Mead:2016zqy",
    "mead2020": "Mead:2020vgs",
    "mead2020_feedback": "Mead:2020vgs",
}


def bibliography(chains: list[Findings], *, has_tension: bool) -> str:
    """BibTeX, with each entry once."""
    methods = _entries(Path(__file__).with_name("methods.bibtex").read_text(encoding="utf-8"))
    texts = [methods[_GETDIST], methods[_TENSION] * has_tension]
    for each in chains:
        info = each.chain.info if each.chain.is_cobaya_s else {}
        codes = (info.get("theory") or {}).get(EMULATOR, {}).get("code") or {}
        names = [("theory", name) for name in codes]
        if camb := ((info.get("theory") or {}) | codes).get("camb"):
            version = (camb.get("extra_args") or {}).get("halofit_version", "mead2020")
            texts += [methods[_NON_LINEAR[version]]] if version in _NON_LINEAR else []
        for kind in ("theory", "likelihood", "sampler"):
            entries = (info.get(kind) or {}).items()
            names += [(kind, (entry or {}).get("class") or name) for name, entry in entries]
        for kind, name in sorted(set(names) - {("sampler", "post")}):
            with cobaya_errors(each.chain.root):
                _, own = get_bib_info({kind: {name: None}}, logger=log)
            texts += [text for by_name in own.values() for text in by_name.values() if text]
    return "\n\n".join(_entries("\n".join(texts)).values()) + "\n"


def _entries(text: str) -> dict[str, str]:
    return {entry[1]: entry[0].strip() for entry in re.finditer(_ENTRY, text)}


def versions_grid(found: Findings) -> Grid:
    """As the chain recorded them. Ours have a digest of their input files after the +."""
    info, rows = found.chain.info, []
    for kind in ("theory", "likelihood", "sampler"):
        for name, entry in (info.get(kind) or {}).items():
            version, seed = ((entry or {}).get(key) for key in ("version", "seed"))
            rows.append(
                [str(name), str(version or "not recorded"), "" if seed is None else str(seed)]
            )
    return Grid(["component", "version", "seed"], [["Cobaya", str(info.get("version")), ""], *rows])


def checksums_grid(found: Findings) -> Grid:
    record = "updated.yaml" if found.chain.is_cobaya_s else "paramnames"
    paths = [found.chain.beside(record), *found.refit.files, *found.chain.files]
    return Grid(
        ["file", "SHA-256"], [[str(path), file_digest(path).hex()] for path in dict.fromkeys(paths)]
    )
