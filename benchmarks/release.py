"""Today's steps over those of the first release, which is taken from git and run in turn."""

from pathlib import Path

import numpy as np
import yaml

from validation.common import CACHE, ROOT
from validation.cosmos import cosmos_catalogue
from validation.releases import FIRST_RELEASE, kids, python_with, released, steps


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
