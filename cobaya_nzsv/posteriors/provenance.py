"""What to cite for a chain, and the versions and files that repeat it."""

import logging
import re

from cobaya.bib import get_bib_info

from ..cobaya_bridge.models import EMULATOR, cobaya_errors
from ..core.fingerprints import file_digest
from ..report.text import Grid
from .findings import Findings

log = logging.getLogger(__name__)

_GETDIST = """\
@article{Lewis:2019xzd,
    author = {Lewis, Antony},
    title = {{GetDist}: a {Python} package for analysing {Monte Carlo} samples},
    eprint = {1910.13970},
    archivePrefix = {arXiv},
    year = {2019}
}"""


def bibliography(chains: list[Findings]) -> str:
    """BibTeX, with each entry once."""
    texts = [_GETDIST]
    for each in chains:
        info = each.chain.info if each.chain.is_cobaya_s else {}
        codes = (info.get("theory") or {}).get(EMULATOR, {}).get("code") or {}
        names = [("theory", name) for name in codes]
        for kind in ("theory", "likelihood", "sampler"):
            entries = (info.get(kind) or {}).items()
            names += [(kind, (entry or {}).get("class") or name) for name, entry in entries]
        for kind, name in sorted(set(names) - {("sampler", "post")}):
            with cobaya_errors(each.chain.root):
                _, own = get_bib_info({kind: {name: None}}, logger=log)
            texts += [text for by_name in own.values() for text in by_name.values() if text]
    found = re.finditer(r"(?ms)^@\w+\{([^,\s]+),.*?^\s*\}\s*$", "\n".join(texts))
    return "\n\n".join({entry[1]: entry[0].strip() for entry in found}.values()) + "\n"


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
