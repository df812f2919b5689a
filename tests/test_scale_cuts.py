"""``--scale-cuts``, which also brings COSEBIs and band powers to the chain and the budget."""

from pathlib import Path

import numpy as np
import pyccl
import pytest
import yaml
from cobaya import get_model
from cobaya.yaml import yaml_load_file
from scipy.interpolate import CubicSpline
from scipy.special import j0

import cobaya_nzsv
from cobaya_nzsv.cosmology.boltzmann import PLANCK_2018
from cobaya_nzsv.formats.shear import read_scale_cuts, read_shear
from cobaya_nzsv.lensing.s8_error import PRIORS
from validation.shear import ccl_cosmology

SHEAR = "cobaya_nzsv.CosmicShear"
LEGACY = {"theta": [2, 300], "modes": 6}
BANDS = {"theta": [0.5, 300], "ell": [100, 1500], "apodisation": 0.5}
CUTS = {"xi_plus": {"default": [4, None], "1-2": False}, "xi_minus": False}
#: The data file, its tomographic bins, CosmicShear's options, and the points that they keep.
CASES = {
    "cosebis": ("kids_legacy_cosebis", 6, {"cosebis": LEGACY}, 21 * 6),
    "cut band powers": (
        "kids1000_bandpowers", 5,
        {"bandpowers": BANDS, "scale_cuts": {"bandpowers": [100, 1100]}}, 15 * 7,
    ),
    "cosebis beside xi": ("des_y3_xipm", 5, {"cosebis": {"theta": [2, 300], "modes": 5}}, 15 * 5),
    "cut xi": ("des_y3_xipm", 4, {"scale_cuts": CUTS}, 9 * 18),
}  # fmt: skip


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def calibrations(mock_folder, tmp_path_factory):
    """The mock's calibration, by its number of tomographic bins."""
    folder, files = tmp_path_factory.mktemp("bins"), {4: mock_folder / "plain.fits"}
    settings = yaml.safe_load((mock_folder / "plain.yaml").read_text())
    settings["catalogue"]["file"] = str(mock_folder / "mock.fits")
    for n_bins in (5, 6):
        files[n_bins] = folder / f"{n_bins}.fits"
        cobaya_nzsv.build(settings | {"tomography": {"bins": n_bins}}).save(files[n_bins])
    return files


def written(options):
    Path("cuts.yaml").write_text(yaml.safe_dump(options))
    return "cuts.yaml"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (CUTS, {"scale_cuts": CUTS}),
        ({"scale_cuts": CUTS}, {"scale_cuts": CUTS}),
        ({"cosebis": LEGACY}, {"cosebis": LEGACY, "scale_cuts": {}}),
        ({"cosebis": {"1-1": [1, 3]}}, {"scale_cuts": {"cosebis": {"1-1": [1, 3]}}}),
    ],
)
def test_cuts_are_told_from_ranges(given, expected):
    assert read_scale_cuts(given) == read_scale_cuts(written(given)) == expected


def test_a_misspelt_key_is_named(caplog):
    assert read_scale_cuts({"scale_cuts": CUTS, "cosebi": LEGACY}) == {"scale_cuts": CUTS}
    assert "left aside cosebi." in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_written_chain_is_the_one_written_by_hand(case, nzsv, shared, calibrations):
    name, n_bins, options, n_points = CASES[case]
    data_file = str(shared / f"data/{name}.fits")
    nzsv("chain", calibrations[n_bins], data_file, "--quick", "--scale-cuts", written(options))
    ensemble = {"calibration": str(calibrations[n_bins]), "method": "correlated"}
    shear = {"bin_average": True, "full_sky": True, "marginalisation": "analytic"}
    cosmology = {name: PLANCK_2018[name] for name in ("H0", "ombh2", "omch2", "ns", "tau", "mnu")}
    by_hand = {
        "theory": {
            "camb": {"extra_args": {"halofit_version": "takahashi"}},
            "cobaya_nzsv.SampleVariance": None,
            "cobaya_nzsv.NzEnsemble": ensemble,
        },
        "likelihood": {SHEAR: {"data_file": data_file, **shear, **options}},
        "params": cosmology | {"A_IA": 0.4},
    }
    model = get_model(yaml_load_file("chain.yaml"))
    ln_likelihoods, derived = model.loglikes({"S8": 0.78, "A_IA": 0.4}, as_dict=True)
    assert len(model.likelihood[SHEAR].data.values) == n_points
    by_hand["params"]["sigma8"] = derived["sigma8"]
    assert ln_likelihoods[SHEAR] == pytest.approx(get_model(by_hand).loglike({})[0], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("kids_legacy_cosebis", None, "'cosebis: {theta: [min, max]}'"),
        ("kids1000_bandpowers", None, "name it with --scale-cuts"),
        ("kids_legacy_cosebis", {"cosebis": [2, 300]}, "'cosebis: {theta: [min, max]}'"),
        ("des_y3_xipm", {"cosebis": {"modes": 5}}, "cuts.yaml: cosebis: 'theta' is missing"),
        ("des_y3_xipm", {"cosebis": LEGACY, "bandpowers": BANDS}, "cannot both be set"),
    ],
)
def test_the_range_is_never_guessed(name, options, message, nzsv, shared, calibrations):
    data_file, calibration = shared / f"data/{name}.fits", calibrations[6]
    cuts = ["--scale-cuts", written(options)] if options else []
    for command in (
        ["chain", calibration, data_file],
        ["modes", data_file, calibration],
        ["draw", calibration, "-n", 2, "--data", data_file, "-o", "drawn.npz"],
    ):
        assert message in nzsv(*command, *cuts, status=2).err
    assert {path.name for path in Path().iterdir()} <= {"cuts.yaml"}


