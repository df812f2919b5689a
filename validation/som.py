"""The map against a plain transcription of the paper's appendix, and its redshift scatter."""

from dataclasses import replace

import numpy as np

from cobaya_nzsv.calibration.steps.configuration import read_configuration
from cobaya_nzsv.catalogues.catalogue import read_catalogue
from cobaya_nzsv.catalogues.photometry import fill_limits, sky_errors
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.mocks.catalogues import population
from cobaya_nzsv.mocks.photometry import DEEP_BANDS, observe, true_fluxes
from cobaya_nzsv.phenotypes.grouping import cell_means
from cobaya_nzsv.phenotypes.som import Som
from cobaya_nzsv.phenotypes.training import Schedule, schedule_for, train_som

from .common import SHARED, row
from .real import dc2

#: Redshift, flux and error.
Galaxies = tuple[Floats, Floats, Floats]
_ANY_REDSHIFT = np.array([0, 10.0])


def appendix_distances(cell_fluxes: Floats, flux: Floats, error: Floats) -> Floats:
    """r from one galaxy to each (cell, band) row, by a grid over the scale and golden sections."""
    known = np.isfinite(flux)
    s = np.maximum(error[known], flux[known] / 50)
    nu, cells = flux[known] / s, cell_fluxes[:, known]
    w = np.exp(2 * (nu - 4))

    def r(scale: Floats) -> Floats:
        nu_c = np.exp(scale)[:, None] * cells / s
        bracket = (np.arcsinh(nu_c) + w * np.log(2 * nu_c)) / (1 + w) - np.arcsinh(nu)
        return (bracket**2 * (1 + nu**2)).sum(axis=1) + scale**2 / 0.4**2

    grid = np.linspace(-10, 10, 41)
    centre = grid[np.argmin([r(np.full(len(cells), scale)) for scale in grid], axis=0)]
    low, high = centre - 0.5, centre + 0.5
    for _ in range(28):
        left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
        rising = r(left) < r(right)
        low, high = np.where(rising, low, left), np.where(rising, right, high)
    return r((low + high) / 2)


def share_in_best_cell(som: Som, flux: Floats, error: Floats) -> float:
    """The share of galaxies whose cell is the brute-force best, or within 10⁻⁴ of it."""
    cell_fluxes, hits = np.exp(som.features.T.astype(float)), 0
    for cell, *galaxy in zip(som.classify(flux, error)[0], flux, error, strict=True):
        distances = appendix_distances(cell_fluxes, *galaxy)
        hits += distances[cell] <= distances.min() * (1 + 1e-4) + 1e-6
    return hits / len(flux)


def mock(size: int, seed: int = 1) -> Galaxies:
    rng = np.random.default_rng(seed)
    galaxies = population(size, rng)
    return galaxies.z, *observe(true_fluxes(galaxies, DEEP_BANDS), DEEP_BANDS, rng=rng)


def zcosmos_galaxies() -> Galaxies:
    """Those with all nine bands."""
    settings = read_configuration(SHARED / "examples/zcosmos.yaml").samples[0].catalogue
    catalogue = read_catalogue(settings, _ANY_REDSHIFT)[0]
    catalogue = catalogue.select(np.isfinite(catalogue.flux).all(axis=1))
    return catalogue.z, catalogue.flux, catalogue.error


def dc2_galaxies() -> Galaxies:
    settings = read_configuration(dc2()).samples[0].catalogue
    found = read_catalogue(settings, _ANY_REDSHIFT)[0]
    return (
        found.z,
        found.flux,
        fill_limits(found.flux, found.error, sky_errors(found.flux, found.error)),
    )


def redshift_scatter(
    galaxies: Galaxies, seed: int, faint: bool = False, **options: object
) -> float:
    """Train on the even rows. The NMAD of Δz/(1 + z) of the odd ones, or their faintest third."""
    z, flux, error = galaxies
    som = train_som(
        flux[::2], error[::2], shape=(24, 24), rng=np.random.default_rng(seed), **options
    )
    cell = som.classify(flux, error)[0]
    predicted = cell_means(cell[::2], z[::2], np.ones(len(z[::2])), som.n_cells)[cell[1::2]]
    offset = (predicted - z[1::2]) / (1 + z[1::2])
    if faint:
        snr = np.nansum((flux / error)[1::2] ** 2, axis=1)
        offset = offset[snr < np.quantile(snr, 1 / 3)]
    return 1.4826 * np.nanmedian(np.abs(offset - np.nanmedian(offset)))


def main() -> None:
    samples = {"zCOSMOS": zcosmos_galaxies(), "mock": mock(60_000), "DC2": dc2_galaxies()}
    print("Scatter, mean of five seeds: zCOSMOS, then the faintest third of the mock and of DC2")
    for name, options in {
        "noise-aware SOM": [{}] * 3,
        "  with the authors' rule": [
            {"schedule": replace(schedule_for(len(z) / 2 / 24**2), still_when_close=False)}
            for z, *_ in samples.values()
        ],
        "  with the authors' schedule, one pass": [
            {"schedule": Schedule(0.5, 0.1, 1.0, still_when_close=False), "steps": len(z) // 2}
            for z, *_ in samples.values()
        ],
        "colour SOM": [{"reference_band": band} for band in (5, 4, 3)],
    }.items():
        scatter = [
            np.mean(
                [
                    redshift_scatter(galaxies, seed, key != "zCOSMOS", **chosen)
                    for seed in range(1, 6)
                ]
            )
            for (key, galaxies), chosen in zip(samples.items(), options, strict=True)
        ]
        row(name, np.array(scatter), 4)
    print("Share of 3000 galaxies in their brute-force best cell, on a 64 × 64 map")
    for name in ("mock", "DC2"):
        _, flux, error = samples[name]
        rng = np.random.default_rng(1)
        som, some = (
            train_som(flux, error, shape=(64, 64), rng=rng),
            rng.choice(len(flux), 3000, replace=False),
        )
        row(name, np.array([share_in_best_cell(som, flux[some], error[some])]), 4)


if __name__ == "__main__":
    main()
