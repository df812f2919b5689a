"""``nzsv emulate``: an emulator's table for any sampler, and the inputs that use it."""

import logging
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import Model
from cobaya.mpi import set_mpi_disabled
from cobaya.sampler import get_sampler
from cobaya.yaml import yaml_dump

from ..cobaya_bridge.models import EMULATOR, cobaya_errors
from ..core.arrays import Floats
from ..core.atomic import write_text
from ..core.errors import InputError, check_integer, check_number
from ..core.fingerprints import fingerprint
from ..core.ranks import Ranks
from ..cosmology.emulator import EmulatorTable, terms_of
from ..emulation.chain import Chain
from ..emulation.store import Store, model_fingerprint
from ..emulation.training import Emulation, Trainer, Visit
from ..emulation.workers import started
from ..files.outputs import check_ending, check_new, check_output
from ..formats import kinds
from ..formats.emulator_table import write_table

log = logging.getLogger(__name__)

#: A round's fresh points, from the posterior and from the prior.
_NEAR, _FAR = 32, 16
#: The first runs: so many for each coefficient of a quadratic, and at least so many.
_FIRST_PER_TERM, _LEAST_FIRST = 4, 16
_TEMPERATURE = 2  # so that the posterior's tails are checked too
#: The length of a short chain. Few parameters need as long as five do.
_STEPS_PER_PARAMETER, _LEAST_PARAMETERS = 60, 5
_BURN_IN = 0.25


def emulate(
    path: Path,
    output: Path,
    *,
    tolerance: float,
    max_points: int,
    processes: int | None,
    force: bool,
) -> Path | None:
    """Write the table and two inputs. Rank 0 gets back the name of the input that checks."""
    ranks, table_file = Ranks(), output.with_suffix(".npz")
    check_file, folder = output.with_stem(f"{output.stem}_check"), Path(f"{table_file}.parts")
    set_mpi_disabled()  # each rank has a model of its own
    with ranks.together():
        check_number(tolerance, "--tolerance", positive=True)
        check_integer(1 if processes is None else processes, "--processes", minimum=1)
        check_ending(output, ".yaml", ".yml")
        for name in (output, check_file):
            check_output(name, path)
            check_new(name, force=force)
        kinds.check_replaceable(table_file, kinds.EMULATOR, force=force)
        chain = Chain.read(path)
    with started(ranks, processes) as workers, ranks.together(), workers.led() as leads:
        if leads:
            _claim(folder, chain)
            trainer = Trainer(Store(folder, chain), workers, folder, log.info)
            write_table(table_file, _trained_table(trainer, tolerance, max_points))
            fast, check = _inputs(chain, output, table_file, check_file)
            write_text(check_file, check)
            write_text(output, fast)
            shutil.rmtree(folder)
    return check_file if leads else None


def _claim(folder: Path, chain: Chain) -> None:
    """Mark the folder as this chain's, unless it holds another's runs."""
    mark, own = (
        folder / "fingerprint",
        fingerprint(model_fingerprint(chain), vars(chain.code.needs)),
    )
    if any(folder.glob("[!.f]*")) and not (mark.exists() and mark.read_text() == own):
        raise InputError(
            f"{folder} is left from a run with other settings. Delete it, or choose another output."
        )
    write_text(mark, own)


def _trained_table(trainer: Trainer, tolerance: float, max_points: int) -> EmulatorTable:
    chain, known = trainer.store.chain, trainer.store.points
    if len(known):
        log.info("Going on from %d finished points in %s.", len(known), trainer.store.folder)
    log.info("Emulating in %s.", ", ".join(chain.box.names))
    first = max(_FIRST_PER_TERM * terms_of(2, chain.box.names), _LEAST_FIRST)
    emulation = trainer.trained(
        trainer.begun(known, first),
        _ShortChains(chain),
        tolerance=tolerance,
        most_runs=max_points,
        mend="Narrow the priors, or raise --max-points or --tolerance. "
        "The finished points are kept.",
    )
    table, visited = emulation.model.table, emulation.visited
    return replace(
        table,
        settings={**table.settings, "accuracy": str(emulation.accuracy)},
        checked=visited[[table.box.holds(point) for point in visited]],
    )


