"""``nzsv emulate``: an emulator's table for any sampler, and the inputs that use it."""

import logging
import shutil
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.mpi import set_mpi_disabled
from cobaya.sampler import get_sampler
from cobaya.yaml import yaml_dump

from ..cobaya_bridge.models import EMULATOR, cobaya_errors
from ..core.arrays import Floats
from ..core.atomic import write_text
from ..core.errors import InputError, check_integer, check_number
from ..core.fingerprints import fingerprint
from ..core.ranks import Ranks
from ..cosmology.emulator import EmulatorTable
from ..emulation.chain import Chain
from ..emulation.design import over_the_prior
from ..emulation.scratch import scratch_folder
from ..emulation.store import Store, model_fingerprint
from ..emulation.training import Emulation, Goal, Trainer, Visit
from ..emulation.workers import Workers, started
from ..files.outputs import check_ending, check_new, check_output
from ..formats import kinds
from ..formats.emulator_table import write_table

log = logging.getLogger(__name__)

#: A round's fresh points, from the posterior and from the prior.
_NEAR, _FAR = 32, 16
#: Any sampler may roam the whole prior, so the first runs are denser than FastSampler's, and an
#: error far from the data may be only a small share of its χ².
_DENSITY, _FAR_SHARE = 2, 0.05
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
        output.parent.mkdir(parents=True, exist_ok=True)
    with (
        scratch_folder(output.parent, f"{output.name} {ranks.rank}") as scratch,
        started(ranks, processes, scratch) as workers,
        ranks.together(),
        workers.led() as leads,
    ):
        if leads:
            trainer = Trainer(_store(folder, chain, workers), workers, log.info)
            write_table(table_file, _trained_table(trainer, tolerance, max_points))
            fast, check = _inputs(chain, output, table_file, check_file)
            write_text(check_file, check)
            write_text(output, fast)
            shutil.rmtree(folder)
    return check_file if leads else None


def _store(folder: Path, chain: Chain, workers: Workers) -> Store:
    """In this folder, unless it holds the runs of other settings or of another code."""
    mark, own = (
        folder / "fingerprint",
        fingerprint(model_fingerprint(chain), vars(chain.code.needs)),
    )
    if not any(folder.glob("[!.f]*")):
        write_text(mark, own)
    if (
        mark.exists()
        and mark.read_text() == own
        and (store := Store(folder, chain)).is_current(workers)
    ):
        return store
    raise InputError(
        f"{folder} is left from a run with other settings. Delete it, or choose another output."
    )


def _trained_table(trainer: Trainer, tolerance: float, max_points: int) -> EmulatorTable:
    chain, known = trainer.store.chain, trainer.store.points
    if len(known):
        log.info("Going on from %d finished points in %s.", len(known), trainer.store.folder)
    log.info("Emulating in %s.", ", ".join(chain.box.names))
    first = trainer.begun(np.vstack([over_the_prior(chain, density=_DENSITY), known]))
    goal = Goal(
        tolerance=tolerance,
        far_share=_FAR_SHARE,
        most_runs=max_points - len(first.points),
        mend="Narrow the priors, or raise --max-points or --tolerance. "
        "The finished points are kept.",
    )
    emulation, _ = trainer.trained(first, partial(_short_chain, chain), goal)
    table, visited = emulation.model.table, emulation.visited
    return replace(
        table,
        settings={**table.settings, "accuracy": str(emulation.accuracy)},
        checked=visited[[table.box.holds(point) for point in visited]],
    )


def _short_chain(
    chain: Chain, emulation: Emulation, last: Visit[dict[str, Any]] | None
) -> Visit[dict[str, Any]]:
    """A round's points, by Cobaya's `mcmc`. It goes on from the last, with its proposal."""
    log.info("A short chain on the table so far.")
    model, names = emulation.model.cobaya, list(chain.reference)
    start = last.samples[-1] if last else np.array(list(chain.reference.values()))
    start = _covered(start, chain, emulation.model.table)
    model.prior.set_reference(dict(zip(names, start.tolist(), strict=True)))
    options = (last.sampler if last else {}) | {
        "temperature": _TEMPERATURE,
        "max_samples": _STEPS_PER_PARAMETER * max(len(names), _LEAST_PARAMETERS),
        "max_tries": 10**6,
        "Rminus1_stop": 0,
        "learn_every": "10d",
        "learn_proposal_Rminus1_max": 30,
        "measure_speeds": False,
        "seed": len(emulation.points),
    }
    with cobaya_errors(chain.path):
        sampler = get_sampler({"mcmc": options}, model)
        sampler.run()
        rows = sampler.products()["sample"].data[names].to_numpy(float)
    rows = rows[int(_BURN_IN * len(rows)) :]
    unseen = (
        row
        for row in chain.scattered_rows()
        if not (emulation.points == row[chain.axes]).all(axis=1).any()
    )
    return Visit(
        near=rows[np.linspace(0, len(rows) - 1, _NEAR).astype(int)],
        far=np.array(list(islice(unseen, _FAR))),
        samples=rows,
        unsure=rows[:0],
        sampler={
            "covmat": sampler.proposer.get_covariance() / _TEMPERATURE,
            "covmat_params": names,
        },
    )


def _covered(row: Floats, chain: Chain, table: EmulatorTable) -> Floats:
    """The row itself if the table covers it, or else one at the nearest run that it does cover."""
    box, point = table.box, row[chain.axes]
    if table.covers(point):
        return row
    offsets = box.to_unit(table.points) - box.to_unit(np.clip(point, box.low, box.high))
    nearest = filter(table.covers, table.points[np.argsort((offsets**2).sum(axis=1))])
    return next((each for each in map(chain.allowed_row, nearest) if each is not None), row)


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
