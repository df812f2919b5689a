"""The tables of a page of results."""

from typing import Any

import numpy as np

from ..calibration.errors import TOTAL
from ..report.latex import Symbol, symbol_for
from ..report.text import Grid, digits_for
from .findings import Findings
from .redshifts import Redshifts

HIDDEN = "hidden"


def symbol(found: Findings, name: str) -> str:
    return symbol_for(name, found.chain.entry(name).get("latex"))


def with_error(mean: float, error: float) -> str:
    """A mean of NaN is hidden."""
    digits = digits_for(error)
    return f"{HIDDEN if np.isnan(mean) else f'{mean:.{digits}}'} ± {error:.{digits}}"


def convergence_grid(chains: list[Findings]) -> Grid:
    rows = []
    for each in chains:
        found = each.convergence
        r_minus_1 = "" if found.r_minus_1 is None else f"{found.r_minus_1:.3f}"
        verdict, sampler = "yes" if found.is_reached else "NO", each.chain.sampler.split(".")[-1]
        rows.append([each.name, verdict, f"{found.effective_samples:.0f}", r_minus_1, sampler])
    return Grid(["chain", "converged", "effective samples", "R − 1", "sampler"], rows)


def headline_grid(chains: list[Findings], names: list[str]) -> Grid:
    rows = [
        [
            each.name,
            *(with_error(*each.constraint(n)) if n in each.parameters else "" for n in names),
        ]
        for each in chains
    ]
    return Grid(["chain", *(symbol(chains[0], name) for name in names)], rows)


def constraints_grid(found: Findings) -> Grid:
    samples, rows = found.chain.for_getdist(found.parameters), []
    for i, name in enumerate(found.parameters):
        mean, error = found.constraint(name)
        label, factor = _scaled(symbol(found, name), error)
        row, digits = [label, with_error(factor * mean, factor * error)], digits_for(factor * error)
        if found.hides(name):
            rows.append([*row, HIDDEN, HIDDEN])
            continue
        best = f"{factor * found.refit.best[name]:.{digits}}" if name in found.refit.best else ""
        rows.append([*row, _peak(samples, i, factor, digits), best])
    return Grid(["parameter", "mean", "peak and 68%", "best fit"], rows)


def _scaled(label: str, error: float) -> tuple[str, float]:
    """A parameter as small as A_s is shown times a power of 1000, which its label then gives."""
    if not 0 < error < 1e-6:
        return label, 1.0
    power = 3 * int((0.5 - np.log10(error)) // 3)
    text = f"{label} × 1e{power}"
    label = Symbol(text, rf"10^{{{power}}}\,{label.math}") if isinstance(label, Symbol) else text
    return label, 10.0**power


def _peak(samples: Any, index: int, factor: float, digits: str) -> str:
    density = samples.get1DDensity(f"p{index}")
    low, high, reaches_low, reaches_high = density.getLimits(0.683)
    low, high, peak = factor * low, factor * high, factor * density.x[density.P.argmax()]
    if reaches_low and reaches_high:
        return "as the prior"
    if reaches_low or reaches_high:
        return f"< {high:.{digits}}" if reaches_low else f"> {low:.{digits}}"
    middle, up, down = (f"{value:.{digits}}" for value in (peak, high - peak, peak - low))
    return Symbol(f"{middle} +{up} −{down}", f"{middle}^{{+{up}}}_{{-{down}}}")


def goodness_grid(found: Findings) -> Grid:
    rows = []
    for fit in found.refit.fits:
        each = fit.goodness
        numbers = f"{each.chi2:.1f}", f"{each.degrees_of_freedom:.1f}", f"{each.p_value:.2g}"
        rows.append([fit.name, str(each.n_points), *numbers])
    return Grid(["data", "points", "χ²", "degrees of freedom", "p-value"], rows)


def mean_redshifts_grid(redshifts: Redshifts) -> Grid:
    prior, posterior = (
        [f"{z.mean():.4f} ± {z.std():.4f}" for z in each.mean_redshift.T]
        for each in (redshifts.prior, redshifts.posterior)
    )
    pulls = [f"{pull:+z.1f}σ" for pull in redshifts.pulls]
    rows = [[str(b + 1), *row] for b, row in enumerate(zip(prior, posterior, pulls, strict=True))]
    return Grid(["bin", "prior mean z", "posterior", "pull"], rows)


def s8_errors(found: Findings) -> dict[str, float]:
    """Those of the linear fit, which add in quadrature. Empty if no n(z) adds to it."""
    fits = [fit for fit in found.refit.fits if fit.redshifts]
    variances = {
        f"{fit.name}: " * (len(fits) > 1) + source: variance
        for fit in fits
        for source, variance in (fit.redshifts.s8_variances if fit.redshifts else {}).items()
    }
    if not variances or "S8" not in found.parameters:
        return {}
    total = found.refit.s8_variance
    variances |= {"all but n(z)": max(total - sum(variances.values()), 0), TOTAL: total}
    return {source: float(np.sqrt(variance)) for source, variance in variances.items()}
