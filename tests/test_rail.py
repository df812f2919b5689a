"""The RAIL stage, on RAIL's own example data."""

import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import qp
import rail.core
import yaml
from rail.core.data import TableHandle

from cobaya_nzsv import InputError, build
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


OPTIONS = {"area_deg2": 3.4, "spec_area_deg2": 1.0, "n_samples": 100, "nzbins": 61}
OPTIONS["build"] = {"som": {"shape": [12, 12]}, "bias": 1.2}


def columns_of(name):
    with h5py.File(DATA / f"test_dc2_{name}_9816.hdf5") as file:
        return {key: column[:] for key, column in file["photometry"].items()}


@pytest.mark.slow
def test_ceci_runs_it_on_a_flat_table_with_weights(tmp_path):
    sources = columns_of("validation")
    sources["weight"] = np.where(sources["mag_i_lsst"] < 24.3, 1, 0.1)
    with h5py.File(tmp_path / "sources.hdf5", "w") as file:
        file.update(sources)
    options = {"NzsvSummarizer": OPTIONS | {"phot_weightcol": "weight"}}
    pipeline = {
        "modules": "cobaya_nzsv.rail",
        "launcher": {"name": "mini", "interval": 0.5},
        "site": {"name": "local", "max_threads": 1},
        "stages": [{"name": "NzsvSummarizer", "nprocess": 1}],
        "inputs": {"input": "sources.hdf5", "spec_input": f"{DATA}/test_dc2_training_9816.hdf5"},
        "config": "config.yml",
        "resume": False,
        "output_dir": ".",
        "log_dir": ".",
    }
    for name, content in (("config.yml", options), ("pipeline.yml", pipeline)):
        (tmp_path / name).write_text(yaml.safe_dump(content))
    subprocess.run(["ceci", "pipeline.yml"], cwd=tmp_path, check=True, timeout=600)
    found = qp.read(str(tmp_path / "output.hdf5")).mean().mean()
    weighted = np.average(sources["redshift"], weights=sources["weight"])
    assert found == pytest.approx(weighted, abs=0.015) and sources["redshift"].mean() > found + 0.08


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"nsamples": 20}, "Call it n_samples"),
        ({"mag_limits": {}}, "no option 'mag_limits'"),
        ({"chunk_size": 500}, "cannot follow 'chunk_size'"),
        ({"parallel": True}, "cannot run in parallel"),
        ({"nondetect_val": np.nan}, "cannot be NaN"),
        ({"bands": ["mag_y"], "hdf5_groupname": "other"}, "neither the group 'other' nor"),
        ({"spec_weightcol": "absent"}, "absent"),
    ],
)
def test_an_option_is_never_ignored(option, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stage = NzsvSummarizer.make_stage(name="nzsv", **OPTIONS | option)
    with pytest.raises(InputError, match=words):
        stage.summarize(columns_of("validation"), columns_of("training"))
