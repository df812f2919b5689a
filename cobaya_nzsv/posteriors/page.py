"""The page of results: its sections, in order."""

from collections.abc import Sequence
from contextlib import nullcontext

from ..report import posterior_plots
from ..report.paper import Paper
from . import tables
from .chain_sections import about_chain, about_fits
from .comparison import SideBySide
from .convergence import LEAST_EFFECTIVE, MOST_R_MINUS_1
from .findings import Findings
from .provenance import bibliography, checksums_grid, versions_grid

_HEADLINE = ("S8", "omegam", "w", "wa")
_IN_THE_TRIANGLE = 5
#: With more chains than these, contours hide each other, and the page grows too long.
_MOST_CONTOURS, _MOST_UNFOLDED = 5, 3


def headline_names(chains: list[Findings]) -> list[str]:
    """S8, Ω_m, w₀ and wₐ where they vary, or else the first parameter."""
    usual = [name for name in _HEADLINE if any(name in c.parameters for c in chains)]
    return usual or chains[0].parameters[:1]


def results_page(compared: SideBySide, chosen: list[str], failures: Sequence[str]) -> Paper:
    """`chosen` are the user's parameters, if any."""
    chains = compared.chains
    names, is_long = [each.name for each in chains], len(chains) > _MOST_UNFOLDED
    title = f"{names[0]}, and {len(names) - 1} other chains" if is_long else ", ".join(names)
    page = Paper(f"Results: {title}")
    if chains[0].blind:
        page.paragraph("This page is blind: it hides the values of the cosmological parameters.")
    for warning in (*failures, *compared.warnings):
        page.warning(warning)
    page.heading("Constraints")
    _whiskers(page, compared)
    page.table("headline", tables.headline_grid(chains, chosen or headline_names(chains)))
    _contours(page, compared, chosen)
    _differences(page, compared)
    _tension(page, compared)
    about_fits(page, chains)
    _convergence(page, chains)
    for number, each in enumerate(chains, 1):
        if not each.is_brief:
            is_folded = number > 1 and (is_long or not each.chain.is_cobaya_s)
            with page.folded(f"All about {each.name}") if is_folded else nullcontext():
                about_chain(page, each, f"chain{number}", f": {each.name}" * (len(chains) > 1))
    page.heading("What to cite")
    page.attach("references.bib", bibliography(chains, has_tension=bool(compared.tensions)))
    if others := [each.name for each in chains if not each.chain.is_cobaya_s]:
        page.paragraph(f"Add the sources of {', '.join(others)}, which its files do not record.")
    page.heading("To repeat it")
    for number, each in enumerate(chains, 1):
        with page.folded(each.name) if is_long else nullcontext():
            _provenance(page, each, f"chain{number}")
    page.sign()
    return page


def _whiskers(page: Paper, compared: SideBySide) -> None:
    first = compared.chains[0]
    shown = [first, *compared.variants] if first.blind else compared.chains
    shown = [each for each in shown if "S8" in each.parameters]
    if len(shown) < 2 or shown[0] is not first:
        return
    origin, rows = first.chain.mean_and_error("S8")[0] * first.blind, {}
    for each in shown:
        mean, error = each.chain.mean_and_error("S8")
        difference = compared.differences.get(each.name)
        rows[each.name] = mean - origin, error, difference.scatter if difference else None
    caption = "The mean of S8 and its standard deviation."
    if compared.differences:
        caption += f" A box is the scatter about {first.name} that is expected of a variant."
    page.figure("whiskers", posterior_plots.whiskers(rows, as_changes=first.blind), caption)


