"""The key `clustering`: its settings, and the points of the files that it names."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...clustering import jackknife
from ...clustering.measurements import Clustering, Reference
from ...core.arrays import Floats
from ...core.errors import InputError, check_flag, check_keys, check_number
from ...formats.clustering import Points, read_points
from ...settings.options import parse_vector

log = logging.getLogger(__name__)

_LEAST_INSIDE = 0.75  # of a slice, in the redshift range
_MOST_POINTS = 2000
_RADII = "scales_mpc", "proper_scales_mpc"


@dataclass(frozen=True, eq=False)
class ClusteringInput:
    """What was read, the `files` that it came from, and what a user must be told of it."""

    clustering: Clustering
    files: tuple[Path, ...]
    cautions: tuple[str, ...]


def read_clustering(
    settings: object, n_bins: int, z_edges: Floats, folder: Path = Path()
) -> ClusteringInput:
    """For an n(z) with these bins and redshifts. A relative path starts at `folder`."""
    optional = ("bias_evolution", "missing")
    given = check_keys(settings, "clustering", required=["references"], optional=optional)
    listed = given["references"] if isinstance(given["references"], list) else [given["references"]]
    missing = check_number(given.get("missing") or 0, "clustering: missing", minimum=0, maximum=0.5)
    evolution = _bias_evolution(given.get("bias_evolution"))
    references, parts, numbers, cautions = [], [], [], list[str]()
    for number, entry in enumerate(listed):
        reference, files = _read_reference(entry, number, n_bins, folder)
        references.append(reference)
        if reference.scales_mpc is None and any(points.from_yaw for points in files):
            cautions.append(
                f"{reference.name} is marked as corrected, but yet_another_wizz's estimates have "
                "the sources' bias and magnification in them, unless you took those out. The "
                "errors would then be too small: give the radii of its pairs in its place."
            )
        usable = [_usable(points, n_bins, z_edges, cautions) for points in files]
        parts += usable
        numbers += [np.full(len(points.value), number) for points in usable]
    paths = [points.path for points in parts]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("clustering: a file is named twice, and would count twice. Remove one.")
    parts = [points for points in parts if len(points.value)]
    if not 0 < (count := sum(len(points.value) for points in parts)) <= _MOST_POINTS:
        raise InputError(
            f"clustering: {count} of its points can be used; it needs from 1 to {_MOST_POINTS}. "
            + " ".join(cautions)
        )
    clustering = Clustering(
        tuple(references),
        np.concatenate(numbers),
        np.concatenate([points.bin for points in parts]),
        np.hstack([points.slices for points in parts]),
        np.concatenate([points.value for points in parts]),
        _covariance(parts, cautions),
        evolution,
        missing,
    )
    cautions += _about_lacking_bins(clustering, n_bins)
    beside = [path.with_suffix(ending) for path in paths for ending in (".smp", ".cov")]
    beside += [folder / e["covariance"] for e in listed if isinstance(e.get("covariance"), str)]
    log.info("Clustering redshifts: %d points from %d files.", count, len(parts))
    return ClusteringInput(clustering, (*paths, *filter(Path.is_file, beside)), tuple(cautions))


def _bias_evolution(given: object) -> tuple[float, float] | None:
    what = "clustering: bias_evolution"
    if given is None:
        return None
    prior = given if isinstance(given, Mapping) else {"error": given}
    prior = check_keys(prior, what, required=["error"], optional=["mean"])
    return (
        check_number(prior.get("mean", 0), f"{what}: mean", minimum=-5, maximum=5),
        check_number(prior["error"], what, minimum=0, maximum=5),
    )


def _read_reference(
    settings: object, number: int, n_bins: int, folder: Path
) -> tuple[Reference, list[Points]]:
    what = f"clustering: reference {number + 1}"
    optional = (*_RADII, "corrected", "covariance")
    given = check_keys(settings, what, required=["files"], optional=optional)
    keys = [key for key in _RADII if key in given]
    if len(keys) + check_flag(given.get("corrected") or False, f"{what}: corrected") != 1:
        raise InputError(
            f"{what}: give either the radii between which pairs were counted, as comoving "
            "'scales_mpc' or as 'proper_scales_mpc' (yet_another_wizz's default), or 'corrected: "
            "true' if the sources' bias is already taken out."
        )
    scales = _radii(given[keys[0]], f"{what}: {keys[0]}") if keys else None
    files, covariance = dict(_files(given["files"], n_bins, folder, what)), given.get("covariance")
    if covariance is not None and None not in files and n_bins > 1:
        raise InputError(f"{what}: 'covariance' needs one table with all the bins. Join them.")
    covariance = folder / covariance if isinstance(covariance, str) else covariance
    name = given["files"] if isinstance(given["files"], str | Path) else next(iter(files.values()))
    points = [read_points(path, own_bin, covariance) for own_bin, path in files.items()]
    return Reference(Path(name).name, scales, "proper_scales_mpc" in given), points


def _radii(given: object, what: str) -> tuple[float, float]:
    inner, outer = parse_vector(given, what, 2, "radius").tolist()
    if not 0.01 <= inner < outer <= 100:
        raise InputError(f"{what} must ascend from 0.01 to 100. Give Mpc, not kpc.")
    return inner, outer


def _files(given: Any, n_bins: int, folder: Path, what: str) -> Iterator[tuple[int | None, Path]]:
    """Each file with its bin, which is None for a table of them all."""
    if isinstance(given, list) and all(isinstance(name, str | Path | None) for name in given):
        if len(given) != n_bins or not any(given):
            raise InputError(f"{what}: list {n_bins} files, with null for a bin that has none.")
        yield from ((b, folder / name) for b, name in enumerate(given) if name)
    elif not isinstance(given, str | Path):
        raise InputError(f"{what}: 'files' must be a name, such as \"lrg_{{bin}}.dat\", or a list.")
    elif "{bin}" not in str(given):
        yield 0 if n_bins == 1 else None, folder / given
    else:
        before, *own, after = (
            folder / str(given).replace("{bin}", str(b)) for b in range(n_bins + 2)
        )
        for stray in filter(Path.exists, (before, after)):
            raise InputError(
                f"{what}: there is a file {stray}, but the bins are numbered from 1 to {n_bins}. "
                "List the file of each bin under 'files'."
            )
        present = [(b, path) for b, path in enumerate(own) if path.exists()]
        yield from present or [(0, own[0])]  # which is then reported as absent


def _usable(points: Points, n_bins: int, z_edges: Floats, cautions: list[str]) -> Points:
    low, high = points.slices
    if points.bin.min() < 0 or points.bin.max() >= n_bins:
        raise InputError(
            f"{points.path} has bins from {points.bin.min() + 1} to {points.bin.max() + 1}, but "
            f"those of the n(z) are numbered from 1 to {n_bins}. Renumber them."
        )
    if not np.all((low >= 0) & (low < high)):
        raise InputError(f"{points.path}: each z_low must be from 0 to its z_high. Mend them.")
    if len(np.unique([points.bin, low, high], axis=1).T) < len(low):
        raise InputError(
            f"{points.path} has a bin and a slice twice. Give each reference a table of its own."
        )
    known = np.isfinite(points.value + points.error) & (points.error > 0)
    if points.samples is not None:
        known &= np.ptp(points.samples, axis=1) > 0
    inside = np.diff(np.clip(points.slices, *z_edges[[0, -1]]), axis=0)[0]
    inside = inside >= _LEAST_INSIDE * (high - low)
    for lost, reason in (
        (~known, "have no value or no error"),
        (known & ~inside, f"lie outside the n(z)'s range of {z_edges[0]:g} to {z_edges[-1]:g}"),
    ):
        if lost.any():
            counted = f"{lost.sum()} of the {len(lost)} points of {points.path.name}"
            cautions.append(f"{counted} {reason}, and are left out.")
    return points.select(known & inside)


def _covariance(parts: list[Points], cautions: list[str]) -> Floats:
    """Files with as many jackknife samples are taken to have the same patches."""
    scaled = block_diag(*(_own_correlation(points, cautions) for points in parts))
    patches = [0 if points.samples is None else points.samples.shape[1] for points in parts]
    patches_of_point = np.repeat(patches, [len(points.value) for points in parts])
    slices = np.hstack([points.slices for points in parts])
    for count in set(patches) - {0}:
        rows = patches_of_point == count
        alike = [points for points, own in zip(parts, patches, strict=True) if own == count]
        samples: Any = [points.samples for points in alike]
        scaled[np.ix_(rows, rows)] = jackknife.from_samples(
            np.vstack(samples), slices[:, rows], are_bootstraps=any(p.are_bootstraps for p in alike)
        )
    errors = np.concatenate([points.error for points in parts])
    return scaled * np.outer(errors, errors)


def _own_correlation(points: Points, cautions: list[str]) -> Floats:
    if points.covariance is None:
        return np.eye(len(points.value))
    errors = np.sqrt(np.diag(points.covariance))
    correlation = points.covariance / np.outer(errors, errors)
    if jackknife.is_usable(correlation):
        return correlation
    cautions.append(
        f"the covariance of {points.path.name} is singular or nearly so, as that of too few "
        "jackknife patches is. Only its correlations within each slice of redshift are kept."
    )
    return jackknife.within_slices(correlation, points.slices)


def _about_lacking_bins(clustering: Clustering, n_bins: int) -> list[str]:
    found = []
    for number, reference in enumerate(clustering.references):
        lacking = np.setdiff1d(np.arange(n_bins), clustering.bin[clustering.reference == number])
        if len(lacking):
            listed = ", ".join(map(str, lacking + 1))
            found.append(f"{reference.name} has no points for bin {listed}, and is used without.")
    return found
