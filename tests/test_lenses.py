"""Lenses and sources from the same spectra: joint draws, stretches, their files, and 3×2pt."""

from pathlib import Path

import numpy as np
import pytest
import sacc
from astropy.io import fits
from astropy.table import Table
from cobaya import get_model
from cobaya.yaml import yaml_load_file
from scipy.stats import multivariate_normal, norm

import cobaya_nzsv
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.formats.shear import read_realisations
from cobaya_nzsv.formats.weighted_nz import read_weighted_nz
from cobaya_nzsv.lensing.parameterisations import ShiftsAndStretches
from tests.test_balancing import galaxies
from validation.real import columns_of

ROOT = Path(__file__).parents[1]
LENS_EDGES, SOURCE_EDGES = [0.5, 0.62, 0.74], [0, 0.65, 3]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    table = galaxies(rng, 6000)
    ra, dec = rng.uniform(10, 11, (2, len(table)))
    return table.assign(id=table.index, ra=ra, dec=dec, photo_z=rng.normal(table.z, 0.03))


def built(table, edges, width, **own):
    more = own.pop("more", {})
    config = {
        "catalogue": columns_of(table) | {"id": "id"} | own,
        "field": {"area_deg2": 1},
        "redshift_bins": {"min": 0, "max": 2.1, "width": width},
        "som": {"shape": [4, 4]},
        "tomography": {"column": "photo_z", "edges": edges},
        "bias": 1,
    }
    return cobaya_nzsv.build(config | more)


def pair(table, lens_table=None, **own):
    lenses = table[table.i < 24.6] if lens_table is None else lens_table
    return {
        "lens": built(lenses, LENS_EDGES, 0.02, **own),
        "source": built(table, SOURCE_EDGES, 0.07, **own),
    }


@pytest.fixture(scope="module")
def both(table):
    return pair(table)


def correlation(joint):
    return np.corrcoef(np.hstack([each.mean_redshift for each in joint.values()]).T)[:2, 2:]


def test_shared_shot_noise_is_that_of_a_bootstrap_of_the_galaxies(table, both):
    weights = np.random.default_rng(1).poisson(size=(3000, len(table)))
    lens = [(table.i < 24.6) & table.photo_z.between(*LENS_EDGES[b : b + 2]) for b in (0, 1)]
    members = np.array([*lens, *(table.photo_z.between(*SOURCE_EDGES[b : b + 2]) for b in (0, 1))])
    expected = np.corrcoef((members * table.z.to_numpy()) @ weights.T / (members @ weights.T))[
        :2, 2:
    ]
    joint = cobaya_nzsv.draw_jointly(both, 3000, method="dir")
    assert expected.max() > 0.15 and not joint.warnings
    np.testing.assert_allclose(correlation(joint), expected, atol=0.07)
    for name, calibration in both.items():
        alone = calibration.draw(3000, method="dir")
        for moment in ("mean_redshift", "width"):
            errors = (getattr(each, moment).std(axis=0) for each in (joint[name], alone))
            np.testing.assert_allclose(*errors, rtol=0.06)


@pytest.mark.parametrize("target", [None, pytest.param("lensing", marks=pytest.mark.slow)])
def test_one_calibration_twice_has_one_error(table, target):
    """All is shared but a target's own shot noise, and the outliers that may be missed."""
    more = {}
    if target:
        sources = galaxies(np.random.default_rng(2), 400_000).eval("photo_z = z")
        more[target] = {"catalogue": {"file": sources}}
    fields = [{"catalogue": columns_of(table[3000:]) | {"id": "id"}, "field": {"area_deg2": 0.2}}]
    calibration = built(table[:3000], SOURCE_EDGES, 0.07, more=more | {"more_redshifts": fields})
    joint = cobaya_nzsv.draw_jointly({"a": calibration, "b": calibration, "c": calibration}, 2000)
    budget, expected = calibration.budget(method="correlated"), 1
    if target:
        outliers = budget.mean_redshift["missed outliers"] / budget.mean_redshift["total"]
        expected = 1 - budget.shares["shot noise of the target"] - outliers[:2] ** 2
    np.testing.assert_allclose(np.diag(correlation(joint)), expected, atol=0.06 if target else 0.03)


