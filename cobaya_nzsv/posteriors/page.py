"""The page of results: its sections, in order."""

from ..report import results_plots
from ..report.paper import Paper
from ..report.summary import s8_grid
from . import tables
from .convergence import LEAST_EFFECTIVE, MOST_R_MINUS_1
from .findings import Findings
from .provenance import bibliography, checksums_grid, versions_grid

_IN_THE_TRIANGLE = 5
_TOO_GOOD = 0.999  # a p-value
_TITLES = {
    "xi_plus": "ξ+",
    "xi_minus": "ξ−",
    "cl": "The angular power spectra",
    "cosebis": "The COSEBIs",
    "bandpowers": "The band powers",
}


def headline_names(chains: list[Findings]) -> list[str]:
    """S8 and Ω_m where they vary, or else the first parameter."""
    usual = [name for name in ("S8", "omegam") if any(name in c.parameters for c in chains)]
    return usual or chains[0].parameters[:1]


def results_page(chains: list[Findings]) -> Paper:
    page = Paper(f"Results: {', '.join(each.name for each in chains)}")
    if chains[0].blind:
        page.paragraph("This page is blind: it hides the values of the cosmological parameters.")
    page.heading("Convergence")
    page.named_table("convergence", tables.convergence_grid(chains))
    page.paragraph(
        f"A chain counts as converged with {LEAST_EFFECTIVE} effective samples of each parameter "
        f"and, if it is a Markov chain, an R − 1 under {MOST_R_MINUS_1}."
    )
    for each in chains:
        if each.convergence.remark:
            page.paragraph(f"{each.name}: {each.convergence.remark}")
    for each in chains:
        for warning in each.warnings:
            page.warning(f"{each.name}: {warning}")
    page.heading("Constraints")
    page.named_table("headline", tables.headline_grid(chains, headline_names(chains)))
    for each in chains:
        if fixed := each.chain.fixed:
            listed = ", ".join(n if each.hides(n) else f"{n} = {fixed[n]:g}" for n in fixed)
            page.paragraph(f"{each.name} keeps these fixed, so they add to no error: {listed}.")
    _contours(page, chains)
    for number, each in enumerate(chains, 1):
        _of_chain(page, each, f"chain{number}", f": {each.name}" * (len(chains) > 1))
    page.heading("What to cite")
    page.attach("references.bib", bibliography(chains))
    page.heading("To repeat it")
    for number, each in enumerate(chains, 1):
        page.paragraph(f"The whole input of {each.name} is in {each.chain.beside('updated.yaml')}.")
        page.named_table(f"chain{number}-versions", versions_grid(each))
        page.named_table(f"chain{number}-checksums", checksums_grid(each))
    page.sign()
    return page


def _contours(page: Paper, chains: list[Findings]) -> None:
    first = chains[0]
    common = [name for name in first.parameters if all(name in c.parameters for c in chains)]
    sampled = [name for name in common if name in first.chain.sampled or name.endswith("A_IA")]
    leading: list[str] = [name for name in ("S8", "omegam") if name in common]
    telling = sorted(sampled, key=lambda name: not (name.endswith("_IA") or name in ("w", "wa")))
    shown = {"contours": leading[::-1]} if len(leading) == 2 else {}
    shown["triangle"] = list(dict.fromkeys([*leading, *telling]))[:_IN_THE_TRIANGLE]
    caption = "The 68% and 95% regions." + " Each chain is moved to a mean of 0." * first.blind
    for name, parameters in shown.items():
        if parameters:
            samples = {c.name: c.chain.for_getdist(parameters, centred=c.blind) for c in chains}
            symbols = [tables.symbol(first, parameter) for parameter in parameters]
            figure = results_plots.contours(
                samples, symbols, triangle=name == "triangle", as_changes=first.blind
            )
            page.named_figure(name, figure, caption)


def _of_chain(page: Paper, found: Findings, stem: str, of: str) -> None:
    if found.parameters:
        page.heading(f"All parameters{of}")
        page.named_table(f"{stem}-constraints", tables.constraints_grid(found))
    if not (fits := found.refit.fits):
        return
    page.heading(f"The fit{of}")
    page.named_table(f"{stem}-fit", tables.goodness_grid(found))
    page.paragraph(
        "χ² is that of the shear alone at the posterior's peak. The degrees of freedom are the "
        "points, less the effective number of parameters that the data constrain."
    )
    for fit in fits:
        if fit.goodness.p_value > _TOO_GOOD:
            page.paragraph(
                f"The fit to {fit.name} is better than its noise allows. Either it is a mock "
                "without noise, or its covariance is too large."
            )
    for number, fit in enumerate(fits, 1):
        for name, figure in results_plots.data_figures(fit.uncut, fit.data, fit.prediction).items():
            caption = f"{_TITLES[name]} of {fit.name}, and the best fit. Any cut scales are shaded."
            page.named_figure(f"{stem}-data{number}-{name.replace('_', '-')}", figure, caption)
    for number, fit in enumerate(fits, 1):
        if not fit.redshifts or fit.redshifts.is_fixed:
            continue
        page.heading(f"Redshift distributions{of}" + f", {fit.name}" * (len(fits) > 1))
        page.named_table(f"{stem}-mean-z{number}", tables.mean_redshifts_grid(fit.redshifts))
        page.paragraph("A pull is a unit normal if the shear and the calibration agree.")
        figure = results_plots.nz_figure(fit.redshifts.prior, fit.redshifts.posterior)
        page.named_figure(f"{stem}-nz{number}", figure, "Each bin's 68% bands of n(z).")
    if errors := tables.s8_errors(found):
        page.heading(f"The error of S8{of}")
        page.named_table(f"{stem}-s8-budget", s8_grid(errors))
        page.paragraph(
            "The parts add in quadrature. They come from a linear model about the best fit, so "
            f"their total can differ from the chain's own error, {found.constraint('S8')[1]:.4f}."
        )
