"""What declared errors add to a COSMOS-size build, and to a step of a chain."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
from astropy.table import Table
from threadpoolctl import threadpool_limits

from cobaya_nzsv.calibration.steps.configuration import PRESETS
from cobaya_nzsv.calibration.stored.file import read_calibration
from cobaya_nzsv.calibration.uses.sources import Source, covariances_at
from cobaya_nzsv.resampling.sampler import Sampler
from validation.cosmos import cosmos_catalogue

from .measure import nzsv, seconds


def main() -> None:
    with TemporaryDirectory() as name:
        folder, table = Path(name), Table.read(cosmos_catalogue())
        table["FIELD"] = np.arange(len(table)) % 4
        table.write(folder / "fields.fits")
        plain = yaml.safe_load(PRESETS["cosmos2015"].read_text())
        plain["catalogue"]["file"] = "fields.fits"
        keys = {"zero_point_error": 0.02, "zero_point_field": "FIELD"}
        declared = plain | {"catalogue": plain["catalogue"] | keys}
        for label, config in (("plain", plain), ("nine bands in four fields", declared)):
            (folder / "build.yaml").write_text(yaml.safe_dump(config))
            nzsv(f"build, {label}", "build", folder / "build.yaml", "-o", folder / "c.fits")
        source = Source.from_calibration(read_calibration(folder / "c.fits"))
    covariances = covariances_at(source.models())
    with threadpool_limits(1, "blas"):
        for label, counts in (
            ("without", replace(source.counts, systematics=None)),
            ("with", source.counts),
        ):
            sampler = Sampler(counts, method="correlated", size=1000, seed=1)
            each = seconds(partial(sampler.nz, covariances), 30)
            print(f"1000 realisations at a new cosmology, {label} the terms: {1e3 * each:.1f} ms")


if __name__ == "__main__":
    main()
