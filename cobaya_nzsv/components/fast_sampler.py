"""The Cobaya sampler that gives a checked posterior quickly. `sampling/` does the work."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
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
from ..core.ranks import Ranks
from ..emulation.chain import Chain
from ..emulation.store import Store
from ..emulation.training import Trainer
from ..emulation.workers import started
from ..sampling.posterior import Posterior, Search
from ..sampling.roles import USE_MCMC, Roles
from .base import one_thread, user_errors

_RUNS_FOLDER = "nzsv_runs"


class FastSampler(Sampler):
    """Nested sampling of a surrogate, reweighted by the full model and checked by CAMB."""

    file_base_name = "fast_sampler"

    effective_samples: int
    processes: int | None
    sampler_type: str

    def initialize(self) -> None:
        self._products: dict[str, Any] = {}
        with user_errors(self.log):
            check_integer(self.effective_samples, "effective_samples", minimum=100, maximum=100_000)
            check_integer(1 if self.processes is None else self.processes, "processes", minimum=1)
            try:
                self._chain = Chain.of_model(self.model, self.packages_path)
            except InputError as reason:
                raise InputError(f"{reason} {USE_MCMC}") from None
            Roles.of(self._chain.model, self._chain.box.names)

    def get_version(self) -> str:
        return __version__

    def run(self) -> None:
        if self.output.is_resuming():
            self.mpi_info("This chain has ended. To make it again, use --force.")
            self._load()
            return
        ranks, folder = (
            Ranks(alone=not mpi.more_than_one_process()),
            self.output.folder if self.output else None,
        )
        with (
            user_errors(self.log),
            one_thread(),
            TemporaryDirectory(prefix=".nzsv", dir=folder) as own,
            started(ranks, self.processes) as workers,
            ranks.together(),
            workers.led() as leads,
        ):
            if leads:
                store = Store.shared(Path(folder or own, _RUNS_FOLDER), self._chain)
                known = store.points
                if self.seed is not None:
                    key = fingerprint(self.seed, str(self._chain.info))
                    known = store.points_first_seen_by(key)
                search = Search(
                    Trainer(store, workers, Path(own), self.log.info),
                    np.random.default_rng(self.seed),
                )
                self._keep(search.run(known, self.effective_samples))
        self._products = mpi.share_mpi(self._products)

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

    @property
    def _summary_file(self) -> Path:
        return Path(self.output.add_suffix("logZ", separator="."))

    def _load(self) -> None:
        sample = SampleCollection(
            self.model, self.output, name="1", load=True, sample_type="nested"
        )
        self._products = {"sample": sample, **yaml_load_file(str(self._summary_file))}

    def products(self, **_: Any) -> dict[str, Any]:
        """The `sample`, the evidence as `logZ` and `logZstd`, and the shares that stayed."""
        return self._products

    def samples(self, to_getdist: bool = False, **_: Any) -> Any:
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
