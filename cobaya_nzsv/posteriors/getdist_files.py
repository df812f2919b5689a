"""A chain in GetDist's own format, as CosmoMC leaves it and as Planck's are published."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..files.opening import open_text, reading

#: It stands for the sampler, which these files do not record.
SAMPLER = "not recorded"
_ENDING = re.compile(r"\.paramnames$|([._]\d+)?\.txt$")
_OUR_NAMES = {"S_8": "S8", "sigma_8": "sigma8", "Omega_m": "omegam", "w0": "w"}
#: A nested sampler's rows rise in likelihood. A Markov chain's rise at half of its steps.
_RISING_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class GetDistFiles:
    """The `rows` of each file have these `names`. `params` are as Cobaya would record them."""

    names: list[str]
    params: dict[str, Any]
    rows: dict[Path, Floats]
    is_markov: bool
    is_burnt_in: bool


def root_of(given: Path) -> Path | None:
    """From the root itself, any of its files, or a folder with one chain."""
    inside = list(given.glob("*.paramnames")) if given.is_dir() else []
    stems = [str(given), _ENDING.sub("", str(given)), str(given).removesuffix(".txt")]
    stems += [str(path.with_suffix("")) for path in inside if len(inside) == 1]
    return next((Path(stem) for stem in stems if Path(f"{stem}.paramnames").is_file()), None)


def read(root: Path) -> GetDistFiles:
    params = _parameters(root)
    names = ["weight", "minuslogpost", *params]
    numbered = re.compile(re.escape(root.name) + r"[._]\d+\.txt")
    listed = sorted(root.parent.glob(f"{glob.escape(root.name)}*.txt"))
    files = [path for path in listed if numbered.fullmatch(path.name)]
    if not (files := files or [path for path in listed if path.name == f"{root.name}.txt"]):
        raise InputError(f"{root} has no samples. Put {root.name}_1.txt beside its .paramnames.")
    rows = {path: _samples(path, names, root) for path in files}
    lines = _lines(Path(f"{root}.properties.ini"))
    properties = dict(re.findall(r"(?m)^(\w+)\s*=\s*(\w+)", "\n".join(lines).lower()))
    is_rising = np.mean(np.diff(rows[files[0]][:, 1]) < 0) > _RISING_SHARE
    is_markov = properties.get("sampler", "nested" if is_rising else "mcmc") == "mcmc"
    is_burnt_in = properties.get("burn_removed", "").startswith("t")
    return GetDistFiles(names, params, rows, is_markov, is_burnt_in)


def _lines(path: Path) -> list[str]:
    """Those with any text. There are none if it is absent."""
    if not path.is_file():
        return []
    with reading(path, "a file of GetDist's"), open_text(path) as file:
        return [text for line in file if (text := line.partition("#")[0].strip())]


def _parameters(root: Path) -> dict[str, Any]:
    ranges, path = _ranges(Path(f"{root}.ranges")), Path(f"{root}.paramnames")
    params: dict[str, Any] = {}
    entries = [(*line.split(maxsplit=1), "")[:2] for line in _lines(path)]
    given = [name.removesuffix("*") for name, _ in entries]
    if not given or len(set(given)) < len(given):
        raise InputError(f"{path} must name each column once, on a line of its own. Restore it.")
    for name, (marked, latex) in zip(given, entries, strict=True):
        bounds, own = ranges.get(name, {}), _our_name(name, latex)
        entry = bounds if marked.endswith("*") else {"prior": bounds or {"min": -np.inf}}
        params[name if own in (*given, *params) else own] = entry | {"latex": latex}
    return params


def _our_name(name: str, latex: str) -> str:
    if name == "omega_m":  # CosmoSIS means Ω_m by it, and MontePython Ω_m h²
        return "omegam" if latex.startswith(r"\Omega") and "h^" not in latex else name
    if name == "chi2_prior":
        return "minuslogprior__twice"
    return re.sub(r"^chi2_+", "chi2__", _OUR_NAMES.get(name, name))


def _ranges(path: Path) -> dict[str, dict[str, float]]:
    ranges = {}
    for line in _lines(path):
        name, *ends = line.split()
        try:
            both = zip(("min", "max"), ends[:2], strict=True)
            ranges[name] = {key: float(end) for key, end in both if end not in ("N", "None")}
        except ValueError:
            raise InputError(
                f"{path}: '{line}' is not a name and two ends, each a number or N. Mend it."
            ) from None
    return ranges


def _samples(path: Path, names: list[str], root: Path) -> Floats:
    lines = _lines(path)
    with reading(path, "a chain"):
        rows = np.loadtxt(lines, ndmin=2) if len(lines) > 1 else np.empty((0, 0))
    if rows.shape[1] != len(names):
        raise InputError(
            f"{path} must have rows of a weight, a likelihood and the {len(names) - 2} parameters "
            f"of {root.name}.paramnames, but has {rows.shape[1]} columns. Restore both."
        )
    return rows
