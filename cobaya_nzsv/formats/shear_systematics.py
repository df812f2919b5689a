"""From the options `alignments`, `templates` and `priors`, and their files, to the systematics."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from ..core.arrays import Floats
from ..core.errors import (
    InputError,
    check_choice,
    check_flag,
    check_keys,
    check_number,
    suggestion,
)
from ..files.opening import existing, file_kind, reading
from ..files.text_table import read_numbers
from ..lensing.data import STATISTICS, ShearData
from ..lensing.systematics.alignments import NonLinearAlignments
from ..lensing.systematics.halo_mass import HaloMassAlignments
from ..lensing.systematics.interface import Systematic
from ..lensing.systematics.priors import GaussianPrior
from ..lensing.systematics.shear_bias import ShearBias
from ..lensing.systematics.tatt import TidalAlignments
from ..lensing.systematics.templates import Templates
from ..settings.options import parse_covariance, parse_vector

#: Each model of alignments, with the keys that it needs and those that it may have.
_ALIGNMENTS = {"nla": ([], []), "tatt": ([], ["b_modes"]), "halo_mass": (["red_fractions"], [])}
_FLAT = {"prior": {"min": -5, "max": 5}, "ref": {"dist": "norm", "loc": 0, "scale": 0.5}}
#: For a model of alignments on which an input has no prior: those of DES Y3 (Secco et al. 2022).
WIDE_PRIORS: dict[str, dict[str, Any]] = {
    "nla": dict.fromkeys(("A_IA", "eta_IA"), _FLAT),
    "tatt": dict.fromkeys(("A_IA", "eta_IA", "A2_IA", "eta2_IA"), _FLAT)
    | {"b_TA": {"prior": {"min": 0, "max": 2}}},
}
#: The stems of the names of the alignments' parameters, but for TATT's own.
OF_ALIGNMENTS = ("A_IA", "eta_IA", "beta_IA", "log_mass_")
#: The key, in an entry of `priors`, of the parameters that are marginalised out of it.
RELEASED = "_released"
_HSC_S_PARAMETERS = 4  # its fifth template is a constant shear, which it holds at 0


def listed(given: object) -> list[Any]:
    """An option that may be one entry, a list of them, or empty."""
    return [] if not given else list(given) if isinstance(given, list | tuple) else [given]


def alignment_model(given: object) -> str:
    name = given.get("model") if isinstance(given, Mapping) else given or "nla"
    return check_choice(name, _ALIGNMENTS, "alignments")


def read_systematics(options: Mapping[str, Any], data: ShearData) -> tuple[Systematic, ...]:
    """In the order in which they act."""
    templates = [_templates(entry, data) for entry in listed(options.get("templates"))]
    systematics = _alignments(options, data.n_bins), ShearBias(), *templates
    names = [name for each in systematics for name in each.parameters(data.n_bins)]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"templates: there is already a parameter {name}. Choose another 'name'.")
    return systematics


def _alignments(options: Mapping[str, Any], n_bins: int) -> Systematic:
    given, model = options.get("alignments"), alignment_model(options.get("alignments"))
    required, optional = _ALIGNMENTS[model]
    given = given if isinstance(given, Mapping) else {}
    keys = check_keys(
        given, f"alignments: {model}", required=required, optional=["model", *optional]
    )
    pivot = options.get("alignment_pivot", NonLinearAlignments.pivot)
    pivot = check_number(pivot, "alignment_pivot", minimum=0)
    if model == "tatt":
        return TidalAlignments(pivot, check_flag(keys.get("b_modes", True), "alignments: b_modes"))
    if model == "halo_mass":
        fractions = parse_vector(keys["red_fractions"], "alignments: red_fractions", n_bins)
        return HaloMassAlignments(pivot, tuple(fractions))
    return NonLinearAlignments(pivot)


def _templates(settings: object, data: ShearData) -> Templates:
    given = check_keys(settings, "templates", required=["name", "file"], optional=["statistic"])
    if not re.fullmatch(r"[A-Za-z]\w*", str(given["name"]), re.ASCII):
        raise InputError(f"templates: name must be letters, digits and _, not {given['name']!r}.")
    statistic = check_choice(given.get("statistic", "xi_plus"), STATISTICS, "templates: statistic")
    path, rows = existing(given["file"]), data.statistic == STATISTICS.index(statistic)
    if not rows.any():
        raise InputError(
            f"templates: {path} adds to {statistic}, of which {data.name} has no point. Set its "
            "'statistic', and give the template in that one."
        )
    scales, table = _hsc_templates(path) if file_kind(path) == "zip" else _text_templates(path)
    wanted = data.scale[rows]
    if wanted.min() < 0.999 * scales[0] or wanted.max() > 1.001 * scales[-1]:
        raise InputError(
            f"{path} runs from {scales[0]:.4g} to {scales[-1]:.4g}, but the points of {statistic} "
            f"from {wanted.min():.4g} to {wanted.max():.4g}. Extend it, or cut them."
        )
    shapes = np.zeros((len(rows), *table.shape[1:]))
    shapes[rows] = make_interp_spline(np.log(scales), table, k=1)(np.log(wanted))
    return Templates(given["name"], shapes)


def _text_templates(path: Path) -> tuple[Floats, Floats]:
    table = read_numbers(path)[1]
    if min(table.shape) < 2 or table[0, 0] <= 0 or np.any(np.diff(table[:, 0]) <= 0):
        raise InputError(
            f"{path} must have ascending scales in its first column, and a template in each other."
        )
    return table[:, 0], table[:, 1:]


def _hsc_templates(path: Path) -> tuple[Floats, Floats]:
    with reading(path, "HSC's PSF templates"), np.load(path, allow_pickle=False) as file:
        pairs = (file["sys1"] + file["sys2"])[:_HSC_S_PARAMETERS, :_HSC_S_PARAMETERS]
        return file["r"], pairs.transpose(2, 0, 1)


def prior_names(given: object) -> list[list[str]]:
    """The parameters of each entry of `priors`. It reads no file."""
    return [
        [name for name in _all_names(entry) if name not in entry.get(RELEASED, ())]
        for entry in listed(given)
    ]


def _all_names(entry: Any) -> list[str]:
    if isinstance(entry, Mapping):
        entry = {key: value for key, value in entry.items() if key != RELEASED}
    optional = ("mean", "error", "covariance", "file")
    keys = check_keys(entry, "priors", required=["parameters"], optional=optional)
    return [str(name) for name in listed(keys["parameters"])]


def read_priors(given: object, known: Sequence[str]) -> tuple[GaussianPrior, ...]:
    """`known` are the likelihood's nuisance parameters."""
    groups = prior_names(given)
    everything = [name for names in groups for name in names]
    for name in everything:
        if name not in known:
            raise InputError(f"priors: there is no parameter '{name}'. {suggestion(name, known)}")
        if everything.count(name) > 1:
            raise InputError(f"priors: {name} is listed twice. Give it one prior.")
    entries = zip(listed(given), groups, strict=True)
    return tuple(_prior(entry).marginal(names) for entry, names in entries)


def _prior(given: Mapping[str, Any]) -> GaussianPrior:
    names = _all_names(given)
    what, size = f"priors: {names[0]}", len(names)
    if sum(given.get(key) is not None for key in ("error", "covariance", "file")) != 1:
        raise InputError(f"{what}: give one of 'error', 'covariance' and 'file'.")
    mean: Floats = np.zeros(size)
    if given.get("file") is not None:
        path = existing(given["file"])
        with reading(path, "a prior like HSC's"), np.load(path, allow_pickle=False) as file:
            mean, root = file["center"], file["jacobian"]
    elif given.get("error") is not None:
        root = np.diag(parse_vector(given["error"], f"{what}: error", size, each="parameter"))
    else:
        root = np.linalg.cholesky(parse_covariance(given["covariance"], f"{what}: covariance"))
    if root.shape != (size, size):
        raise InputError(f"{what}: the prior must have {size} rows, one for each parameter.")
    if given.get("mean") is not None:
        mean = parse_vector(given["mean"], f"{what}: mean", size, each="parameter")
    return GaussianPrior(tuple(names), mean, root)
