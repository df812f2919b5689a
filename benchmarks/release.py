"""Today's steps over those of the first release, which is taken from git and run in turn."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

from validation.common import CACHE, ROOT, SHARED
from validation.cosmos import cosmos_catalogue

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


def _deep_calibration(release: Path) -> str:
    """Of COSMOS's size, and built by that release: today's pools would be fewer than its cells."""
    path, settings = CACHE / "deep_calibration_1.fits", release / "build.yaml"
    if not path.exists():
        (preset,) = release.rglob("cosmos2015.yaml")
        deep = {"catalogue": {"file": str(cosmos_catalogue())}, "field": {"area_deg2": 4}}
        more = {"deep": deep, "tomography": {"bins": 5}}
        settings.write_text(yaml.safe_dump(yaml.safe_load(preset.read_text()) | more))
        command = "build", settings, "--catalogue", cosmos_catalogue(), "-o", path
        python_with(release, "-m", "cobaya_nzsv", *command)
    return str(path)


def main() -> None:
    with released(FIRST_RELEASE) as release:
        deep = {"histograms": None, "calibration": _deep_calibration(release)}
        for name, info, shown in (
            ("ensemble, 3sdir", kids("ensemble"), ("whole", "ours", "nuisance")),
            ("ensemble, correlated", kids("ensemble", method="correlated"), ("ours",)),
            ("analytic, correlated", kids("analytic", method="correlated"), ("ours", "nuisance")),
            ("the form des", kids("analytic", method="correlated", **deep), ("draws",)),
        ):
            runs = [[steps(package, info) for package in (release, ROOT)] for _ in range(2)]
            for key in shown:
                then, now = 1e3 * np.min([[each[key] for each in run] for run in runs], axis=0)
                print(f"{name}: {key}: {then:.1f} ms, now {now:.1f} ms; ratio {then / now:.2f}")
            print("  χ² was {:.3f}, and is {:.3f}".format(*(each["chi2"] for each in runs[0])))


if __name__ == "__main__":
    main()
