"""From finished chains to one page of results, with its figures and tables for a paper."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path

from ..core.errors import InputError, suggestion
from ..files.outputs import check_ending
from ..posteriors import tables
from ..posteriors.comparison import SideBySide
from ..posteriors.findings import findings_of, short_names
from ..posteriors.page import headline_names, results_page
from ..posteriors.stored_chain import StoredChain, read_chain
from ..report.page import notebook_html
from ..report.paper import Paper, check_paper_replaceable

log = logging.getLogger(__name__)


class Results:
    """What `results` found. The first five attributes are dicts by the chains' names.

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
    differences
        For each variant of the first chain, the ``shift`` of its S8 and the ``scatter`` that is
        expected of that, or None.
    tensions
        For each pair of names of independent chains, ``{"S8": …, "S8, omegam": …}``. Each has
        ``sigmas``, and ``is_extrapolated`` if next to no samples overlap.
    figures
        The Matplotlib figures by the names of their files, to change and to save again.
    """

    def __init__(self, compared: SideBySide, headline: list[str], page: Paper) -> None:
        chains = compared.chains
        self.converged = {each.name: each.convergence.is_reached for each in chains}
        self.constraints = {c.name: {n: c.constraint(n) for n in c.parameters} for c in chains}
        self.fits = {c.name: {fit.name: fit.goodness for fit in c.refit.fits} for c in chains}
        self.warnings = {each.name: each.warnings for each in chains}
        self.differences, self.tensions = compared.differences, compared.tensions
        self.figures = page.figures
        grids = [
            tables.convergence_grid(chains),
            tables.goodness_grid(chains),
            tables.headline_grid(chains, headline),
            tables.differences_grid(chains[0], self.differences) if self.differences else None,
            tables.tension_grid(self.tensions),
        ]
        self._grids = [grid for grid in grids if grid and grid.rows]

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
    names: Sequence[str] | None = None,
    parameters: Sequence[str] | None = None,
) -> Results:
    """Write one HTML page about some chains, and its figures and tables as PDF and LaTeX.

    Call it in the folder that the chains were run in, as it evaluates their models again.

    Parameters
    ----------
    root
        The ``output`` of a chain of any Cobaya sampler, the root of GetDist's files, or a list
        of those. The others are compared with the first.
    output
        The page. For ``results.html``, the other files go in ``results_files``.
    blind
        Hide the values of the cosmological parameters, and keep their errors.
    force
        Replace the page and those files even if they are not ours.
    names
        What to call each chain, in place of the name of its files.
    parameters
        Those of the headline table and of the triangle. The first two get a figure of their own.
    """
    output, roots = Path(output), [root] if isinstance(root, str | Path) else list(root)
    check_ending(output, ".html", ".htm")
    check_paper_replaceable(output, force=force)
    chains = [read_chain(each) for each in roots]
    if not chains or len({chain.root.resolve() for chain in chains}) < len(chains):
        raise InputError("name at least one chain, and each only once.")
    names = _listed(names) or short_names([chain.root for chain in chains])
    if not len(names) == len(set(names)) == len(chains):
        raise InputError(f"names: give {len(chains)} different ones, one for each chain.")
    named = dict(zip(names, chains, strict=True))
    return written(named, output, blind=blind, parameters=_listed(parameters))


def written(
    chains: Mapping[str, StoredChain],
    output: Path,
    *,
    blind: bool,
    parameters: Sequence[str] = (),
    are_variants: bool = False,
    failures: Sequence[str] = (),
) -> Results:
    """Of variants, only the first gets sections of its own. `failures` are of absent ones."""
    with _getdist_quiet():
        found = findings_of(chains, blind=blind, in_brief=are_variants)
        known = [name for each in found for name in each.parameters]
        for name in set(parameters) - set(known):
            raise InputError(f"parameters: no chain varies '{name}'. {suggestion(name, known)}")
        compared = SideBySide(found)
        page = results_page(compared, list(parameters), failures)
        page.save(output)
        for warning in compared.warnings:
            log.warning("%s", warning)
        return Results(compared, list(parameters) or headline_names(found), page)


def _listed(given: Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given or ()))


@contextmanager
def _getdist_quiet() -> Iterator[None]:
    """It prints notes on its smoothing, and logs others to the root logger itself."""
    logging.root.addFilter(refusal := logging.Filter("no logger has this name"))
    try:
        with redirect_stdout(StringIO()):
            yield
    finally:
        logging.root.removeFilter(refusal)
