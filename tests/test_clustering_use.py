"""Clustering redshifts from their files, through a build, to exports and chains."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml
from astropy.table import Table
from cobaya import LoggedError, get_model

import cobaya_nzsv as library
from cobaya_nzsv.calibration.steps.clustering_input import read_clustering
from cobaya_nzsv.calibration.stored.archive import Archive
from cobaya_nzsv.calibration.stored.file import load_clustering, store_clustering
from cobaya_nzsv.cli.main import main
from cobaya_nzsv.clustering.model import Model
from cobaya_nzsv.clustering.response import magnification, matter_factor
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.formats.shear import read_realisations
from cobaya_nzsv.formats.weighted_nz import read_weighted_nz

ENSEMBLE, SHEAR = "cobaya_nzsv.NzEnsemble", "cobaya_nzsv.CosmicShear"
EDGES, POINT = np.linspace(0.4, 1.6, 25), {"amplitude": 1, "A_IA": 0.5}


@pytest.fixture
def yaw(shared, tmp_path):
    """Reads a copy of yet_another_wizz's own files."""
    folder = shutil.copytree(shared / "data/clustering", tmp_path / "yaw")
    folder.chmod(0o755)

    def read(*files, edges=EDGES, n_bins=2, **entry):
        entry = entry or {"scales_mpc": [1.5, 5]}
        references = [{"files": name} | entry for name in files]
        return read_clustering({"references": references}, n_bins, edges, folder)

    read.folder = folder
    return read


def test_60_points_from_54_patches(yaw):
    read = yaw("lrg_nz_est_{bin}.dat", "elg_nz_est_{bin}.dat")
    points, table = read.clustering, np.loadtxt(yaw.folder / "elg_nz_est_1.dat")
    rows = (points.reference == 1) & (points.bin == 0)
    np.testing.assert_array_equal(np.vstack([points.slices, points.value]).T[rows], table[:, :3])
    np.testing.assert_allclose(points.error[rows], table[:, 3], rtol=0.06)
    correlation = points.covariance / np.outer(points.error, points.error)
    assert np.linalg.eigvalsh(correlation)[0] > 0.02 and not read.cautions


def test_what_is_left_out_is_counted(yaw):
    (yaw.folder / "elg_nz_est_1.dat").unlink()
    text = (path := yaw.folder / "lrg_nz_est_1.dat").read_text()
    path.unlink()
    path.write_text(text.replace("1.2278293", "nan"))
    read = yaw("lrg_nz_est_{bin}.dat", "elg_nz_est_{bin}.dat", edges=EDGES[:17])
    said = " ".join(read.cautions)
    assert "1 of the 14 points of lrg_nz_est_1.dat have no value" in said
    assert "8 of the 16 points of elg_nz_est_2.dat lie outside" in said
    assert "elg_nz_est_{bin}.dat has no points for bin 1" in said
    assert len(read.clustering.value) == 13 + 14 + 8


def test_raw_files_that_are_called_corrected(yaw):
    assert "marked as corrected" in yaw("lrg_nz_est_{bin}.dat", corrected=True).cautions[0]


def test_bootstraps_know_no_more_than_their_patches(tmp_path):
    """The true points are independent, and their 500 bootstraps come from 30 patches."""
    rng, z, ratios = np.random.default_rng(1), np.linspace(EDGES[0], EDGES[-1], 41), []
    slices, tilt = np.column_stack([z[:-1], z[1:]]), np.linspace(-1, 1, 40)
    settings = {"references": {"files": "a.dat", "scales_mpc": [1.5, 5]}}
    for patches in rng.standard_normal((10, 40, 30)) * np.sqrt(30):
        samples = patches[:, rng.integers(30, size=(500, 30))].mean(axis=2)
        table = np.column_stack([slices, patches.mean(axis=1), samples.std(axis=1)])
        np.savetxt(tmp_path / "a.dat", table, header="n(z) with 68% percentile confidence")
        header = "500 bootstrap n(z) samples"
        np.savetxt(tmp_path / "a.smp", np.hstack([slices, samples]), header=header)
        covariance = read_clustering(settings, 1, EDGES, tmp_path).clustering.covariance
        weights = np.linalg.solve(covariance, tilt)
        ratios.append(np.sqrt(weights @ tilt / (weights @ weights)))  # stated over real error
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_proper_radii_are_comoving_ones_that_grow(yaw, planck):
    read = yaw("lrg_nz_est_{bin}.dat", proper_scales_mpc=[1, 3]).clustering
    store_clustering(archive := Archive(""), read)
    points = load_clustering(archive)
    nz = RedshiftDistributions.from_counts(EDGES, np.ones((2, len(EDGES) - 1)))
    model = Model.around(replace(points, bias_evolution=(0, 1)), nz)
    ends = np.flatnonzero(points.bin == 0)[[0, -1]]
    rings = [(points.slices[:, [n]], (1 + points.z[n], 3 + 3 * points.z[n])) for n in ends]
    first, last = (matter_factor(planck, *ring).item() for ring in rings)
    assert np.diff(model.ln_factor[ends]) == pytest.approx(np.log(last / first), abs=2e-3)
    lensing = np.array(magnification(planck, nz, points.z[ends], (1, 3), proper=True))[..., 0]
    comoving = np.array(magnification(planck, nz, points.z[ends], rings[0][1]))[..., 0]
    np.testing.assert_allclose(lensing, comoving, rtol=0.01)


