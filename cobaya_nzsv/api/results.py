"""From finished chains to one page of results, with its figures and tables for a paper."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path

from ..core.errors import InputError
from ..files.outputs import check_ending
from ..posteriors import tables
from ..posteriors.findings import Findings, short_names
from ..posteriors.page import headline_names, results_page
from ..posteriors.stored_chain import read_chain
from ..report.page import notebook_html
from ..report.paper import check_paper_replaceable

log = logging.getLogger(__name__)


class Results:
    """What `results` found. Each attribute is a dict with an entry for each chain, by its name.

    Attributes
    ----------
    converged
        True or False.
    constraints
        Each parameter's mean and standard deviation. A mean that is hidden is NaN.
    fits
        For each data file, its ``chi2``, ``degrees_of_freedom`` and ``p_value``.
    warnings
        What to know before publishing.
    """

    def __init__(self, chains: list[Findings]) -> None:
        self.converged = {each.name: each.convergence.is_reached for each in chains}
        self.constraints = {c.name: {n: c.constraint(n) for n in c.parameters} for c in chains}
        self.fits = {c.name: {fit.name: fit.goodness for fit in c.refit.fits} for c in chains}
        self.warnings = {each.name: each.warnings for each in chains}
        self._grids = [
            tables.convergence_grid(chains),
            tables.headline_grid(chains, headline_names(chains)),
            *(tables.goodness_grid(each) for each in chains if each.refit.fits),
        ]

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._grids))

    def _repr_html_(self) -> str:
        told = [f"{name}: {text}" for name, texts in self.warnings.items() for text in texts]
        return notebook_html(self._grids, told)


def results(
    root: str | Path | Sequence[str | Path],
    output: str | Path = "results.html",
    *,
    blind: bool = False,
    force: bool = False,
) -> Results:
    """Write one HTML page about some chains, and its figures and tables as PDF and LaTeX.

    Call it in the folder that the chains were run in, as it evaluates their models again.

    Parameters
    ----------
    root
        The ``output`` of a chain of any Cobaya sampler, or a list of them.
    output
        The page. For ``results.html``, the other files go in ``results_files``.
    blind
        Hide the values of the cosmological parameters, and keep their errors.
    force
        Replace the page and those files even if they are not ours.
    """
    output, roots = Path(output), [root] if isinstance(root, str | Path) else list(root)
    check_ending(output, ".html", ".htm")
    check_paper_replaceable(output, force=force)
    chains = [read_chain(each) for each in roots]
    if not chains or len({chain.root.resolve() for chain in chains}) < len(chains):
        raise InputError("name at least one chain, and each only once.")
    names = short_names([chain.root for chain in chains])
    with _getdist_quiet():
        found = [Findings.of(*each, blind=blind) for each in zip(names, chains, strict=True)]
        results_page(found).save(output)
    for each in found:
        for warning in each.warnings:
            log.warning("%s: %s", each.name, warning)
    return Results(found)


@contextmanager
def _getdist_quiet() -> Iterator[None]:
    """It prints notes on its smoothing, and logs others to the root logger itself."""
    logging.root.addFilter(refusal := logging.Filter("no logger has this name"))
    try:
        with redirect_stdout(StringIO()):
            yield
    finally:
        logging.root.removeFilter(refusal)
