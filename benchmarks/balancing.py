"""A build and a cosmology step of each kind that is balanced, beside release 0.2, which is not."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml
from astropy.table import Table

from cobaya_nzsv.mocks.catalogues import as_lensing_sample
from validation.common import ROOT
from validation.releases import kids, python_with, released, steps

_RELEASE = "d75cb47"
_BUILD = (
    "import logging, sys, timeit, cobaya_nzsv; logging.disable();"
    "build = lambda: cobaya_nzsv.build(sys.argv[1], output=sys.argv[2], force=True);"
    "print(min(timeit.repeat(build, number=1, repeat=2)))"
)


def configurations(folder: Path, size: int) -> dict[str, dict[str, Any]]:
    """For a mock of this size, of which a fifth has redshifts."""
    mock = folder / "mock.fits"
    python_with(ROOT, "-m", "cobaya_nzsv", "mock", "--galaxies", size, "--wide", size, "-o", mock)
    table = Table.read(mock)
    table.update(as_lensing_sample(table, np.random.default_rng(1)))
    table.write(mock, overwrite=True)
    table[: size // 5].write(folder / "spectra.fits")
    plain = yaml.safe_load((folder / "mock.yaml").read_text())
    plain["catalogue"]["file"], wide = "spectra.fits", plain.pop("wide")
    deep = {"catalogue": {"file": mock.name, "id": "NUMBER"}, "field": {"area_deg2": 10}}
    plain = {key: plain[key] for key in ("catalogue", "field", "redshift_bins")}
    with_deep = plain | {"deep": deep, "bias": 1, "tomography": {"bins": 5}}
    photo_z = {"column": "Z_B", "edges": [0.1, 0.5, 0.7, 0.9, 1.2, 2]}
    return {
        "deep": with_deep,
        "photo-z": with_deep | {"tomography": photo_z},
        "wide": with_deep | {"wide": wide},
    }


def main() -> None:
    for size in (15_000, 150_000):
        with released(_RELEASE) as release, TemporaryDirectory() as name:
            settings, calibration = Path(name, "build.yaml"), f"{name}/calibration.fits"
            ensemble = {"histograms": None, "calibration": calibration, "method": "correlated"}
            for kind, config in configurations(Path(name), size).items():
                settings.write_text(yaml.safe_dump(config))
                found = []
                for package in (release, ROOT):
                    build = float(python_with(package, "-c", _BUILD, settings, calibration))
                    found.append(
                        [build, 1e3 * steps(package, kids("analytic", **ensemble))["ours"]]
                    )
                (build, step), (build_ratio, step_ratio) = found[1], np.divide(found[1], found[0])
                print(
                    f"{size:,} galaxies, {kind}: build {build:.2f} s, ratio {build_ratio:.2f}; "
                    f"step {step:.1f} ms, ratio {step_ratio:.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
