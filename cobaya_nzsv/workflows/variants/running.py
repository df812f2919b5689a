"""Running several chains, each in a process of its own, so that a crash ends only that one."""

import logging
import os
import re
import sys
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cobaya
from cobaya.yaml import yaml_dump

from ...core.atomic import write_text
from ...emulation.workers import new_pool

log = logging.getLogger(__name__)

_FAST_SAMPLER = "cobaya_nzsv.FastSampler"
_OF_A_CHAIN = r"\.(\d+\.txt|(input|updated)\.(yaml|dill_pickle)|logZ|checkpoint|covmat|progress)"


@dataclass(frozen=True)
class Job:
    """A Cobaya input, whose chain has this `root`."""

    info: Mapping[str, Any]
    root: Path

    @property
    def log_file(self) -> Path:
        return Path(f"{self.root}.log")

    def write(self, heading: str) -> None:
        """Its input goes beside its chain. A chain of any other input is then out of date."""
        path, text = Path(f"{self.root}.yaml"), heading + yaml_dump(dict(self.info))
        if path.is_file() and path.read_bytes() == text.encode():
            return
        of_chain = re.compile(re.escape(self.root.name) + _OF_A_CHAIN)
        stale = [each for each in path.parent.glob("*") if of_chain.fullmatch(each.name)]
        if stale:
            log.info("The input or the data of %s have changed, so it starts again.", self.root)
        for each in stale:
            each.unlink()
        write_text(path, text)


def run_all(jobs: Mapping[str, Job], at_once: int, *, on_one_core: bool) -> dict[str, str]:
    """Each goes on from where it stopped. It returns why any failed, by its name."""
    waiting, failures = list(jobs), {}
    running: dict[Future[str | None], tuple[str, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                name, pool = waiting.pop(0), new_pool(1)
                running[pool.submit(_run, jobs[name], on_one_core)] = name, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, pool = running.pop(future)
                try:
                    cause = future.result()
                except BrokenProcessPool:
                    cause = "it crashed, or ran out of memory."
                pool.shutdown()
                if cause:
                    failures[name] = f"{cause} Its log is {jobs[name].log_file}."
                ended = len(jobs) - len(waiting) - len(running)
                log.info(
                    "%s: %s (%d of %d).", name, "failed" if cause else "done", ended, len(jobs)
                )
    finally:
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)
    return failures


def _run(job: Job, on_one_core: bool) -> str | None:
    """It is a worker's one job. It returns the cause of a failure."""
    info: Any = dict(job.info) | {"force": False, "resume": True}
    if on_one_core and _FAST_SAMPLER in info["sampler"]:
        info["sampler"] = {_FAST_SAMPLER: (info["sampler"][_FAST_SAMPLER] or {}) | {"processes": 1}}
    job.log_file.parent.mkdir(parents=True, exist_ok=True)
    with job.log_file.open("a") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    try:
        cobaya.run(info)
    except Exception as error:  # a chain may hold anyone's code
        log.exception("The chain failed.")
        return " ".join(str(error).split()).rstrip(".") + "." if str(error) else repr(error)
    return None
