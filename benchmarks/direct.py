"""Time and memory of a direct calibration, as the lensing sample grows."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from cobaya_nzsv.files.fits_rows import write_rows
from validation.direct import configuration, split

from .measure import nzsv


def main() -> None:
    spectra, sources = split(1, 3000, 1)
    with TemporaryDirectory() as name:
        folder = Path(name)
        spectra.to_parquet(folder / "spectra.parquet")
        settings = configuration(spectra, sources)
        settings["catalogue"]["file"] = "spectra.parquet"
        settings["lensing"]["catalogue"]["file"] = "sources.fits"
        (folder / "build.yaml").write_text(yaml.safe_dump(settings))
        for millions in (1, 10):
            pieces = (
                {key: column.to_numpy(np.float32) for key, column in rows.items()}
                for seed in range(millions)
                for rows in [sources.sample(10**6, replace=True, random_state=seed)]
            )
            write_rows(folder / "sources.fits", "SOURCES", millions * 10**6, pieces, header={})
            nzsv(
                f"build, {millions} million sources",
                "build",
                folder / "build.yaml",
                "-o",
                folder / "c.fits",
            )


if __name__ == "__main__":
    main()