def test_mistakes_are_named(yaw):
    text = (yaw.folder / "lrg_nz_est_1.dat").read_text()
    (yaw.folder / "true_1.dat").write_text(text.replace("n(z) estimate", "n(z) histogram"))
    shutil.copy(yaw.folder / "lrg_nz_est_1.dat", yaw.folder / "from_0.dat")
    for files, options, words in (
        (["lrg_cross_{bin}.dat"], {}, "bare correlation function"),
        (["true_{bin}.dat"], {}, "histogram of known redshifts"),
        (["lrg_nz_est_1.dat"], {}, "holds one tomographic bin"),
        (["from_{bin}.dat"], {}, "numbered from 1 to 2"),
        (["lrg_nz_est_{bin}.dat"], {"n_bins": 1}, "numbered from 1 to 1"),
        (["absent_{bin}.dat"], {}, "absent_1.dat: no such file"),
        (["lrg_nz_est_{bin}.dat"] * 2, {}, "named twice"),
        (["lrg_nz_est_{bin}.dat"], {"edges": EDGES + 2}, "outside the n"),
        (["lrg_nz_est_{bin}.dat"], {"scales_mpc": [100, 1000]}, "not kpc"),
        (["lrg_nz_est_{bin}.dat"], {"corrected": False}, "give either"),
        (["hsc_y3_desi.csv"], {"corrected": True}, "has bins from 1 to 4"),
        ([["hsc_y3_desi.csv", None]], {"corrected": True}, "says otherwise"),
        (["lrg_nz_est_1.cov"], {}, "has no column|no header|names"),
    ):
        with pytest.raises(library.InputError, match=words):
            yaw(*files, **options)


def test_a_table_s_covariance(tmp_path):
    table = Table({"bin": [1, 1, 2, 2], "z_low": [0.5, 0.6] * 2, "z_high": [0.6, 0.7] * 2})
    table["value"], table["error"] = 1.0, [0.1, 0.2, 0.3, 0.4]
    table.write(tmp_path / "t.csv")
    products = np.outer(table["error"], table["error"])

    def read(covariance):
        np.savetxt(tmp_path / "c.txt", covariance)
        entry = {"files": "t.csv", "corrected": True, "covariance": "c.txt"}
        return read_clustering({"references": entry}, 2, EDGES, tmp_path)

    whole = products * (0.7 * np.eye(4) + 0.3)
    np.testing.assert_allclose(read(whole).clustering.covariance, whole)
    singular = read(products)
    assert "singular" in singular.cautions[0] and singular.clustering.covariance[0, 1] == 0
    with pytest.raises(library.InputError, match="table's order"):
        read(whole[::-1, ::-1])


@pytest.fixture(scope="module")
def joined(mock_folder, tmp_path_factory):
    """The mock's calibration with `nzsv mock`'s points and a declared shift, and their truth."""
    folder = tmp_path_factory.mktemp("joined")
    table = folder / "points.csv"
    assert main(["mock", "--clustering-for", f"{mock_folder}/plain.fits", "-o", str(table)]) == 0
    settings = yaml.safe_load((mock_folder / "plain.yaml").read_text())
    settings["catalogue"]["file"] = str(mock_folder / "mock.fits")
    settings["shifts"] = {"name": "blending", "error": [0.01] * 4}
    settings["clustering"] = {"references": [{"files": str(table), "scales_mpc": [1.5, 5]}]}
    library.build(settings, output=folder / "joined.fits")
    return folder / "joined.fits", settings["clustering"], Table.read(table)