def test_the_cuts_are_not_overwritten(nzsv, calibrations, shear_file):
    cuts = ["--scale-cuts", written(CUTS), "-o", "cuts.yaml", "--force"]
    assert "also an input" in nzsv("chain", calibrations[4], shear_file, *cuts, status=2).err


@pytest.mark.slow
def test_commands_take_band_powers(nzsv, shared, calibrations):
    data_file, calibration = shared / "data/kids1000_bandpowers.fits", calibrations[5]
    cuts = ["--scale-cuts", written({"bandpowers": BANDS})]
    budget = cobaya_nzsv.load(calibration).budget(data_file, scale_cuts={"bandpowers": BANDS})
    drawn = nzsv("draw", calibration, "--data", data_file, *cuts, "-o", "drawn.npz")
    assert "shear data" in repr(budget) and repr(budget) in drawn.out
    nzsv("report", calibration, "--data", data_file, *cuts, "-o", "report.html")
    assert "shear data" in Path("report.html").read_text()
    assert "n_parameters" in nzsv("modes", data_file, calibration, *cuts, "-n", 100).out


def ccl_cosebis(data):
    """E_n = ∫ dℓ ℓ C_ℓ W_n(ℓ)/2π, as a function of pyccl's cosmology, n(z) and A_IA."""
    angles, _, modes = data.filter.polynomials(int(data.scale.max()))
    radians, ell = angles * np.pi / 10_800, np.arange(2.5, 12_000)
    fine = np.geomspace(radians[0], radians[-1], 5000)
    weights = [np.interp(fine, radians, mode) * fine * np.gradient(fine) for mode in modes]
    windows = np.hstack([weights @ j0(np.outer(fine, part)) for part in np.array_split(ell, 20)])
    knots = np.geomspace(2, 12_000, 30)

    def predicted(cosmology, z, density, amplitude):
        alignment = (z, np.full(len(z), amplitude))
        tracers = [
            pyccl.WeakLensingTracer(cosmology, dndz=(z, n), ia_bias=alignment) for n in density
        ]
        values = np.empty(len(data.values))
        for i, j in np.unique(data.bins, axis=0):
            spectrum = pyccl.angular_cl(cosmology, tracers[i], tracers[j], knots)
            smooth = CubicSpline(np.log(knots), knots * spectrum)
            cosebis = windows @ smooth(np.log(ell)) / (2 * np.pi)
            rows = (data.bins == [i, j]).all(axis=1)
            values[rows] = cosebis[data.scale[rows].astype(int) - 1]
        return values

    return predicted


@pytest.mark.slow
def test_the_budget_of_cosebis_is_that_of_a_fisher_matrix_from_pyccl(shared, calibrations):
    data_file, step = shared / "data/kids_legacy_cosebis.fits", 0.02
    drawn = cobaya_nzsv.load(calibrations[6]).draw(method="correlated")
    budget = drawn.budget(data_file, scale_cuts={"cosebis": LEGACY})
    data = read_shear(data_file, cosebis=LEGACY)
    predicted, z, mean = ccl_cosebis(data), drawn.z, drawn.density.mean(axis=0)

    def s8(cosmology):
        return cosmology.sigma8() * (cosmology["Omega_m"] / 0.3) ** 0.5

    planck = ccl_cosmology({}, precise=False)
    stepped = [ccl_cosmology({p: PLANCK_2018[p] * np.exp(step)}, precise=False) for p in PRIORS]
    moved = [predicted(cosmology, z, mean, 0.5) for cosmology in stepped]
    moved.append(predicted(planck, z, mean, 0.5 + step))
    # The n(z) enter as more parameters: the 30 leading components of the cumulative distributions.
    deviations = (drawn.density - mean) / len(drawn) ** 0.5
    components = np.linalg.svd(deviations.cumsum(axis=2).reshape(len(drawn), -1), False)[0][:, :30]
    for shape in np.tensordot(components.T, deviations, 1):
        moved.append(predicted(planck, z, mean + step * shape, 0.5))
    slopes = (np.array(moved) - predicted(planck, z, mean, 0.5)) / step
    priors = np.array([*PRIORS.values(), np.inf, *np.ones(30)])
    fisher = slopes @ np.linalg.solve(data.covariance, slopes.T) + np.diag(priors**-2.0)
    s8_slopes = np.pad([(s8(cosmology) - s8(planck)) / step for cosmology in stepped], (0, 31))
    error = (s8_slopes @ np.linalg.solve(fisher, s8_slopes)) ** 0.5
    without_nz = (s8_slopes[:4] @ np.linalg.solve(fisher[:4, :4], s8_slopes[:4])) ** 0.5
    assert budget.s8["total"] == pytest.approx(error, rel=0.01)
    assert error > 1.1 * without_nz
