"""From a chain to weighted samples that have been checked.

1. The code is run over the prior, and then where the posterior lies, until the emulator is right.
2. A surrogate is fitted to the emulated model, and sampled.
3. The code is run at some of the samples. While that would change their weights, the emulator
   learns those points and others are tried.
4. All the samples are reweighted by the whole model, on the emulator that has passed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cobaya.model import LogPosterior
from scipy.special import logsumexp, softmax
from scipy.stats import qmc

from ..core.arrays import Floats
from ..core.errors import InputError
from ..cosmology.emulator import Box, terms_of
from ..emulation.chain import Chain
from ..emulation.check import inaccurate_derived
from ..emulation.runs import Runs, table_of
from ..emulation.store import Store
from ..formats.emulator_table import write_table
from .full_model import FullModel
from .roles import USE_MCMC, Roles
from .samplers import TEMPERATURE, Nested, Samples, SurrogatePosterior, from_unit, walked
from .surrogate import Surrogate

_IN_A_ROUND, _IN_THE_CHECK, _MOST_RUNS = 32, 24, 600
#: The scatter of χ²'s error at fresh points: before they join the table, and in the last check.
_TRAINED, _TOLERANCE = 0.5, 0.25
_PILOT, _GOOD_SHARE, _LEAST_SHARE = 150, 0.6, 0.1
_MOST_FITS, _MOST_TRIES = 3, 4
_LEAST_SPACING = 0.02  # of the prior's range
#: More samples are drawn than a trial's share asks for, as the worst weights are rare.
_SPARE, _BETWEEN_NOTES = 1.6, 700


def effective_share(ln_weights: Floats) -> float:
    if not np.isfinite(ln_weights).any():
        return 0.0
    return float(1 / (softmax(ln_weights) ** 2).sum() / len(ln_weights))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The `weights` add up to 1. `share` and `exact_share` stay under the two reweightings."""

    rows: Floats
    results: list[LogPosterior]
    weights: Floats
    ln_evidence: float
    ln_evidence_error: float
    share: float
    exact_share: float

    @property
    def effective_samples(self) -> float:
        return float(1 / (self.weights**2).sum())


@dataclass(frozen=True, eq=False)
class Comparison:
    """The code's ln L less the emulator's at some rows, and the derived parameters that differ."""

    changes: Floats
    inaccurate: list[str]

    @property
    def scatter(self) -> float:
        """That of the error of χ²."""
        return float(2 * np.std(self.changes)) if np.isfinite(self.changes).all() else np.inf

    @property
    def ln_mean_ratio(self) -> float:
        return float(logsumexp(self.changes) - np.log(len(self.changes)))

    def is_within(self, tolerance: float) -> bool:
        return self.scatter < tolerance and not self.inaccurate

    def __str__(self) -> str:
        others = "".join(f", and {name} is not accurate" for name in self.inaccurate)
        return f"χ² is off by {self.scatter:.2g} (rms) at {len(self.changes)} fresh points{others}"


