"""The Cobaya sampler that gives a checked posterior quickly. `sampling/` does the work."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.collection import SampleCollection
from cobaya.sampler import Sampler
from cobaya.yaml import yaml_dump, yaml_load_file

from .. import __version__
from ..core.atomic import write_text
from ..core.errors import InputError, check_integer
from ..core.fingerprints import fingerprint
from ..core.progress import never_silent
from ..core.ranks import Ranks
from ..emulation.chain import Chain
from ..emulation.requests import described
from ..emulation.scratch import scratch_folder
from ..emulation.store import Store
from ..emulation.training import Trainer
from ..emulation.workers import Workers, started
from ..sampling.posterior import Posterior, Search
from ..sampling.roles import Roles
from .base import one_thread, user_errors

_RUNS_FOLDER = "nzsv_runs"


class FastSampler(Sampler):
    """Sequential Monte Carlo on a surrogate, reweighted by the full model and checked by CAMB."""

    file_base_name = "fast_sampler"

    effective_samples: int
    processes: int | None
    sampler_type: str

    def initialize(self) -> None:
        self._products: dict[str, Any] = {}
        with user_errors(self.log):
            check_integer(self.effective_samples, "effective_samples", minimum=100, maximum=100_000)
            check_integer(1 if self.processes is None else self.processes, "processes", minimum=1)
            with _or_mcmc():
                self._chain = Chain.of_model(self.model, self.packages_path)
                self._roles = Roles.of(self._chain.model, self._chain.box.names)

    def get_version(self) -> str:
        return __version__

    def run(self) -> None:
        if self.output.is_resuming():
            self.mpi_info("This chain has ended. To make it again, use --force.")
            self._load()
            return
        ranks = Ranks(alone=not mpi.more_than_one_process())
        folder, owner = (self.output.folder, self.output.prefix) if self.output else (None, "")
        with (
            user_errors(self.log),
            one_thread(),
            scratch_folder(folder, f"{owner} {ranks.rank}") as scratch,
            started(ranks, self.processes, scratch) as workers,
            ranks.together(),
            workers.led() as leads,
        ):
            if leads:
                with never_silent(self.log), _or_mcmc():
                    self._keep(self._found(Path(folder or scratch, _RUNS_FOLDER), workers))
        self._products = mpi.share_mpi(self._products)

    def _found(self, runs_folder: Path, workers: Workers) -> Posterior:
        store = Store.shared(runs_folder, self._chain, workers)
        known = store.points
        if self.seed is not None:
            known = store.points_first_seen_by(fingerprint(self.seed, described(self._chain.info)))
        if len(known):
            self.log.info(
                "Reusing %d runs of the Boltzmann code, from %s.", len(known), store.folder
            )
        self.log.info("Running the Boltzmann code over the prior, in %d processes.", workers.count)
        trainer, rng = Trainer(store, workers, self.log.info), np.random.default_rng(self.seed)
        return Search(trainer, self._roles, self.effective_samples, rng).run(known)

    def _keep(self, found: Posterior) -> None:
        sample = SampleCollection(self.model, self.output, name="1", sample_type="nested")
        weights = found.weights / found.weights.max()
        for row, result, weight in zip(found.rows, found.results, weights, strict=True):
            if weight > 0:
                sample.add(row, logpost=result, weight=weight)
        summary = {
            "logZ": found.ln_evidence,
            "logZstd": found.ln_evidence_error,
            "effective_samples": found.effective_samples,
            "share_under_full_model": found.share,
            "share_under_boltzmann_code": found.exact_share,
            "share_out_of_reach": found.missed_share,
        }
        sample.out_update()
        if self.output:  # last, as it marks the chain as whole
            write_text(self._summary_file, yaml_dump(summary))
        self._products = {"sample": sample, **summary}
        self.log.info(
            "%.0f effective samples. %.0f%% stayed under the full model, and %.1f%% of a subset "
            "under the Boltzmann code itself. ln Z = %.2f ± %.2f.",
            found.effective_samples, 100 * found.share, 100 * found.exact_share,
            found.ln_evidence, found.ln_evidence_error,
        )  # fmt: skip
        for caution in found.cautions:
            self.log.warning("%s", caution)

    @property
    def _summary_file(self) -> Path:
        return Path(self.output.add_suffix("logZ", separator="."))

    def _load(self) -> None:
        sample = SampleCollection(
            self.model, self.output, name="1", load=True, sample_type="nested"
        )
        self._products = {"sample": sample, **yaml_load_file(str(self._summary_file))}

    def products(
        self, combined: bool = False, skip_samples: float = 0, to_getdist: bool = False, **_: Any
    ) -> dict[str, Any]:
        """The `sample` as `samples` gives it, `logZ` and `logZstd`, and the checks' shares."""
        if not self._products:
            return {}
        sample = self.samples(combined=combined, skip_samples=skip_samples, to_getdist=to_getdist)
        return self._products | {"sample": sample}

    def samples(
        self, to_getdist: bool = False, *, combined: bool = False, skip_samples: float = 0, **_: Any
    ) -> Any:
        """As Cobaya's collection, or as GetDist's.

        Every rank has them all, and there is no burn-in, so the other two keywords change nothing.
        """
        sample = self._products["sample"]
        return sample.to_getdist(model=self.model) if to_getdist else sample

    @classmethod
    def output_files_regexps(
        cls, output: Any, info: Any = None, minimal: bool = False
    ) -> list[Any]:
        summary = re.compile(output.prefix_regexp_str + "logZ$"), None
        if minimal:  # without it, a killed chain starts again from the runs that it has stored
            return [summary]
        return [summary, (output.collection_regexp(name=None), None)]


@contextmanager
def _or_mcmc() -> Iterator[None]:
    """Whatever this sampler refuses, `mcmc` can run."""
    try:
        yield
    except InputError as reason:
        raise InputError(f"{reason} Or use 'sampler: {{mcmc: }}' for this input.") from None
