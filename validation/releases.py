"""Running an earlier release, taken from git, beside today's."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .common import ROOT, SHARED

FIRST_RELEASE = "553c766"


@contextmanager
def released(commit: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "cobaya_nzsv"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def python_with(package: Path, *arguments: object) -> str:
    """With the package in this folder."""
    env = os.environ | {"PYTHONPATH": str(package)}
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.run(command, env=env, check=True, text=True, stdout=subprocess.PIPE).stdout


def steps(package: Path, info: dict[str, Any]) -> dict[str, float]:
    """What `steps.py` measures of a Cobaya input."""
    printed = python_with(package, Path(__file__).with_name("steps.py"), json.dumps(info))
    return json.loads(printed.splitlines()[-1])


def kids(marginalisation: str, **ensemble: Any) -> dict[str, Any]:
    """KiDS-1000 with HMcode 2020 and 1000 realisations."""
    path = str(SHARED / "data/kids1000_xipm.fits")
    ensemble.setdefault("histograms", {"file": path, "area_deg2": 1.38, "n_galaxies": 50000})
    shear = {"data_file": path, "scale_cuts": {"xi_minus": [4, 300]}, "bin_average": False}
    return {
        "theory": {
            "camb": {"extra_args": {"halofit_version": "mead2020_feedback"}},
            "cobaya_nzsv.SampleVariance": {"bias": 1},
            "cobaya_nzsv.NzEnsemble": ensemble,
        },
        "likelihood": {"cobaya_nzsv.CosmicShear": shear | {"marginalisation": marginalisation}},
        "params": {"As": 2.1e-9, "H0": 70, "ombh2": 0.0224, "ns": 0.96}
        | {"omch2": {"prior": [0.1, 0.11]}, "A_IA": {"prior": [0, 1]}},
    }
