"""Time and memory of whole commands, at COSMOS2015's size and at ten times that."""

from tempfile import TemporaryDirectory

import numpy as np

from validation.cosmos import COSMOS_GALAXIES

from .measure import nzsv, process

_READ_BACK = (
    "import sys, numpy; from cobaya_nzsv.formats.weighted_nz import read_weighted_nz;"
    "numpy.save(sys.argv[2], read_weighted_nz(sys.argv[1]).density)"
)


def main() -> None:
    nzsv("nzsv --help", "--help")
    for size in (COSMOS_GALAXIES, 10 * COSMOS_GALAXIES):
        with TemporaryDirectory() as folder:
            mock, calibration = f"{folder}/mock.fits", f"{folder}/calibration.fits"
            nzsv(f"mock, {size:,} galaxies", "mock", "--galaxies", size, "-o", mock)
            nzsv(
                "  build cosmos2015", "build", "cosmos2015", "--catalogue", mock, "-o", calibration
            )
            nzsv("  classify", "classify", calibration, mock, "-o", f"{folder}/cells.fits")
            if size == COSMOS_GALAXIES:
                nzsv("  draw 1000", "draw", calibration, "-o", f"{folder}/direct.npz")
                nzsv(
                    "  draw 1000 --weights",
                    "draw",
                    calibration,
                    "--weights",
                    "-o",
                    f"{folder}/w.fits",
                )
                process(
                    "  read the weights back",
                    "-c",
                    _READ_BACK,
                    f"{folder}/w.fits",
                    f"{folder}/back.npy",
                )
                direct, back = np.load(f"{folder}/direct.npz")["nz"], np.load(f"{folder}/back.npy")
                print(
                    f"  largest difference from the direct n(z): {np.abs(back - direct).max():.1e}"
                )


if __name__ == "__main__":
    main()
