"""The scatter among 216 patches of DESI DR1, against the errors that each patch states alone."""

import logging

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_limits

import cobaya_nzsv as nzsv
from cobaya_nzsv.core.arrays import Floats, middles
from cobaya_nzsv.cosmology.boltzmann import fiducial_cosmology
from cobaya_nzsv.variance.covariance import MatterCovariance
from cobaya_nzsv.variance.regions import rectangle

from .common import SHARED, row

_SIDE = 1.2
_RANGES = {"LRG": (0.4, 1.1), "ELG": (0.8, 1.6)}
_WIDTHS = (0.01, 0.02, 0.05, 0.1)


def strip() -> pd.DataFrame:
    """With each galaxy's patch, and made-up magnitudes in which only the tracers differ."""
    table, rng = pd.read_parquet(SHARED / "data/desi_dr1_strip.parquet"), np.random.default_rng(1)
    column = np.clip((table.ra - 137.4) // _SIDE, 0, 35)
    table["patch"] = (6 * column + np.clip((table.dec + 4.6) // _SIDE, 0, 5)).astype(int)
    slope = np.where(table.tracer == "LRG", 1.2, 0.2)
    for i, band in enumerate("grz"):
        table[band + "_mag"] = 23 - i * slope + rng.normal(0, 0.1, len(table))
        table[band + "_err"] = 0.03
    return table


def patch_pulls(
    table: pd.DataFrame, patches: range, by_cell: bool = False, **settings: object
) -> Floats:
    """(patch, tracer). The tomographic edge parts the tracers, whose mean redshifts differ."""
    edges = np.linspace(0.4, 1.6, 25)
    binned = pd.Series(middles(edges)[np.digitize(table.z, edges[1:-1])], table.index)
    truth, pulls = binned.groupby(table.tracer).mean()[list(_RANGES)].to_numpy(), []
    for patch in patches:
        catalogue = {"file": table[table.patch == patch], "redshift": "z", "ra": "ra", "dec": "dec"}
        photometry = {
            "bands": list("grz"),
            "magnitude": "{band}_mag",
            "magnitude_error": "{band}_err",
        }
        catalogue |= {"cell": "tracer"} if by_cell else photometry
        config = {"catalogue": catalogue, "field": {"rectangle_deg": [_SIDE, _SIDE]}}
        config |= {"redshift_bins": {"edges": edges}, "tomography": {"edges": [0, 0.96, 2]}}
        config |= {"som": {"shape": [3, 3]}, **settings}
        means = nzsv.build(config).draw(500, method="correlated", seed=patch).mean_redshift
        pulls.append((means.mean(axis=0) - truth) / means.std(axis=0))
    return np.array(pulls)


def counts_scatter(table: pd.DataFrame, tracer: str, redshift_space: bool) -> tuple[float, Floats]:
    """The b·D(z) that fits all widths best, and the scatter of N(z) over ours at each.

    Shot noise is taken out. Each patch's N(z) is divided by its total, as n(z) is, which also
    removes the survey's uneven completeness.
    """
    galaxies, cosmology, cases = table[table.tracer == tracer], fiducial_cosmology(2), []
    for width in _WIDTHS:
        low, high = _RANGES[tracer]
        edges = np.linspace(low, high, round((high - low) / width) + 1)
        counts = np.histogram2d(galaxies.patch, galaxies.z, [np.arange(217), edges])[0]
        total, share = counts.sum(axis=1, keepdims=True), counts.sum(axis=0) / counts.sum()
        excess = ((counts - total * share) ** 2 - total * share * (1 - share)).sum(axis=0)
        observed = excess / (total**2).sum() / share**2
        matter = MatterCovariance(edges, rectangle(_SIDE, _SIDE), redshift_space=redshift_space)
        cases.append(
            (observed, share, matter.terms(cosmology), cosmology.growth_at(middles(edges)))
        )

    def ratios(bias: float) -> Floats:
        found = []
        for observed, share, terms, growth in cases:
            relative = np.eye(len(share)) - share
            ours = np.diag(relative @ terms.of_galaxies(bias / growth) @ relative.T)
            found.append(np.sqrt((observed * share**2).sum() / (ours * share**2).sum()))
        return np.array(found)

    best = minimize_scalar(lambda b: np.sum(np.log(ratios(b)) ** 2), bounds=(0.2, 3)).x
    return best, ratios(best)


def main() -> None:
    logging.disable(logging.WARNING)
    table = strip()
    print(f"Fitted b·D(z), then the scatter of N(z) over ours at Δz = {_WIDTHS}")
    for tracer in _RANGES:
        for moving in (True, False):
            bias, ratios = counts_scatter(table, tracer, moving)
            row(
                f"  {tracer}, {'with' if moving else 'without'} Kaiser's term",
                np.append(bias, ratios),
            )
    print("rms pull of the mean redshift of the LRGs, and of the ELGs")
    for name, settings in {
        "no bias named": {},
        "with each tracer as a cell, and no colours": {"by_cell": True},
        "the halo model": {"bias": "halo"},
    }.items():
        pulls = patch_pulls(table, range(216), **settings)
        row(f"  {name}", np.sqrt(np.mean(pulls**2, axis=0)))


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