class _ShortChains:
    """Chooses each round's points by Cobaya's `mcmc`, which any input can run.

    Each chain goes on from the last one's end, with its proposal.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain, self._names = chain, list(chain.reference)
        self._proposal: dict[str, Any] = {}

    def __call__(self, emulation: Emulation) -> Visit:
        log.info("A short chain on the table so far.")
        model = emulation.model.cobaya
        if not self._proposal:
            model.prior.set_reference(self._covered_start(emulation.model.table))
        rows = self._chain_on(model, seed=len(emulation.points))
        chosen = np.linspace(_BURN_IN * len(rows), len(rows) - 1, _NEAR).astype(int)
        # No earlier round has gone this far along the sequence.
        far = self._chain.box.scattered()[len(emulation.points) :][:_FAR]
        far_rows = [list(self._chain.sampled_at(point).values()) for point in far]
        return Visit(rows[chosen], np.array(far_rows))

    def _covered_start(self, table: EmulatorTable) -> dict[str, float]:
        """The reference point, or else the nearest run that the table covers."""
        box = table.box
        start = np.array([self._chain.reference[name] for name in box.names])
        if not table.covers(start):
            covered = np.array([point for point in table.points if table.covers(point)] or [start])
            offsets = box.to_unit(covered) - box.to_unit(np.clip(start, box.low, box.high))
            start = covered[(offsets**2).sum(axis=1).argmin()]
        return self._chain.sampled_at(start)

    def _chain_on(self, model: Model, seed: int) -> Floats:
        options = self._proposal | {
            "temperature": _TEMPERATURE,
            "max_samples": _STEPS_PER_PARAMETER * max(len(self._names), _LEAST_PARAMETERS),
            "max_tries": 10**6,
            "Rminus1_stop": 0,
            "learn_every": "10d",
            "learn_proposal_Rminus1_max": 30,
            "measure_speeds": False,
            "seed": seed,
        }
        with cobaya_errors(self._chain.path):
            sampler = get_sampler({"mcmc": options}, model)
            sampler.run()
            rows = sampler.products()["sample"].data[self._names].to_numpy(float)
        model.prior.set_reference(dict(zip(self._names, rows[-1].tolist(), strict=True)))
        covariance = sampler.proposer.get_covariance() / _TEMPERATURE
        self._proposal = {"covmat": covariance, "covmat_params": self._names}
        return rows


def _inputs(chain: Chain, output: Path, table: Path, check: Path) -> tuple[str, str]:
    """The input for the fast chain, and that for reweighting it with the code itchain."""
    old = Path(chain.info.get("output") or output.parent / "chains" / "x")
    prefix = str(old.with_name(output.stem + "_emulated" * (old.name == output.stem)))
    info = chain.emulated(table) | {"output": prefix}
    if "cobaya_nzsv.FastSampler" in (info.get("sampler") or ()):  # which needs no table
        info["sampler"] = {"mcmc": {"drag": True, "Rminus1_stop": 0.02}}
    fast = (
        f"# {chain.path}, on an emulator of {chain.code.name}. Run: cobaya-run {output}\n"
        f"# Then check the result: cobaya-run {check}\n"
    ) + yaml_dump(info)
    post = {
        "suffix": "exact",
        "skip": 0.3,
        "thin": 100,
        "remove": {"theory": [EMULATOR], "likelihood": list(chain.info["likelihood"])},
        "add": {"theory": chain.code.code, "likelihood": chain.info["likelihood"]},
    }
    remark = (
        f"# Reweights the chain of {output} with {chain.code.name} itchain.\n"
        "# Set 'thin' to leave a few hundred points.\n"
    )
    return fast, remark + yaml_dump({"output": prefix, "post": post})
