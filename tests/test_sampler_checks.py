"""FastSampler under priors that have misled it, and its checks under faults that are put in."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.yaml import yaml_load_file

from cobaya_nzsv.sampling import checks
from cobaya_nzsv.sampling.surrogate import Surrogate
from validation import battery
from validation.grid import Summary, on_a_grid

FAST = "cobaya_nzsv.FastSampler"
SLOW = pytest.mark.slow


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(s, marks=SLOW) for s in (2, 3, 4, 5))])
def test_random_inputs_have_a_grid_s_posterior(seed):
    _, found = battery.offsets(seed, effective=600)
    assert np.all(found < battery.TOLERANCES)


@pytest.fixture
def case(shared, tmp_path, camb_once):
    info = yaml_load_file(str(shared / "cases/sampler.yaml"))
    info["likelihood"]["cobaya_nzsv.CosmicShear"]["data_file"] = f"{shared}/cases/mock_shear.fits"
    return info | {"output": f"{tmp_path}/chain"}


def check(info, ln_evidence, **right):
    products = run(info, force=True)[1].products()
    rows, weights = (products["sample"][key].to_numpy(float) for key in (list(right), "weight"))
    true = Summary(*np.transpose(list(right.values())), ln_evidence)
    assert np.all(
        Summary.of(rows, weights, products["logZ"]).offsets_from(true) < battery.TOLERANCES
    )


@SLOW
@pytest.mark.parametrize(
    ("prior", "seed", "ln_evidence", "right"),
    [
        (
            {"dist": "norm", "loc": 0, "scale": 4},
            3,
            -9.03,
            {"eta_IA": (0.11, 1.88), "S8": (0.8273, 0.0047)},
        ),
        ({"dist": "norm", "loc": 0, "scale": 3}, 2, -8.82, {"eta_IA": (0.19, 1.69)}),
    ],
)
def test_a_wide_prior_on_the_alignments_slope(case, prior, seed, ln_evidence, right):
    case["params"]["eta_IA"]["prior"], case["sampler"][FAST]["seed"] = prior, seed
    check(case, ln_evidence, **right)


@SLOW
def test_a_flat_prior_on_the_alignments_slope(case):
    case["params"]["eta_IA"]["prior"], case["sampler"][FAST]["seed"] = [-7, 7], 4
    products = run(case)[1].products()
    assert np.sqrt(products["sample"].cov()[2, 2]) == pytest.approx(2.12, rel=0.15)
    assert products["logZ"] == pytest.approx(-9.25, abs=0.3)


@SLOW
def test_hard_cuts_in_one_folder_leave_each_other_alone(case):
    def cut(arguments, condition):
        return case | {"prior": {"cut": f"lambda {arguments}: 0 if {condition} else -np.inf"}}

    del case["params"]["eta_IA"]
    model = get_model({key: case[key] for key in ("theory", "likelihood", "params")})
    uncut = on_a_grid(model, 40, at_once=1)
    whole = {"S8": (uncut.means[0], uncut.errors[0])}
    check(cut("S8", "S8 < 0.84"), uncut.ln_evidence, **whole)
    check(case, uncut.ln_evidence, **whole)
    check(cut("S8", "S8 < 0.826"), -9.14, S8=(0.8230, 0.0023))
    check(cut("S8, A_IA", "A_IA > 0.5 + 20 * (S8 - 0.825)"), -9.33, S8=(0.8263, 0.0039))
    check(case, uncut.ln_evidence, **whole)


@pytest.fixture
def blinded(monkeypatch, small):
    """Makes the first so many surrogates deny all of the posterior above a value of one column."""
    small["params"]["shear_m_4"], small["sampler"][FAST]["effective_samples"] = 0, 300
    honest, fitted, blind = Surrogate.residuals, Surrogate.fitted.__func__, []

    def blind_to(column, limit, count):
        def made(cls, *arguments, **options):
            blind.append(surrogate := fitted(cls, *arguments, **options))
            return (
                replace(surrogate, size_unit=np.float64(surrogate.size_unit))
                if len(blind) <= count
                else surrogate
            )

        def residuals(self, rows, at_centre):
            denied = isinstance(self.size_unit, np.float64) & (rows[:, column] > limit)
            return honest(self, rows, at_centre) + 3 * denied[:, None]

        monkeypatch.setattr(Surrogate, "fitted", classmethod(made))
        monkeypatch.setattr(Surrogate, "residuals", residuals)

    return blind_to


@SLOW
@pytest.mark.parametrize(("column", "limit"), [(0, 1.0), (1, 0.5)], ids=["scouts", "walkers"])
def test_mass_that_the_surrogate_denies_is_found_and_mended(small, blinded, caplog, column, limit):
    blinded(column, limit, count=2)
    with caplog.at_level(logging.INFO):
        sample = run(small)[1].products()["sample"]
    assert "the samples do not reach" in caplog.text
    above = sample[list(sample.sampled_params)[column]] > limit
    assert np.average(above, weights=sample["weight"]) == pytest.approx(0.5, abs=0.15)


@SLOW
def test_mass_that_no_mend_reaches_is_refused(small, blinded, tmp_path):
    blinded(1, 0.5, count=100)
    with pytest.raises(LoggedError, match=r"no mend helped.*mcmc"):
        run(small)
    assert not (tmp_path / "chains/a.1.txt").exists()


@SLOW
def test_weights_alone_would_not_have_seen_it(small, blinded, monkeypatch):
    blinded(1, 0.5, count=100)
    monkeypatch.setattr(checks, "OUT_OF_REACH", np.inf)
    products = run(small)[1].products()
    assert products["share_under_full_model"] > 0.95 and products["sample"]["A_IA"].max() < 0.5
