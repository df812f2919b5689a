"""Every feature on every kind of calibration, and the combinations that are refused."""

import ast
import re
from copy import deepcopy
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import yaml
from astropy.table import Table
from cobaya import get_model

import cobaya_nzsv
from cobaya_nzsv.calibration import kinds
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.formats.weighted_nz import read_weighted_nz
from cobaya_nzsv.mocks.catalogues import as_lensing_sample
from cobaya_nzsv.workflows import mock_shear, validation

ROOT = Path(__file__).parents[1]
KINDS = [
    kind
    for kind in product(("som", "column"), ("own", "deep", "lensing"), ("cell", "photo_z", "wide"))
    if kind[1:] not in (("deep", "photo_z"), ("lensing", "wide"))
] + [("soms", "lensing", "photo_z"), ("soms", "lensing", "cell")]
KINDS += [("som", "own", "learnt"), ("soms", "lensing", "learnt")]
QUICK = ("som", "lensing", "photo_z")


@pytest.fixture(scope="module")
def galaxies(mock_folder):
    table = Table.read(mock_folder / "mock.fits")
    table.update(as_lensing_sample(table, np.random.default_rng(1)))
    table["CELL"] = cobaya_nzsv.load(mock_folder / "plain.fits").classify(table)["CELL"]
    return table


