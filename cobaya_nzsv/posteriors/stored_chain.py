"""The files of a chain, Cobaya's or GetDist's, as weighted samples.

Cobaya's and GetDist's own loaders would unpickle the files that they find beside a chain.
"""

import glob
import logging
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from cobaya.yaml import yaml_load_file
from getdist import MCSamples

from ..cobaya_bridge.models import cobaya_errors
from ..core.arrays import Floats
from ..core.errors import InputError, suggestion
from ..files.opening import open_text, reading
from . import getdist_files

log = logging.getLogger(__name__)

BURN_IN = 0.3
_LEAST_ROWS = 20
_OF_A_MINIMIZER = re.compile(r"\.(minimize|minimum|bestfit)(\.txt)?$")
_BOOKKEEPING = re.compile(r"weight|minuslogpost|minuslogprior(__.*)?|chi2(__.*)?")


@dataclass(frozen=True, eq=False)
class StoredChain:
    """`columns` are those of all its `files` joined, with the `burn_in` share of each left out."""

    root: Path
    info: dict[str, Any]
    files: list[Path]
    columns: dict[str, Floats]
    lengths: list[int]
    is_markov: bool
    burn_in: float

    @property
    def sampler(self) -> str:
        return str(next(iter(self.info["sampler"])))

    @property
    def is_cobaya_s(self) -> bool:
        """If not, it has only samples and their names, and no input."""
        return self.sampler != getdist_files.SAMPLER

    @property
    def weights(self) -> Floats:
        return self.columns["weight"]

    @cached_property
    def varied(self) -> list[str]:
        """The sampled and derived parameters that are finite and not constant."""
        return [
            name
            for name, values in self.columns.items()
            if not _BOOKKEEPING.fullmatch(name)
            and np.isfinite(values).all()
            and np.ptp(values) > 1e-7 * np.abs(values).max()
        ]

    @cached_property
    def sampled(self) -> list[str]:
        return [name for name in self.columns if self.entry(name).get("prior")]

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The parameters that the input gives a number."""
        given = {n: self.entry(n).get("value", each) for n, each in self.info["params"].items()}
        given.pop("nzsv_constant", None)  # our components' dummy
        return {name: value for name, value in given.items() if isinstance(value, int | float)}

    def entry(self, name: str) -> dict[str, Any]:
        """A parameter's own, under `params`."""
        found = self.info["params"].get(name)
        return found if isinstance(found, dict) else {}

    def beside(self, ending: str) -> Path:
        return Path(f"{self.root}.{ending}")

    def values(self, names: list[str]) -> Floats:
        return np.column_stack([self.columns[name] for name in names])

    @property
    def best_sample(self) -> dict[str, float]:
        row = self.columns["minuslogpost"].argmin()
        return {name: float(values[row]) for name, values in self.columns.items()}

    def with_derived(self, columns: dict[str, Floats], symbols: dict[str, str]) -> Self:
        params = self.info["params"] | {name: {"latex": symbols[name]} for name in columns}
        return replace(self, info=self.info | {"params": params}, columns=self.columns | columns)

    def mean_and_error(self, name: str) -> tuple[float, float]:
        mean = np.average(self.columns[name], weights=self.weights)
        variance = np.average((self.columns[name] - mean) ** 2, weights=self.weights)
        return float(mean), float(np.sqrt(variance))

    def for_getdist(self, names: list[str], origin: "StoredChain | None" = None) -> MCSamples:
        """They are called p0, p1, …, as GetDist refuses some names. `origin`'s means become 0."""
        offsets = np.array([origin.mean_and_error(name)[0] if origin else 0 for name in names])
        ranges = [self._range(name) - offset for name, offset in zip(names, offsets, strict=True)]
        own_names = [f"p{i}" for i in range(len(names))]
        return MCSamples(
            samples=self.values(names) - offsets,
            weights=self.weights,
            names=own_names,
            ranges={
                name: [end if np.isfinite(end) else None for end in ends]
                for name, ends in zip(own_names, ranges, strict=True)
            },
            sampler="mcmc" if self.is_markov else "nested",
            settings={"ignore_rows": 0},
        )

    def _range(self, name: str) -> Floats:
        bounds = self.entry(name).get("prior") or self.entry(name)
        if isinstance(bounds, list):
            return np.array(bounds, float)
        if bounds.get("dist", "uniform") == "uniform" and "scale" in bounds:
            return bounds.get("loc", 0) + np.array([0, bounds["scale"]], float)
        return np.array([bounds.get("min", -np.inf), bounds.get("max", np.inf)], float)


