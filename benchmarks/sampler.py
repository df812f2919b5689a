"""FastSampler from nothing, in steps of the first release with CAMB.

python -m benchmarks.sampler [NAME …]

Each named survey is run by release 0.3 too. The chains stay in .cache/sampler, where
`validation.sampler` reads them.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import load_samples
from cobaya.yaml import yaml_dump, yaml_load_file

from cobaya_nzsv.workflows.analyses import ANALYSES
from validation.common import ROOT
from validation.named_chains import COMBINED, FOLDER, input_of
from validation.releases import FIRST_RELEASE, kids, python_with, released, steps

_THIRD_RELEASE = "213a637"


def _watched(package: Path, path: Path) -> tuple[float, float, float]:
    """A run's seconds, its log's longest silence, and the peak GB of all its processes together."""
    command, log = [sys.executable, "-P", "-m", "cobaya", "run", path], path.with_suffix(".log")
    env = os.environ | {"PYTHONPATH": str(package), "PYTHONUNBUFFERED": "1"}
    start, silence, peak = time.time(), 0.0, 0
    with (
        log.open("w") as file,
        # Cobaya looks for classes in the working folder first.
        subprocess.Popen(
            command, stdout=file, env=env, cwd=package, start_new_session=True
        ) as process,
    ):
        while process.poll() is None:
            sizes = subprocess.getoutput(f"ps -o rss= -s {process.pid}").split()
            peak = max(peak, sum(map(int, sizes)))
            silence = max(silence, time.time() - log.stat().st_mtime)
            time.sleep(0.5)
    if process.returncode:
        raise SystemExit(f"See {log}.")
    return time.time() - start, silence, peak * 1024 / 1e9


def timed(label: str, package: Path, info: dict[str, Any], step: float) -> float:
    path = Path(info["output"]).with_suffix(".yaml")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml_dump(info))
    spent, silence, gigabytes = _watched(package, path)
    summary, (sample,) = (
        yaml_load_file(str(path.with_suffix(".logZ"))),
        load_samples(info["output"]),
    )
    s8 = np.average(sample["S8"], weights=sample["weight"])
    error = np.average((sample["S8"] - s8) ** 2, weights=sample["weight"]) ** 0.5
    print(
        f"{label}: {spent:.0f} s, or {spent / step:.0f} steps; {gigabytes:.1f} GB; "
        f"silent for {silence:.0f} s; S8 = {s8:.4f} ± {error:.4f}; ln Z = {summary['logZ']:.2f}; "
        f"{summary['share_under_full_model']:.0%} stay under the full model; "
        f"{len(list(path.parent.rglob('point-*')))} runs of CAMB so far",
        flush=True,
    )
    return spent


def _warm_up(package: Path) -> None:
    """Compile its kernels, which a user does only once."""
    code = (
        "import sys, cobaya; model = cobaya.get_model(sys.argv[1]); "
        "model.loglike(model.prior.reference())"
    )
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / "warm.yaml").write_text(yaml_dump(input_of("hsc_y3")))
    python_with(package, "-c", code, FOLDER / "warm.yaml")


def main(names: list[str]) -> None:
    with released(FIRST_RELEASE) as release:
        step = steps(release, kids("ensemble"))["whole"]
    print(f"A step of the first release takes {step:.2f} s.", flush=True)
    with released(_THIRD_RELEASE) as release:
        for package in (ROOT, release):
            _warm_up(package)
        for name in names or [*ANALYSES, "des_y3", *COMBINED, "euclid"]:
            shutil.rmtree(FOLDER / name, ignore_errors=True)
            now = timed(name, ROOT, info := input_of(name), step)
            if name in ANALYSES:
                output = {"output": str(FOLDER / name / "before/chain")}
                print(f"  ratio {now / timed('  release 0.3', release, info | output, step):.2f}")


if __name__ == "__main__":
    main(sys.argv[1:])
