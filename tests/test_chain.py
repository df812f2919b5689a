"""``nzsv chain``, with the real CAMB."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load, yaml_load_file

from cobaya_nzsv.emulation.chain import Chain
from cobaya_nzsv.workflows.emulate import _inputs


@pytest.fixture
def inputs(mock_folder, shear_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copy(mock_folder / "plain.fits", "a: b #é.fits"), shear_file


@pytest.mark.parametrize("quick", [[], ["--quick"]])
def test_the_input_is_complete(nzsv, inputs, planck, quick):
    nzsv("chain", *inputs, *quick)
    info = yaml_load_file("chain.yaml")
    assert info["theory"]["cobaya_nzsv.NzEnsemble"]["method"] == "correlated"
    assert list(info["sampler"]) == ["cobaya_nzsv.FastSampler"]
    model = get_model(info)
    chain = Chain.of_model(model, None)
    emulated = _inputs(
        replace(chain, info=info), Path("fast.yaml"), Path("fast.npz"), Path("check.yaml")
    )[0]
    assert list(yaml_load(emulated)["sampler"]) == ["mcmc"]
    names = model.parameterization.sampled_params()
    assert len(names) == (2 if quick else 11)
    assert len(model.likelihood["cobaya_nzsv.CosmicShear"].data.values) == 100
    truth = {"omch2": 0.11933, "ombh2": 0.02242, "H0": 67.66, "ns": 0.9665, "HMCode_logT_AGN": 7.3}
    point = {name: (truth | {"A_IA": 0.5}).get(name, 0) for name in names}
    low, (best, derived), high = (
        model.loglike(point | {"S8": s8}) for s8 in (0.78, planck.s8, 0.9)
    )
    assert best > max(low[0], high[0]) + 2
    derived = dict(zip(model.parameterization.derived_params(), derived, strict=True))
    assert derived["sigma8"] * (derived["omegam"] / 0.3) ** 0.5 == pytest.approx(planck.s8, 1e-4)


def test_refusals(nzsv, inputs, shared, tmp_path):
    refused = nzsv("chain", inputs[0], shared / "data/kids1000_xipm.fits", status=2)
    assert "has 4 tomographic bins" in refused.err
    nzsv("chain", inputs[0], shared / "data/des_y1_sacc.fits")
    written = (tmp_path / "chain.yaml").read_text()
    assert "may hold your edits" in nzsv("chain", *inputs, status=2).err
    assert (tmp_path / "chain.yaml").read_text() == written