@pytest.mark.slow
def test_a_build_gets_nearer_the_truth_and_its_budget_adds_up(joined, mock_folder, shear_file):
    path, _, table = joined
    calibration = library.load(path)
    before, after = (
        each.draw(method="correlated")
        for each in (library.load(mock_folder / "plain.fits"), calibration)
    )
    misses = []
    for drawn in (before, after):
        mean, z = drawn.density.mean(axis=0), table["z_low"] + 0.025
        at = [np.interp(z[table["bin"] == b + 1], drawn.z, mean[b]) for b in range(4)]
        misses.append(np.std(np.concatenate(at) - table["true_nz"]))
    assert misses[1] < 0.7 * misses[0] and "χ² = " in repr(calibration)
    budget = after.budget(shear_file)
    np.testing.assert_allclose(budget.mean_redshift["total"], after.mean_redshift.std(axis=0), 0.1)
    assert np.all(budget.mean_redshift["total"] < budget.without_clustering)
    assert np.all(budget.mean_redshift["blending"] < 0.01) and budget.s8["clustering: bias"] > 0
    assert "total without clustering" in repr(budget)


@pytest.mark.slow
def test_every_export_and_the_report_have_the_update(joined, tmp_path):
    calibration = library.load(joined[0])
    drawn = calibration.draw(100, method="correlated")
    assert drawn.density.min() >= 0  # not even by rounding, which qp would warn of
    for name in ("r.fits", "r.npz", "r.hdf5"):
        drawn.save(tmp_path / name)
        found = read_realisations(tmp_path / name, size=100, rng=None)
        np.testing.assert_allclose(found.density, drawn.density, atol=1e-9)
    drawn.save(tmp_path / "w.fits", format="weights")
    weighted = read_weighted_nz(str(tmp_path / "w.fits"))
    np.testing.assert_allclose(weighted.mean_redshift, drawn.mean_redshift, atol=2e-4)
    drawn.save(tmp_path / "r.sacc")
    for name in ("r.fits", "r.npz", "r.hdf5", "r.sacc", "w.fits"):
        source = {"weight_table" if name == "w.fits" else "realisations": str(tmp_path / name)}
        with pytest.raises(LoggedError, match="already joined"):
            library.NzEnsemble(source | {"clustering": joined[1]})
    calibration.report(tmp_path / "r.html", method="correlated")
    assert "<h2>Clustering redshifts</h2>" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_a_chain_has_the_same_draws_and_stays_smooth(joined, chain_input):
    chain_input["theory"][ENSEMBLE] |= {"calibration": str(joined[0]), "method": "correlated"}
    model, errors, values = get_model(chain_input), [], []
    for amplitude in (0.6, 1.8, 1.002, 1.001, 1):
        values.append(model.loglike(POINT | {"amplitude": amplitude})[0])
        errors.append(model.provider.get_nz_ensemble().width.std(axis=0).sum())
    drawn = library.load(joined[0]).draw(300, method="correlated")
    np.testing.assert_allclose(model.provider.get_nz_ensemble().density, drawn.density, atol=0.01)
    assert errors[0] < errors[-1] < errors[1] and abs(np.diff(values[2:], 2)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("method", ["analytic", "none", "modes", "shift", "hyperrank"])
def test_every_marginalisation(joined, chain_input, method):
    sampled, found = method not in ("analytic", "none"), []
    chain_input["likelihood"][SHEAR]["marginalisation"] = "sampled" if sampled else method
    if sampled:
        chain_input["theory"]["cobaya_nzsv.NzParameters"] = {"method": method}
    for clustering in (False, joined[1]):
        chain_input["theory"][ENSEMBLE]["clustering"] = clustering
        model = get_model(chain_input)
        point = dict.fromkeys(model.parameterization.sampled_params(), 0.5) | POINT
        # Near the truth, a smaller ln det can cancel a larger χ², so a point away is tried too.
        found.append([model.loglike(point | {"amplitude": a})[0] for a in (1, 1.1)])
    assert np.isfinite(found).all() and np.abs(np.subtract(*found)).max() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("source", ["histograms", "weight_table", "realisations"])
def test_every_source(joined, chain_input, mock_folder, shear_file, tmp_path, source):
    given = {"file": str(shear_file), "n_galaxies": 6000, "area_deg2": 1.38}
    if source != "histograms":
        drawn, given = library.load(mock_folder / "plain.fits").draw(300), f"{tmp_path}/r.fits"
        drawn.save(given, format="weights" if source == "weight_table" else None)
        del chain_input["theory"]["cobaya_nzsv.SampleVariance"]
    scatter = []
    for clustering in (None, joined[1]):
        chain_input["theory"][ENSEMBLE] = {source: given, "clustering": clustering}
        model = get_model(chain_input)
        model.loglike(POINT)
        scatter.append(model.provider.get_nz_ensemble().density.std(axis=0).sum())
    assert scatter[1] < 0.8 * scatter[0]
    if source == "realisations":
        chain_input["theory"][ENSEMBLE]["n_realisations"] = 10
        with pytest.raises(LoggedError, match="30 realisations or more"):
            get_model(chain_input)
