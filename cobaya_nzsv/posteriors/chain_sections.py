"""The sections of a page of results that are about one chain's parameters, fit and n(z)."""

from ..report import fit_plots
from ..report.paper import Paper
from ..report.summary import s8_grid
from . import tables
from .findings import Findings

_TOO_GOOD = 0.999  # a p-value
_TITLES = {
    "xi_plus": "ξ+",
    "xi_minus": "ξ−",
    "cl": "The angular power spectra",
    "cosebis": "The COSEBIs",
    "bandpowers": "The band powers",
}


def about_fits(page: Paper, chains: list[Findings]) -> None:
    """Those of several chains, in one table."""
    if len(chains) > 1 and (grid := tables.goodness_grid(chains)).rows:
        page.heading("The fits")
        page.table("fits", grid)
        page.paragraph(
            "Each χ² is at the posterior's peak, or else at the chain's best sample. A chain of "
            "GetDist's may list sums, such as CMB, beside their parts."
        )


def about_chain(page: Paper, found: Findings, stem: str, of: str) -> None:
    """Its files start with `stem`, and its headings end with `of`."""
    if found.parameters:
        page.heading(f"All parameters{of}")
        page.table(f"{stem}-constraints", tables.constraints_grid(found))
    if fixed := found.chain.fixed:
        listed = ", ".join(n if found.hides(n) else f"{n} = {fixed[n]:g}" for n in fixed)
        page.paragraph(f"{found.name} keeps these fixed, so they add to no error: {listed}.")
    _fit(page, found, stem, of)
    fits = found.refit.fits
    for number, fit in enumerate(fits, 1):
        if not fit.redshifts or fit.redshifts.is_fixed:
            continue
        page.heading(f"Redshift distributions{of}" + f", {fit.name}" * (len(fits) > 1))
        page.table(f"{stem}-mean-z{number}", tables.mean_redshifts_grid(fit.redshifts))
        page.paragraph("A pull is a unit normal if the shear and the calibration agree.")
        figure = fit_plots.nz_figure(fit.redshifts.prior, fit.redshifts.posterior)
        page.figure(f"{stem}-nz{number}", figure, "Each bin's 68% bands of n(z).")
    if errors := tables.s8_errors(found):
        page.heading(f"The error of S8{of}")
        page.table(f"{stem}-s8-budget", s8_grid(errors))
        page.paragraph(
            "The parts add in quadrature. They come from a linear model about the best fit, so "
            f"their total can differ from the chain's own error, {found.constraint('S8')[1]:.4f}."
        )


def _fit(page: Paper, found: Findings, stem: str, of: str) -> None:
    if not (grid := tables.goodness_grid([found])).rows:
        return
    page.heading(f"The fit{of}")
    page.table(f"{stem}-fit", grid)
    if found.refit.fits:
        page.paragraph(
            "Each χ² is at the posterior's peak. The degrees of freedom of the shear are its "
            "points, less the effective number of parameters that they constrain."
        )
    if found.other_chi2:
        page.paragraph("Another likelihood's χ² is its −2 ln L, with any constant that it holds.")
    for number, fit in enumerate(found.refit.fits, 1):
        if fit.goodness.p_value > _TOO_GOOD:
            page.paragraph(
                f"The fit to {fit.name} is better than its noise allows. Either it is a mock "
                "without noise, or its covariance is too large."
            )
        for name, figure in fit_plots.data_figures(fit.uncut, fit.data, fit.prediction).items():
            caption = (
                f"{_TITLES[name]} of {fit.name}, and the best fit. Under each pair of bins are the "
                "data less the fit, over their errors. Any cut scales are shaded."
            )
            page.figure(f"{stem}-data{number}-{name.replace('_', '-')}", figure, caption)