class Search:
    """`scratch` is a folder for the tables, which the workers can read. `say` shows progress."""

    def __init__(
        self,
        chain: Chain,
        store: Store,
        runs: Runs,
        scratch: Path,
        rng: np.random.Generator,
        say: Callable[..., None],
    ) -> None:
        self._chain, self._store, self._runs, self._scratch = chain, store, runs, scratch
        self._rng, self._say = rng, say
        self._roles = Roles.of(chain.model, chain.box.names)
        self._centre = np.array(list(chain.reference.values()))
        self._n_runs = 0

    def run(self, known: Floats, effective: int) -> Posterior:
        """`known` are the points at which the code has been run before."""
        first = self._chain.box.scattered()[: max(2 * terms_of(2, self._chain.box.names), 16)]
        self._points, is_trained = known, len(known) > len(first)
        if is_trained:
            self._say(
                "Reusing %d runs of the Boltzmann code, from %s.", len(known), self._store.folder
            )
        self._add(first, "Over the prior")
        self._walk(None)
        while not is_trained:
            fresh = self._samples.whole_rows(_IN_A_ROUND, TEMPERATURE, self._rng)
            is_trained = self._compared(fresh, "Near the posterior").is_within(_TRAINED)
            self._add(fresh[:, self._roles.cosmology], "Near the posterior")
            if not is_trained:
                self._walk(self._samples)
        for _ in range(_MOST_TRIES):
            if found := self._reweighted(self._refined(), effective):
                return found
        raise InputError(f"its surrogate failed its checks {_MOST_TRIES} times. {USE_MCMC}")

    def _checked(self) -> Comparison:
        """At fresh samples, until the emulator passes."""
        while True:
            fresh = self._samples.whole_rows(_IN_THE_CHECK, 1, self._rng)
            if (check := self._compared(fresh, "Checking")).is_within(_TOLERANCE):
                return check
            self._add(fresh[:, self._roles.cosmology], "Checking")

    def _add(self, points: Floats, title: str) -> None:
        self._run(points, title)
        self._points = _spaced(
            np.unique(np.vstack([self._points, points]), axis=0), self._chain.box
        )
        self._table = table_of(
            self._chain, self._runs, self._points, least=terms_of(2, self._chain.box.names) + 1
        )
        path = self._scratch / f"table-{self._n_runs}.npz"
        write_table(path, self._table)
        first = self._scratch / "first.npz"  # each worker makes its model once, on this table
        if not first.exists():
            write_table(first, self._table)
        self._model = FullModel(str(self._scratch), self._chain.emulated(first), path)

    def _run(self, points: Floats, title: str) -> None:
        self._runs.compute_at(self._chain, points, title)
        self._store.note(points)

    def _compared(self, rows: Floats, title: str) -> Comparison:
        """Runs the code at these rows."""
        points = rows[:, self._roles.cosmology]
        self._run(points, title)
        exact = [self._runs.result_at(self._chain, point) for point in points]
        changes = self._runs.spread(self._model.errors, list(zip(rows, exact, strict=True)))
        worked = [(point, each) for point, each in zip(points, exact, strict=True) if each]
        found = Comparison(
            np.array(changes), inaccurate_derived(self._table, worked) if worked else []
        )
        self._say("With %d runs of the Boltzmann code, %s.", len(self._table.points), found)
        self._n_runs += len(rows)
        if self._n_runs > _MOST_RUNS and not found.is_within(_TOLERANCE):
            raise InputError(
                f"after {len(self._points)} runs of the Boltzmann code, the emulator's {found}. "
                f"Narrow the priors, or raise the code's accuracy. Or: {USE_MCMC}"
            )
        return found

    def _walk(self, last: Samples | None) -> None:
        """On a new surrogate, fitted all over the prior and around the `last` posterior."""
        model, roles = self._chain.model, self._roles
        n_own = max(len(np.setdiff1d(own, roles.normal)) for own in roles.of_terms)
        counts = 3 * terms_of(2, self._chain.box.names) + 10, min(40 * 2**n_own, 1000)
        sobol = qmc.Sobol(len(self._centre), seed=self._rng).random(1024)
        scattered = from_unit(model, sobol, np.arange(len(self._centre)), self._centre)
        cosmologies, nuisances = scattered[: counts[0]], scattered[: counts[1]]
        if last:
            near = last.whole_rows(max(2 * counts[0], counts[1]), TEMPERATURE, self._rng)
            cosmologies = np.vstack([cosmologies, near[: 2 * counts[0]]])
            nuisances = np.vstack([nuisances, near[: counts[1]]])
            self._centre = _most_typical(last.whole_rows(100, 1, self._rng))
        elif not self._table.covers(self._centre[roles.cosmology]):
            self._centre[roles.cosmology] = _most_typical(self._table.points)
        surrogate = Surrogate(
            roles,
            self._table.box,
            self._model,
            self._runs.spread,
            self._centre,
            cosmologies,
            nuisances,
        )
        self._samples = walked(
            SurrogatePosterior(model, roles, self._table, surrogate), last, self._rng
        )

    def _refined(self) -> float:
        """The share of a trial's samples that stays under the full model."""
        for _ in range(_MOST_FITS):
            self._walk(self._samples)
            rows = self._samples.target.rows(self._samples.chosen(_PILOT, 1, self._rng))
            share = effective_share(self._corrections(rows)[2])
            self._say("The surrogate keeps %.0f%% of a trial's samples.", 100 * share)
            if share > _GOOD_SHARE:
                break
        return share

    def _corrections(self, rows: Floats) -> tuple[Floats, list[LogPosterior], Floats]:
        """Whole rows, the full model's results there, and its ln density over the surrogate's."""
        surrogate = self._samples.target.surrogate
        rows, ln_ratios = surrogate.completed(rows, self._rng)
        results = self._runs.spread(self._model.posteriors, rows)
        full = np.array([r.loglike if np.isfinite(r.logpost) else -np.inf for r in results])
        return rows, results, full - surrogate.ln_likelihood(rows) + ln_ratios

    def _reweighted(self, share: float, effective: int) -> Posterior | None:
        """None if too small a `share` of the samples stays."""
        nested, check = Nested(self._samples.target, self._rng), None
        while share > _LEAST_SHARE:
            count = int(_SPARE * effective / share)
            self._say("Drawing samples.")
            self._samples = nested.samples(2 * count)
            check = check or self._checked()
            self._say("Reweighting the samples by the full model.")
            rows, before = self._samples.thinned(count, self._rng)
            rows, results, ln_factors = self._enough_of(rows, np.log(before), effective)
            before = before[: len(rows)]
            ln_weights = np.log(before / before.sum()) + ln_factors
            kept = effective_share(ln_weights) * len(rows)
            if kept >= effective:
                ln_evidence, error = nested.evidence
                error = float(np.sqrt(error**2 + 1 / kept - 1 / len(rows)))
                ln_evidence += float(logsumexp(ln_weights)) + check.ln_mean_ratio
                shares = effective_share(ln_factors), effective_share(check.changes)
                return Posterior(rows, results, softmax(ln_weights), ln_evidence, error, *shares)
            share = min(kept / count, 0.9 * share)
        self._say("Only %.0f%% of the samples stay. Refining the surrogate.", 100 * share)
        return None

    def _enough_of(
        self, rows: Floats, ln_before: Floats, effective: int
    ) -> tuple[Floats, list[LogPosterior], Floats]:
        """`_corrections` of as many of the first rows as give so many `effective` samples."""
        done, results, ln_factors = rows[:0], list[LogPosterior](), np.empty(0)
        share, kept = 1.0, 0.0
        while kept < effective and len(done) < len(rows):
            count = min(int((effective - kept) / max(share, _LEAST_SHARE)) + 10, _BETWEEN_NOTES)
            more, own_results, own_factors = self._corrections(rows[len(done) :][:count])
            done, ln_factors = np.vstack([done, more]), np.append(ln_factors, own_factors)
            results += own_results
            share = effective_share(ln_before[: len(done)] + ln_factors)
            kept = share * len(done)
            if count == _BETWEEN_NOTES:
                self._say("%.0f of %d effective samples so far.", kept, effective)
        return done, results, ln_factors


def _spaced(points: Floats, box: Box) -> Floats:
    """Without those that crowd others, between which the code's noise would look like a slope."""
    unit, kept = box.to_unit(points), list[int]()
    for index, point in enumerate(unit):
        if np.all(np.linalg.norm(unit[kept] - point, axis=1) > _LEAST_SPACING):
            kept.append(index)
    return points[kept]


def _most_typical(rows: Floats) -> Floats:
    """The row nearest their median. The median itself may lie between two modes."""
    offsets = (rows - np.median(rows, axis=0)) / (rows.std(axis=0) + 1e-300)
    return rows[(offsets**2).sum(axis=1).argmin()].copy()