def test_galaxies_are_found_by_position_and_strangers_are_named(table, both):
    lenses, located = table[table.i < 24.6], {"ra": "ra", "dec": "dec"}
    renamed = lenses.assign(id=lenses.id + 10**6)
    by_id = correlation(cobaya_nzsv.draw_jointly(both, 500, method="dir"))
    joint = cobaya_nzsv.draw_jointly(pair(table, renamed, **located), 500, method="dir")
    np.testing.assert_allclose(correlation(joint), by_id, atol=0.01)

    unknown = cobaya_nzsv.draw_jointly(pair(table, renamed), 500)
    assert "taken to be one" in unknown.warnings[0] and correlation(unknown).max() > 0.25
    apart = cobaya_nzsv.draw_jointly(
        pair(table, renamed.assign(dec=-lenses.dec, id=lenses.id + 10**6), **located), 500
    )
    assert "drawn apart" in apart["lens"].warnings[-1] and np.abs(correlation(apart)).max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    "error", [{"redshift_bias_error": 0.02}, {"zero_point_error": {"0": 0.15}}]
)
def test_a_common_error_moves_both(table, error, tmp_path):
    survey = {"lensing": {"catalogue": {"file": table}}, "bias": 0.01, "redshift_space": False}
    for name, calibration in pair(table, more=survey, **error).items():
        calibration.save(tmp_path / f"{name}.fits")
    files = {name: tmp_path / f"{name}.fits" for name in ("lens", "source")}
    joint = cobaya_nzsv.draw_jointly(files, 500)
    moves = []
    for each in joint.values():
        drawing = each._drawing
        counts, nz = drawing.source.counts, drawing.sampler(1)._central
        nz = RedshiftDistributions.from_counts(counts.z_edges, nz)
        realised = counts.systematics.realised(nz, 500, [drawing.seed], drawing.ties.mode_seeds)
        effect = counts.systematics.moments(counts.systematics.terms[0], nz)[0]
        assert len(counts.systematics.terms[0].labels) == len(effect)
        moves.append((realised @ nz.z, effect))
    drawn = np.cov(np.hstack([means for means, _ in moves]).T)[:2, 2:]
    expected = moves[0][1].T @ moves[1][1]
    np.testing.assert_allclose(drawn, expected, atol=0.25 * np.abs(expected).max())


def test_a_stretch_is_firecrown_s_and_cosmosis_s():
    """Both make n(z) wider by the factor, about its mean. firecrown's shift has the other sign."""
    edges = np.linspace(0, 2, 401)

    def curve(z):
        return 0.7 * norm.pdf(z, 0.6, 0.04) + 0.3 * norm.pdf(z, 0.7, 0.08)

    z = (edges[1:] + edges[:-1]) / 2
    nz, shift, stretch = RedshiftDistributions.from_counts(edges, curve(z)[None]), 0.02, 1.2
    ours = ShiftsAndStretches(nz, np.array([shift, stretch]), np.eye(2))(np.zeros(2)).density[0]
    mean, delta_z = nz.mean_redshift[0], -shift
    firecrown = curve((z - mean + delta_z) / stretch + mean) / stretch
    cosmosis = np.interp(z, stretch * (z - mean - shift) + mean + shift, curve(z - shift)) / stretch
    for theirs in (firecrown, cosmosis):
        np.testing.assert_allclose(ours, theirs, atol=0.003 * ours.max())


