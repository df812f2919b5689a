"""The tables of a page of results."""

from typing import Any

import numpy as np

from ..calibration.errors import TOTAL
from ..report.latex import Symbol, symbol_for
from ..report.text import Grid, digits_for
from .comparison import SPACES, Difference
from .findings import Findings
from .redshifts import Redshifts
from .tension import Tension

HIDDEN, UNCONSTRAINED = "hidden", "unconstrained"
#: A limit needs the density to fall below this share of its peak, as a Gaussian's does at 2σ.
_FALLEN = np.exp(-2)
_CHECKS = {
    "share_under_full_model": "stayed under the full model",
    "share_under_boltzmann_code": "stayed under the Boltzmann code",
    "share_out_of_reach": "out of reach",
}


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


def checks_grid(chains: list[Findings]) -> Grid:
    """It has a row for each chain of `FastSampler`. An older one lacks some checks."""
    rows = [
        [each.name, *(f"{shares[key]:.1%}" if key in shares else "" for key in _CHECKS)]
        for each in chains
        if (shares := each.convergence.checks)
    ]
    return Grid(["chain", *_CHECKS.values()], rows)


def headline_grid(chains: list[Findings], names: list[str]) -> Grid:
    def cell(found: Findings, name: str) -> str:
        if name not in found.parameters:
            return ""
        fills_prior = _fills_its_range(found.chain.for_getdist([name]), 0)
        return with_error(*found.constraint(name)) + f", {UNCONSTRAINED}" * fills_prior

    rows = [[each.name, *(cell(each, name) for name in names)] for each in chains]
    header = [symbol(next(c for c in chains if n in c.parameters), n) for n in names]
    return Grid(["chain", *header], rows)


def differences_grid(first: Findings, differences: dict[str, Difference]) -> Grid:
    rows, error = [], first.constraint("S8")[1]
    digits = digits_for(error / 3)
    for name, each in differences.items():
        against = ["not known", ""]
        if each.scatter:
            against = [f"{each.scatter:.{digits}}", f"{each.shift / each.scatter:+z.1f}"]
        rows.append([name, f"{each.shift:+z.{digits}}", f"{each.shift / error:+z.2f}", *against])
    header = [
        Symbol("ΔS8", r"\Delta S_8"),
        "ΔS8 / σ",
        "expected scatter",
        "ΔS8 / scatter",
    ]
    return Grid(["chain", *header], rows)


def tension_grid(tensions: dict[tuple[str, str], dict[str, Tension]]) -> Grid:
    def cell(found: Tension | None) -> str:
        return f"{found.sigmas:.1f}σ" + ", extrapolated" * found.is_extrapolated if found else ""

    rows = [[*pair, *(cell(each.get(key)) for key in SPACES)] for pair, each in tensions.items()]
    both = Symbol("S8 with omegam", r"S_8,\ \Omega_\mathrm{m}")
    return Grid(["chain", "against", Symbol("S8", "S_8"), both], rows)


def constraints_grid(found: Findings) -> Grid:
    samples, rows = found.chain.for_getdist(found.shown), []
    for i, name in enumerate(found.shown):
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


def _fills_its_range(samples: Any, index: int) -> bool:
    """Whether the density is still high at both ends of the prior."""
    name = f"p{index}"
    ends = samples.ranges.getLower(name), samples.ranges.getUpper(name)
    if None in ends:
        return False
    density = samples.get1DDensity(name)
    heights = np.interp(ends, density.x, density.P / density.P.max())
    reach = np.ptp(density.x) / (ends[1] - ends[0])
    return bool(heights.min() > _FALLEN and reach > 0.99)


def _peak(samples: Any, index: int, factor: float, digits: str) -> str:
    density = samples.get1DDensity(f"p{index}")
    low, high, reaches_low, reaches_high = density.getLimits(0.683)
    low, high, peak = factor * low, factor * high, factor * density.x[density.P.argmax()]
    if (reaches_low and reaches_high) or _fills_its_range(samples, index):
        return UNCONSTRAINED
    if reaches_low or reaches_high:
        return f"< {high:.{digits}}" if reaches_low else f"> {low:.{digits}}"
    middle, up, down = (f"{value:.{digits}}" for value in (peak, high - peak, peak - low))
    return Symbol(f"{middle} +{up} −{down}", f"{middle}^{{+{up}}}_{{-{down}}}")


def goodness_grid(chains: list[Findings]) -> Grid:
    """A row for each likelihood of each chain."""
    rows = []
    for found in chains:
        for fit in found.refit.fits:
            each = fit.goodness
            numbers = f"{each.chi2:.1f}", f"{each.degrees_of_freedom:.1f}", f"{each.p_value:.2g}"
            rows.append([found.name, fit.name, str(each.n_points), *numbers])
        for name, chi2 in found.other_chi2.items():
            rows.append([found.name, name, "", f"{chi2:.1f}", "", ""])
    header = ["chain", "data", "points", "χ²", "degrees of freedom", "p-value"]
    start = int(len(chains) == 1)
    return Grid(header[start:], [row[start:] for row in rows])


def mean_redshifts_grid(redshifts: Redshifts) -> Grid:
    prior, posterior = (
        [f"{z.mean():.4f} ± {z.std():.4f}" for z in each.mean_redshift.T]
        for each in (redshifts.prior, redshifts.posterior)
    )
    pulls = [f"{pull:+z.1f}σ" for pull in redshifts.pulls]
    moves = redshifts.posterior.mean_redshift.mean(axis=0) - redshifts.prior.mean_redshift.mean(
        axis=0
    )
    columns = zip(prior, posterior, (f"{move:+z.4f}" for move in moves), pulls, strict=True)
    rows = [[str(b), *row] for b, row in enumerate(columns, 1)]
    return Grid(["bin", "prior mean z", "posterior", "move", "pull"], rows)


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