def _contours(page: Paper, compared: SideBySide, chosen: list[str]) -> None:
    first, chains = compared.chains[0], _most_telling(compared)
    if chosen:
        chains = [each for each in chains if set(chosen) <= set(each.parameters)]
        shown = {"contours": chosen[:2] * (len(chosen) > 1), "triangle": chosen}
    else:
        common = [name for name in first.shown if all(name in c.parameters for c in chains)]
        sampled = [name for name in common if name in first.chain.sampled or name.endswith("A_IA")]
        leading = [name for name in _HEADLINE if name in common]
        telling = sorted(sampled, key=lambda name: not name.endswith("_IA"))
        shown = {
            "contours": ["omegam", "S8"] * ({"omegam", "S8"} <= set(common)),
            "triangle": list(dict.fromkeys([*leading, *telling]))[:_IN_THE_TRIANGLE],
        }
    caption = "The 68% and 95% regions."
    if len(chains) < len(compared.chains):
        caption += f" Only {len(chains)} of the chains are drawn."
    if first.blind:
        caption += " Each chain is moved to a mean of 0, but a variant moves with the first."
    for name, parameters in shown.items():
        if not (parameters and chains):
            continue
        samples = {}
        for each in chains:
            origin = first if each in compared.variants and first in chains else each
            samples[each.name] = each.chain.for_getdist(
                parameters, origin.chain if each.blind else None
            )
        labels = [tables.symbol(chains[0], parameter) for parameter in parameters]
        draw = posterior_plots.triangle if name == "triangle" else posterior_plots.contours
        page.figure(name, draw(samples, labels, as_changes=first.blind), caption)


def _most_telling(compared: SideBySide) -> list[Findings]:
    """Of many chains, the variants that move S8 least are left out first."""
    shifts = {name: abs(found.shift) for name, found in compared.differences.items()}
    kept = sorted(compared.chains, key=lambda each: -shifts.get(each.name, float("inf")))
    return [each for each in compared.chains if each in kept[:_MOST_CONTOURS]]


def _differences(page: Paper, compared: SideBySide) -> None:
    if not compared.differences:
        return
    first = compared.chains[0]
    page.heading("Variants")
    page.table("differences", tables.differences_grid(first, compared.differences))
    page.paragraph(
        f"ΔS8 is each chain's mean less that of {first.name}. They share their data, so it should "
        "scatter far less than their errors suggest. Over that scatter, it is a unit normal if "
        "both analyses are right. σ is the first chain's error."
    )
    if not all(found.scatter for found in compared.differences.values()):
        page.paragraph("It is not known where each of the two has points that the other lacks.")


def _tension(page: Paper, compared: SideBySide) -> None:
    if not compared.shared:
        return
    page.heading("Tension")
    if compared.chains[0].blind:
        page.paragraph("A blind page gives no tension.")
        return
    if compared.tensions:
        page.table("tension", tables.tension_grid(compared.tensions))
        page.paragraph(
            "It is from the differences of the samples, and holds for independent data. These "
            "chains show no sign of common data: check that they have none."
        )
    if any(each.is_extrapolated for pair in compared.tensions.values() for each in pair.values()):
        page.paragraph("Where next to no samples overlap, it rests on a fit to the tails.")
    for (first, second), shared in compared.shared.items():
        if shared:
            page.paragraph(
                f"No tension is given for {first.name} and {second.name}, which share "
                f"{' and '.join(shared)}."
            )


def _convergence(page: Paper, chains: list[Findings]) -> None:
    page.heading("Convergence")
    page.table("convergence", tables.convergence_grid(chains))
    page.paragraph(
        f"A chain counts as converged with {LEAST_EFFECTIVE} effective samples of each parameter "
        f"and, if it is a Markov chain, an R − 1 under {MOST_R_MINUS_1}."
    )
    if (checks := tables.checks_grid(chains)).rows:
        page.table("checks", checks)
        page.paragraph(
            "These are the sampler's checks: the share of its samples that stayed when they were "
            "reweighted, and the share of the posterior that it found beyond them."
        )
    remarks = [f"{c.name}: {c.convergence.remark}" for c in chains if c.convergence.remark]
    with page.folded("The samplers' remarks") if len(remarks) > _MOST_UNFOLDED else nullcontext():
        for remark in remarks:
            page.paragraph(remark)


def _provenance(page: Paper, found: Findings, stem: str) -> None:
    if found.chain.is_cobaya_s:
        record = found.chain.beside("updated.yaml")
        page.paragraph(f"The whole input of {found.name} is in {record}.")
        page.table(f"{stem}-versions", versions_grid(found))
    page.table(f"{stem}-checksums", checksums_grid(found))