@pytest.fixture
def configure(mock_folder, galaxies):
    def configuration(cells, target, binning):
        config = yaml.safe_load((mock_folder / "mock.yaml").read_text())
        config["catalogue"] |= {"file": galaxies[:3000], "ra": None}
        config["som"] = {"shape": [6, 6]} | ({"count": 2} if cells == "soms" else {})
        config["tomography"], wide = {"bins": 3}, config.pop("wide")
        if cells == "column":
            config["catalogue"]["cell"] = "CELL"
        if target != "own":
            config[target] = {"catalogue": {"file": galaxies, "id": "NUMBER"}, "field": "same"}
        if binning == "photo_z":
            config["tomography"] = {"column": "Z_B", "edges": [0.1, 0.6, 1.1, 2]}
        if binning == "learnt":
            config["tomography"] = {"learn": True, "edges": [0.1, 0.6, 1.1, 2]}
        if binning == "wide":
            for part in (wide["catalogue"], wide["injections"]):
                part["file"] = str(mock_folder / part["file"])
            config["wide"] = wide | {"som": {"shape": [6, 6]}}
        return config

    return configuration


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=[] if kind == QUICK else pytest.mark.slow) for kind in KINDS],
    ids="-".join,
)
def test_every_feature(
    kind, configure, galaxies, mock_folder, chain_input, nzsv, tmp_path, monkeypatch
):
    monkeypatch.setattr(mock_shear, "_GALAXIES_FOR_TRUTH", 20_000)
    monkeypatch.setattr(validation, "_SPLITS", 12)
    monkeypatch.setattr(validation, "_HALVINGS", 1)
    monkeypatch.chdir(tmp_path)
    config, is_wide = configure(*kind), kind[2] == "wide"
    config["catalogue"] |= {"redshift_bias_error": 0.004, "secure": ["NUMBER > 100"]}
    config["shifts"] = {"name": "blending", "error": [0.003] * 3}
    for key in config.keys() & {"catalogue", "deep", "lensing", "wide"}:
        config[key].get("catalogue", config[key])["zero_point_error"] = {"r": 0.04}
    built = cobaya_nzsv.build(config, output="c.fits")

    # It is stored whole, and its realisations cover the truth.
    calibration = cobaya_nzsv.load("c.fits")
    nz = calibration.draw(300, method="correlated")
    np.testing.assert_allclose(built.draw(300, method="correlated").density, nz.density, atol=1e-6)
    sources = Table.read(mock_folder / "mock_wide.fits") if is_wide else galaxies
    found = calibration.classify(sources, wide=is_wide)
    weight = sources["WEIGHT"] if is_wide else found.columns.get("GOLD_WEIGHT", 1)
    z = sources["Z_TRUE" if is_wide else "ZMINCHI2"]
    truth = [np.average(z, weights=weight * (found["TOMO_BIN"] == b)) for b in (1, 2, 3)]
    mean, error = nz.mean_redshift.mean(axis=0), nz.mean_redshift.std(axis=0)
    assert np.all(np.abs(mean - truth) < 3 * error)

    budget = nz.budget()
    assert not budget.undeclared and np.all(np.abs(budget.success_rate - 29 / 30) < 0.02)
    assert 0.001 < np.linalg.norm(budget.mean_redshift["zero points"]) < 0.1
    np.testing.assert_allclose(budget.mean_redshift["redshift bias"], 0.004 * (1 + mean), rtol=0.1)
    np.testing.assert_allclose(budget.mean_redshift["total"], error, rtol=0.2)

    nz.save("weights.fits", format="weights")
    np.testing.assert_allclose(read_weighted_nz("weights.fits").density, nz.density, atol=1e-4)
    regions = calibration.where_to_observe()
    assert 0 < np.nansum(regions["GAIN"]) < 1 and np.all(np.diff(regions["REDSHIFTS"] > 0) >= 0)
    calibration.report("report.html", method="correlated")
    assert "Where to observe" in Path("report.html").read_text()

    printed = nzsv("validate", "c.fits", "--methods", "dir", "--patches", 10).out
    pulls = np.array(re.search(r"pulls +rms(.*)", printed)[1].split(), float)
    assert 0.6 < np.sqrt(np.mean(pulls**2)) < 1.5

    # Mock shear of its bins is fitted by a chain that uses it.
    nzsv("mock", "--shear-for", "c.fits", "-o", "shear.fits")
    chain_input["theory"]["cobaya_nzsv.NzEnsemble"] |= {"calibration": "c.fits"}
    chain_input["theory"]["cobaya_nzsv.NzEnsemble"] |= {"method": "correlated"}
    options = {"data_file": "shear.fits", "marginalisation": "analytic", "k_max": 10}
    chain_input["likelihood"]["cobaya_nzsv.CosmicShear"] |= options
    model = get_model(chain_input)
    assert read_shear("shear.fits").n_bins == 3
    assert model.loglike([1, 0.5])[0] > max(-15, model.loglike([1.5, 0.5])[0])


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        (("som", "own", "cell"), {"cells_without_redshifts": "drop"}, "'cells_without_redshifts'"),
        (("som", "own", "wide"), {"cells_without_redshifts": "stop"}, "'cells_without_redshifts'"),
        (("soms", "deep", "cell"), {}, "'count'"),
        (("column", "own", "learnt"), {}, "'learn' sorts"),
        (("som", "own", "wide"), {"tomography": {"learn": True, "edges": [0, 1]}}, "'learn' makes"),
        (("som", "lensing", "wide"), {}, "'lensing' and 'wide'"),
        (("som", "lensing", "cell"), {"deep": {}}, "'deep' and 'lensing'"),
        (("som", "own", "wide"), {"tomography": {"column": "Z_B", "edges": [0, 1]}}, "'column'"),
    ],
)
def test_refusals(configure, kind, change, words):
    config = configure(*kind)
    if "deep" in change:
        change = {"deep": deepcopy(config["lensing"])}
    with pytest.raises(cobaya_nzsv.InputError, match=words):
        cobaya_nzsv.build(config | change)
    assert words.split()[0].replace("'", "") in (ROOT / "docs/kinds.md").read_text()


def test_only_one_module_knows_the_kinds():
    """Any other that named a kind's class could ask which it has."""
    names = {kind.__name__ for choice in kinds.STORED.values() for kind in choice.values()}
    folder = ROOT / "cobaya_nzsv/calibration"
    allowed = {folder / name for name in ("kinds.py", "cells", "targets", "binnings")}
    for path in (ROOT / "cobaya_nzsv").rglob("*.py"):
        if not allowed & {path, path.parent}:
            nodes = ast.walk(ast.parse(path.read_text()))
            assert not names & {node.name for node in nodes if isinstance(node, ast.alias)}, path
