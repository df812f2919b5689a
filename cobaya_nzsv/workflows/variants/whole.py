"""From an input to the page of its variants."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cobaya.yaml import yaml_load_file
from loky import cpu_count

from ...api.results import Results, written
from ...cobaya_bridge.interfaces import files_read, places_of_terms
from ...cobaya_bridge.models import bare_model, cobaya_errors
from ...core.errors import InputError, check_choice, check_integer
from ...core.fingerprints import file_digest, fingerprint
from ...files.opening import existing, reading
from ...files.outputs import check_ending
from ...posteriors.findings import without_points
from ...posteriors.stored_chain import read_chain
from ...report.paper import check_paper_replaceable
from .changes import FIDUCIAL, Variant, read_changes
from .of_data import of_data
from .of_model import of_model
from .running import Job, run_all

log = logging.getLogger(__name__)

_WITHOUT_A_POSTERIOR = {"evaluate", "minimize"}
_STAMP_LENGTH = 12


class Variants:
    """Those of the input at `path`: the usual ones, or else those of a file of `changes`."""

    def __init__(self, path: Path, changes: Path | None, only: Sequence[str] | None) -> None:
        info = _input(path)
        self._path, root = path, Path(info["output"])
        self._fiducial = Job(info, root)
        with cobaya_errors(path):
            model = bare_model(info)
        if not (terms := places_of_terms(model)):
            raise InputError(f"{path} has none of our shear likelihoods. Name an input with one.")
        self._files = files_read(model)
        if changes:
            found = read_changes(changes, info, dict.fromkeys(t.survey for t in terms.values()))
        else:
            sampled = list(model.parameterization.sampled_params())
            found = [*of_data(terms, sampled), *of_model(info, model, terms)]
        stems = [each.stem for each in found]
        wanted = [check_choice(stem, stems, "--only") for stem in only or stems]
        self.chosen = [each for each in found if each.stem in wanted]

    def job_of(self, variant: Variant) -> Job:
        """Its chain is beside the fiducial's, so that they share their runs."""
        root = Path(f"{self._fiducial.root}.variant.{variant.stem}")
        info = variant.applied_to(self._fiducial.info) | {"output": str(root)}
        return Job({key: value for key, value in info.items() if key != "force"}, root)

    def run(
        self,
        output: Path,
        processes: int | None,
        *,
        blind: bool,
        force: bool,
        parameters: Sequence[str],
    ) -> tuple[Results, list[str]]:
        """The page's results, and a line about each variant that failed."""
        check_ending(output, ".html", ".htm")
        check_paper_replaceable(output, force=force)
        at_once = check_integer(
            cpu_count() if processes is None else processes, "--processes", minimum=1
        )
        log.info(
            "Running %s, unless it has ended. Its log is %s.", self._path, self._fiducial.log_file
        )
        hidden = without_points if blind else str
        for cause in run_all({FIDUCIAL: self._fiducial}, 1, on_one_core=False).values():
            raise InputError(
                f"{self._path} failed: {hidden(cause)} If its chain is of an earlier input, make "
                f"it again with: cobaya-run --force {self._path}"
            )
        jobs = {each.name: self.job_of(each) for each in self.chosen}
        stamp = fingerprint(*map(file_digest, self._files))[:_STAMP_LENGTH]
        for job in jobs.values():
            job.write(
                f"# Written by nzsv variants, which replaces any edits. Its data are {stamp}.\n"
            )
        log.info("Running %d variants, %d at a time.", len(jobs), at_once)
        # One with another theory has its own runs to make, so it should not be the last to start.
        theory = self._fiducial.info["theory"]
        dear_first = sorted(jobs.items(), key=lambda each: each[1].info["theory"] == theory)
        causes = run_all(dict(dear_first), at_once, on_one_core=True)
        chains = {FIDUCIAL: read_chain(self._fiducial.root)}
        for name in (name for name in jobs if name not in causes):
            try:
                chains[name] = read_chain(jobs[name].root)
            except InputError as error:
                causes[name] = str(error)
        failures = [
            f"{name} failed, and is not shown: {hidden(why)}" for name, why in causes.items()
        ]
        options: dict[str, Any] = {"blind": blind, "parameters": parameters, "failures": failures}
        return written(chains, output, are_variants=True, **options), failures


def _input(path: Path) -> dict[str, Any]:
    with cobaya_errors(path), reading(path, "a Cobaya input"):
        info: Any = yaml_load_file(str(existing(path)))
    blocks = ("theory", "likelihood", "sampler")
    for block in blocks if isinstance(info, dict) else ():
        if not (isinstance(info.get(block), dict) and info[block]):
            raise InputError(f"{path} has no '{block}'. Name the whole input of a Cobaya chain.")
    if (
        not isinstance(info, dict)
        or info.get("post")
        or info["sampler"].keys() & _WITHOUT_A_POSTERIOR
    ):
        raise InputError(f"{path} samples no posterior. Name an input with a sampler of one.")
    output = str(info.get("output") or "")
    if not output or output.endswith("/"):
        raise InputError(f"{path}: give it an 'output' that ends in a name, such as chains/a.")
    return info
