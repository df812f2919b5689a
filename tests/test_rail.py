"""The RAIL stage, on RAIL's own example data."""

from pathlib import Path

import numpy as np
import pytest
import qp
import rail.core
from rail.core.data import TableHandle

from cobaya_nzsv import build
from cobaya_nzsv.rail import NzsvSummarizer

DATA = Path(rail.core.__file__).parents[1] / "examples_data/testdata"


@pytest.mark.slow
def test_it_gives_the_library_s_draw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sources, spectra = (DATA / f"test_dc2_{name}_9816.hdf5" for name in ("validation", "training"))
    own = {"som": {"shape": [12, 12]}, "bias": 1.2}
    stage = NzsvSummarizer.make_stage(
        name="nzsv", area_deg2=3.4, spec_area_deg2=1.0, n_samples=200, nzbins=61, seed=3, build=own
    )
    handles = (TableHandle(tag, path=str(path)) for tag, path in (("a", sources), ("b", spectra)))
    ensemble = qp.read(stage.summarize(*handles).path)

    photometry = {"magnitude": "mag_{band}_lsst", "magnitude_error": "mag_err_{band}_lsst"}
    config = own | {
        "catalogue": {
            "file": spectra,
            "redshift": "redshift",
            "bands": list("ugrizy"),
            **photometry,
        },
        "field": {"area_deg2": 1.0},
        "lensing": {"catalogue": {"file": sources}, "field": {"area_deg2": 3.4}},
        "cells_without_redshifts": "nearest",
        "redshift_bins": {"min": 0, "max": 3, "width": 0.05},
    }
    calibration = build(config)
    nz = calibration.draw(200, method="correlated", seed=3)
    np.testing.assert_allclose(ensemble.pdf(nz.z), nz.density[:, 0], rtol=1e-6, atol=1e-9)

    truth = TableHandle("c", path=str(sources)).read()["photometry"]["redshift"].mean()
    means, shot_noise = ensemble.mean(), calibration.draw(200, method="dir").density[:, 0]
    assert abs(means.mean() - truth) < 3 * means.std()
    assert ensemble.pdf(nz.z).std(axis=0).mean() > 1.2 * shot_noise.std(axis=0).mean()