def test_one_file_has_both_samples(both, nzsv, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    both["lens"].save("lens.fits"), both["source"].save("b.fits")
    joint = cobaya_nzsv.draw_jointly({"lens": "lens.fits", "source": "b.fits"}, 150)
    for output in ("nz.fits", "nz.sacc"):
        printed = nzsv("draw", "lens.fits", "source=b.fits", "-n", 150, "-o", output).out
    assert "correlation of the mean z" in printed
    options = {"size": 2000, "rng": np.random.default_rng(1)}
    np.testing.assert_allclose(
        read_realisations("nz.fits", **options).density, joint["source"].density, atol=1e-9
    )
    with fits.open("nz.fits") as hdus:
        lens, prior = hdus["nz_lens_realisation_149"].data, hdus["SHIFTS_AND_STRETCHES"].data
        assert np.average(lens["Z_MID"], weights=lens["BIN2"]) == pytest.approx(
            joint["lens"].mean_redshift[149, 1], abs=1e-4
        )
        assert list(prior["KIND"][:2]) == ["shift", "stretch"] and prior["SAMPLE"][4] == "source"
        np.testing.assert_allclose(prior["COVARIANCE"], joint.covariance)

    file = sacc.Sacc.load_fits("nz.sacc")
    assert [file.tracers[n].quantity for n in ("lens_0", "source_1")] == [
        "galaxy_density",
        "galaxy_shear",
    ]
    root = np.array(file.tracer_uncertainties["nz_shift_stretch"].linear_transformation)
    np.testing.assert_allclose(root @ root.T, joint.covariance, atol=1e-12)
    with fits.open("nz.sacc") as hdus:
        linear = next(Table.read(h) for h in hdus if h.header.get("SACCNAME") == "nz_linear")
    slopes = []
    for name, tracer in file.tracers.items():
        rows = linear["linear_model"][linear["tracer"] == name]
        slopes.append(tracer.z @ rows / tracer.nz.sum())
    np.testing.assert_allclose(np.corrcoef(slopes)[:2, 2:], correlation(joint), atol=0.03)
    errors = read_realisations("nz.sacc", **options).mean_redshift.std(axis=0)
    np.testing.assert_allclose(errors, joint["source"].mean_redshift.std(axis=0), rtol=0.08)

    joint["lens"].save("w.fits", format="weights")
    np.testing.assert_allclose(read_weighted_nz("w.fits").density, joint["lens"].density, atol=2e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--method", "3sdir"], "joint draw"),
        (["--weights"], "one calibration"),
        (["--format", "qp"], "hdf5|joint"),
    ],
)
def test_refusals(mock_folder, nzsv, tmp_path, arguments, words):
    files = [f"{name}={mock_folder}/plain.fits" for name in "ab"]
    printed = nzsv("draw", *files, *arguments, "-o", tmp_path / "nz.fits", status=2).err
    assert any(word in printed for word in words.split("|"))


def test_coarse_redshift_bins_are_named(table, both):
    coarse = {"lens": built(table, LENS_EDGES, 0.07), "source": both["source"]}
    assert "do not resolve" in cobaya_nzsv.draw_jointly(coarse, 10).warnings[0]


@pytest.mark.slow
def test_the_example_is_cobaya_s_likelihood(shared, tmp_path, camb_once):
    from validation.lenses import des_chi2

    own, ours = des_chi2(tmp_path)
    assert own.min() < 600 and np.ptp(own) > 5
    np.testing.assert_allclose(ours, own, atol=0.2)


@pytest.mark.slow
def test_the_3x2pt_input_has_the_joint_prior(shared, table, tmp_path, monkeypatch, camb_once):
    from validation.lenses import des_y1_data, example_class

    monkeypatch.chdir(tmp_path)
    built(table[table.i < 24.6], [0.3, 0.45, 0.6, 0.75, 0.9, 1.05], 0.02).save("lens.fits")
    built(table, [0, 0.55, 0.8, 1.05, 3], 0.05).save("source.fits")
    info = yaml_load_file(str(ROOT / "yaml/des_3x2pt.yaml"))
    del info["likelihood"]["des_likelihood.Joint"], info["output"], info["sampler"]
    info["likelihood"]["des"] = des_y1_data(tmp_path) | {"external": example_class()}
    model, rng = get_model(info), np.random.default_rng(1)
    point = dict(zip(model.parameterization.sampled_params(), model.prior.reference(), strict=True))
    ours = [name for name in point if "_nz_" in name]
    assert len(ours) == 14 and not any("Dz" in name for name in point)
    point |= dict(zip(ours, rng.normal(0, 0.5, 14), strict=True))
    found = model.loglikes(point, as_dict=True)[0]

    def moments(product):
        lens, source = (model.provider.get_result(f"{s}_{product}") for s in ("lens", "source"))
        return np.concatenate([lens.mean_redshift, lens.width, source.mean_redshift], axis=-1)

    drawn = moments("nz_ensemble")
    scaled = (moments("source_nz") - drawn.mean(axis=0)) / drawn.std(axis=0)
    matrix = np.corrcoef(drawn.T)
    each = [
        multivariate_normal.logpdf(scaled[r], cov=matrix[r, r])
        for r in (slice(None), slice(10), slice(10, None))
    ]
    assert np.isfinite(found["des"]) and matrix[:10, 10:].max() > 0.3
    assert found["cobaya_nzsv.SharedField"] == pytest.approx(each[0] - each[1] - each[2], abs=0.3)
