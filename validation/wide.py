"""Each wide bin's true mean redshift against the calibration's, on deep-plus-wide mocks."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits

from cobaya_nzsv.cli.main import main as nzsv
from cobaya_nzsv.core.arrays import Floats

from .common import row

_MOCKS = 12


def mean_redshift_pulls(wide: Path, folder: Path) -> Floats:
    """Each bin's pull, offset and stated error, from `bins.fits` and `r.npz` in the folder."""
    galaxies, bins = fits.getdata(wide), fits.getdata(folder / "bins.fits")["TOMO_BIN"]
    drawn = np.load(folder / "r.npz")
    means = drawn["nz"] @ (drawn["z"] * np.diff(drawn["z_edges"]))
    truth = [
        np.average(galaxies["Z_TRUE"], weights=galaxies["WEIGHT"] * (bins == b + 1))
        for b in range(means.shape[1])
    ]
    offset, error = means.mean(axis=0) - truth, means.std(axis=0)
    return np.array([offset / error, offset, error])


def main() -> None:
    results = []
    for seed in range(1, _MOCKS + 1):
        with (
            TemporaryDirectory() as d,
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()) as errors,
        ):
            for command in (
                f"mock --galaxies 100000 --wide 300000 --seed {seed} -o {d}/mock.fits",
                f"build {d}/mock.yaml -o {d}/c.fits",
                f"classify {d}/c.fits {d}/mock_wide.fits --wide -o {d}/bins.fits",
                f"draw {d}/c.fits --method correlated -n 300 -o {d}/r.npz",
            ):
                if nzsv(command.split()):
                    raise SystemExit(f"nzsv {command} failed: {errors.getvalue()}")
            results.append(mean_redshift_pulls(Path(d, "mock_wide.fits"), Path(d)))
    pulls, offsets, errors = np.swapaxes(results, 0, 1)
    print(f"{_MOCKS} mocks of 100,000 deep and 300,000 wide galaxies; bins 1 to 4")
    row("stated error of the mean redshift", errors.mean(axis=0), 4)
    row("mean offset from the truth", offsets.mean(axis=0), 4)
    row("rms pull", np.sqrt(np.mean(pulls**2, axis=0)))
    row("largest pull", np.abs(pulls).max(axis=0))


if __name__ == "__main__":
    main()