def read_chain(given: str | Path) -> StoredChain:
    """From its `output`, the name of one of its files, or its input."""
    root = _root_of(Path(given))
    if not Path(f"{root}.updated.yaml").is_file() and (other := getdist_files.root_of(Path(given))):
        found = getdist_files.read(other)
        burn_in = BURN_IN if found.is_markov and not found.is_burnt_in else 0.0
        info: dict[str, Any] = {"params": found.params, "sampler": {getdist_files.SAMPLER: None}}
        parts = [_weighted(path, found.names, rows, burn_in) for path, rows in found.rows.items()]
        return _joined(other, info, list(found.rows), parts, found.is_markov, burn_in)
    record = Path(f"{root}.updated.yaml")
    if not record.is_file() and _is_minimum(root):
        raise InputError(
            f"{root} is the output of a minimizer, which has one point and no posterior. Run the "
            "input with a sampler: the page then gives the best fit too."
        )
    if not record.is_file():
        known = [p.name.removesuffix(".updated.yaml") for p in root.parent.glob("*.updated.yaml")]
        known += [p.stem for p in root.parent.glob("*.paramnames")]
        mend = suggestion(root.name, known) if known else "Give the 'output' of its input."
        raise InputError(
            f"{root} is no chain of Cobaya's, as there is no {record}, nor one of GetDist's, "
            f"which has a .paramnames. {mend}"
        )
    info = _yaml(record)
    if not isinstance(info.get("params"), dict):
        raise InputError(f"{record} has no 'params'. Restore it.")
    as_given = Path(f"{root}.input.yaml")  # after `post`, only this names the sampler
    first = _yaml(as_given) if "sampler" not in info and as_given.is_file() else {}
    info["sampler"] = info.get("sampler") or first.get("sampler") or {"post": None}
    if packages := info.get("packages_path") or _packages_before_post(root, first):
        info["packages_path"] = packages
    ((sampler, options),) = info["sampler"].items()
    kind = (options or {}).get("sampler_type", "nested" if sampler == "polychord" else "mcmc")
    burn_in = BURN_IN if kind == "mcmc" and not (first.get("post") or {}).get("skip") else 0.0
    numbered = re.compile(re.escape(root.name) + r"\.\d+\.txt")
    listed = sorted(root.parent.glob(f"{glob.escape(root.name)}.*.txt"))
    files = [path for path in listed if numbered.fullmatch(path.name)]
    parts = [_columns(path, burn_in) for path in files]
    return _joined(root, info, files, parts, kind == "mcmc", burn_in)


def _joined(
    root: Path,
    info: dict[str, Any],
    files: list[Path],
    parts: list[dict[str, Floats]],
    is_markov: bool,
    burn_in: float,
) -> StoredChain:
    lengths, (sampler,) = [len(part["weight"]) for part in parts], info["sampler"]
    if sum(lengths) < _LEAST_ROWS:
        raise InputError(
            f"{root} has {sum(lengths)} samples, from the sampler {sampler}. Run a sampler of the "
            "posterior, and wait for it to end."
        )
    if any(part.keys() != parts[0].keys() for part in parts):
        raise InputError(f"{root}: its files have different columns. Remove those of another run.")
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if sampler != getdist_files.SAMPLER:
        _cool(columns)
    if "S8" not in columns and {"sigma8", "omegam"} <= columns.keys():
        columns["S8"] = columns["sigma8"] * np.sqrt(columns["omegam"] / 0.3)
    return StoredChain(root, info, files, columns, lengths, is_markov, burn_in)


def _is_minimum(root: Path) -> bool:
    stem = _OF_A_MINIMIZER.sub("", root.name)
    return root.with_name(f"{stem}.minimize.updated.yaml").is_file()


def _packages_before_post(root: Path, as_given: dict[str, Any]) -> str | None:
    """`post` leaves `packages_path` out of its record. It used its input's, or the chain's."""
    if own := (as_given.get("post") or {}).get("packages_path") or as_given.get("packages_path"):
        return own
    while ".post." in root.name:
        root = root.with_name(root.name.rpartition(".post.")[0])
        record = Path(f"{root}.updated.yaml")
        if record.is_file() and (earlier := _yaml(record).get("packages_path")):
            return earlier
    return None


def _root_of(path: Path) -> Path:
    if match := re.fullmatch(r"(.+)\.minimize\.(updated|input)\.yaml", path.name):
        return path.with_name(f"{match[1]}.minimum")
    if match := re.fullmatch(r"(.+)\.(\d+\.txt|(updated|input)\.yaml)", path.name):
        return path.with_name(match[1])
    if path.suffix in (".yaml", ".yml") and path.is_file():
        info = _yaml(path)
        suffix = (info.get("post") or {}).get("suffix")
        return Path(
            f"{info.get('output') or path.with_suffix('')}" + f".post.{suffix}" * bool(suffix)
        )
    return path


def _yaml(path: Path) -> dict[str, Any]:
    with cobaya_errors(path), reading(path, "a Cobaya input"):
        return dict(yaml_load_file(str(path)))


def _columns(path: Path, burn_in: float) -> dict[str, Floats]:
    with reading(path, "a chain"), open_text(path) as file:
        names, lines = file.readline().lstrip("#").split(), file.readlines()
        if lines and not lines[-1].endswith("\n"):
            log.warning("%s: left out its last line, which is not yet whole.", path)
            lines.pop()
        rows = np.loadtxt(lines, ndmin=2) if lines else np.empty((0, len(names)))
    needed = {"weight", "minuslogpost", "minuslogprior", "chi2"}
    if rows.shape[1] != len(names) or not needed <= set(names):
        raise InputError(f"{path} lacks the header that Cobaya writes. Restore it.")
    return _weighted(path, names, rows, burn_in)


def _weighted(path: Path, names: list[str], rows: Floats, burn_in: float) -> dict[str, Floats]:
    if not np.all(rows[:, names.index("weight")] >= 0):
        raise InputError(f"{path} has a weight that is negative or not a number. Restore it.")
    rows = rows[int(burn_in * len(rows)) :]
    return dict(zip(names, rows[rows[:, names.index("weight")] > 0].T, strict=True))


def _cool(columns: dict[str, Floats]) -> None:
    """Reweight a chain that was run at a temperature. Its minuslogpost is divided by that."""
    true = columns["minuslogprior"] + columns["chi2"] / 2
    change = columns["minuslogpost"] - true
    if np.ptp(change) > 0.01:
        columns["weight"] = columns["weight"] * np.exp(change - change.max())
        columns["minuslogpost"] = true
