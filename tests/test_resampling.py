from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from cobaya_nzsv import InputError, draw_fractions
from cobaya_nzsv.resampling.counts import Counts, DeepCounts, RedshiftCounts
from cobaya_nzsv.resampling.coverage import coverage, lognormal_patches
from cobaya_nzsv.resampling.diagnostics import cautions
from cobaya_nzsv.resampling.gamma import ln_gamma_quantiles
from cobaya_nzsv.resampling.sampler import FORMS, METHODS, Sampler, catalogue_nz

TABLE = np.array([[300.0, 120, 0, 4], [200, 500, 30, 0], [0, 90, 400, 150], [1, 0, 160, 350]])
LABELS = np.array([0, 0, 1, 1])
VARIANCE = np.diag([0.02, 0.01, 0.008, 0.005]) + 0.002
SIZE = 40_000


def draw(method, variance=VARIANCE, table=TABLE, labels=LABELS, size=SIZE):
    return draw_fractions(
        table, labels, variance, method=method, size=size, rng=np.random.default_rng(1)
    )


def counts_of(*sources, **options):
    membership = np.array([[1.0, 1, 0, 0], [0, 0.5, 1, 1]])
    sources = sources or (RedshiftCounts.from_table(TABLE),)
    return Counts(np.linspace(0, 2, 5), sources, LABELS, membership, **options)


def beta_variance(mean, concentration):
    return mean * (1 - mean) / (concentration + 1)


def assert_moments(samples, mean, variance):
    """Within five standard errors."""
    assert np.all(np.abs(samples.mean(axis=0) - mean) <= 5 * np.sqrt(variance / len(samples)))
    squares = (samples - mean) ** 2
    assert np.all(
        np.abs(squares.mean(axis=0) - variance) <= 5 * squares.std(axis=0) / len(samples) ** 0.5
    )


def test_gamma_quantiles():
    shape, deviates = np.geomspace(0.02, 1e9, 60), np.linspace(-4.5, 4.5, 77)
    exact = np.log(stats.gamma.ppf(special.ndtr(deviates), shape[:, None]))
    found = ln_gamma_quantiles(shape, np.tile(deviates, (60, 1)))
    assert np.all(np.abs(found - exact) < 2e-3 * np.sqrt(special.polygamma(1, shape))[:, None])


@pytest.mark.parametrize("method", ["dir", "3sdir", "correlated", "bootstrap"])
def test_without_sample_variance_all_are_shot_noise(method):
    mean, total = TABLE / TABLE.sum(), TABLE.sum() - (method == "bootstrap")
    assert_moments(draw(method, 0 * VARIANCE), mean, beta_variance(mean, total))


def test_three_steps_have_their_closed_forms():
    fractions, by_z = draw("3sdir"), TABLE.sum(axis=1)
    inflation = 1 + by_z * np.diag(VARIANCE)
    by_super = np.column_stack([TABLE[:, :2].sum(axis=1), TABLE[:, 2:].sum(axis=1)])
    first, second = by_super.sum(axis=0) / TABLE.sum(), by_super / by_super.sum(axis=0)
    overall = TABLE.sum() / np.average(inflation, weights=by_z)
    first_moments = (overall * np.outer(first, first) + np.diag(first)) / (overall + 1)
    second_variance = beta_variance(second, by_super.sum(axis=0) / (inflation @ second))
    redshift = np.einsum("za,ab,zb->z", second, first_moments, second) + second_variance @ np.diag(
        first_moments
    )
    third = TABLE / by_z[:, None]
    squares = redshift[:, None] * (beta_variance(third, by_z[:, None]) + third**2)
    assert_moments(fractions, TABLE / TABLE.sum(), squares - (TABLE / TABLE.sum()) ** 2)


def test_correlated_keeps_the_whole_covariance():
    ln_f = np.log(draw("correlated").sum(axis=2))
    contrast = np.eye(4)[1:] - np.eye(4)[0]
    expected = np.log1p(VARIANCE) + np.diag(special.polygamma(1, TABLE.sum(axis=1)))
    np.testing.assert_allclose(
        np.cov(contrast @ ln_f.T), contrast @ expected @ contrast.T, rtol=0.04
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1, 1e-9])
def test_fractions_are_fractions(method, scale):
    fractions = draw(method, 1e4 * VARIANCE, scale * TABLE, size=200)
    np.testing.assert_allclose(fractions.sum(axis=(1, 2)), 1)
    assert np.all(fractions >= 0) and not fractions[:, TABLE == 0].any()


def test_sparse_route():
    rng = np.random.default_rng(1)
    sparse = draw_fractions(TABLE, LABELS, VARIANCE, method="3sdir", size=5, rng=rng, sparse=True)
    np.testing.assert_array_equal(sparse, draw("3sdir", size=5)[:, TABLE > 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"table": -TABLE}, "counts"), ({"table": 0 * TABLE}, "counts"), ({"labels": [0]}, "labels"),
     ({"variance": np.ones(4)}, "matrix"), ({"variance": -VARIANCE}, "semi-definite"),
     ({"size": 0}, "realisations"), ({"size": 10**9}, "realisations")],
)  # fmt: skip
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        draw("3sdir", **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("deep", [None, DeepCounts(*[np.array([900.0, 4000, 2000, 800])] * 2, 2)])
def test_nz_is_the_sum_of_the_same_fractions(method, form, deep):
    sources = RedshiftCounts.from_table(TABLE), RedshiftCounts.from_table(TABLE.T[:, :3], field=1)
    counts, covariances = counts_of(*sources, deep=deep), [VARIANCE] * (3 if deep else 2)
    sampler = Sampler(counts, method=method, size=20, seed=3, form=form)
    ((_, fractions),) = sampler.fractions(covariances)
    z_bin, cell = (
        np.concatenate([getattr(s, name) for s in sources]) for name in ("z_bin", "cell")
    )
    expected = np.einsum("er,be,ez->rbz", fractions, counts.membership[:, cell], np.eye(4)[z_bin])
    found = sampler.nz(covariances).fractions
    np.testing.assert_allclose(found, expected / expected.sum(axis=2, keepdims=True), rtol=1e-5)
    fewer = Sampler(counts, method=method, size=7, seed=3, form=form).nz(covariances).fractions
    np.testing.assert_allclose(fewer, found[:7], rtol=1e-9)


@pytest.mark.parametrize("method", ["3sdir", "correlated"])
def test_realisations_move_smoothly(method):
    sampler = Sampler(counts_of(), method=method, size=50, seed=1)
    path = np.array([sampler.nz([s * VARIANCE]).mean_redshift for s in np.geomspace(0.5, 2, 60)])
    assert np.abs(np.diff(path, 2, axis=0)).max() < 0.03 * np.abs(np.diff(path, axis=0)).max()


@pytest.mark.parametrize("method", ["dir", "3sdir", "correlated"])
def test_shot_noise_follows_the_effective_number(method):
    rng = np.random.default_rng(1)
    z_bin, weight = rng.integers(4, size=4000), rng.lognormal(0, 0.8, 4000)
    source = RedshiftCounts.from_galaxies(z_bin, z_bin, weight, confidence=0.5)
    counts = replace(counts_of(source), membership=np.ones((1, 4)))
    drawn = Sampler(counts, method=method, size=SIZE, seed=1).nz([0 * VARIANCE]).mean_redshift
    z = 0.25 + 0.5 * z_bin
    expected = (
        np.sqrt(np.sum(weight**2 * (z - np.average(z, weights=weight)) ** 2) / 0.5) / weight.sum()
    )
    assert drawn.std() == pytest.approx(expected, rel=0.03)


def test_sources_in_one_field_do_not_average_their_structure_away():
    def scatter(*fields):
        sources = [RedshiftCounts.from_table(100 * TABLE, field=field) for field in fields]
        sampler = Sampler(counts_of(*sources), method="correlated", size=10_000, seed=1)
        return sampler.nz([VARIANCE] * len(fields)).mean_redshift.std(axis=0)

    np.testing.assert_allclose(scatter(0, 0), scatter(0), rtol=0.04)
    np.testing.assert_allclose(scatter(0, 1), scatter(0) / np.sqrt(2), rtol=0.04)


def test_deep_sample_sets_the_abundances():
    deep = np.array([9e5, 1e5, 2e5, 8e5])
    counts = counts_of(deep=DeepCounts(deep, deep))
    expected = counts.membership @ (TABLE / TABLE.sum(axis=0) * deep).T
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(catalogue_nz(counts).fractions, expected)
    drawn = Sampler(counts, method="3sdir", size=4000, seed=1).nz([0 * VARIANCE] * 2)
    np.testing.assert_allclose(drawn.average().fractions, expected, atol=0.002)
    drawn = Sampler(counts, method="dir", size=4000, seed=1, form="paper").nz()
    np.testing.assert_allclose(
        drawn.average().fractions, catalogue_nz(counts, "paper").fractions, atol=0.002
    )


def test_minimum_variance_narrows_its_superphenotype():
    def scatter(flags):
        counts = counts_of(minimum_variance=np.array(flags))
        return (
            Sampler(counts, method="3sdir", size=2000, seed=1)
            .nz([VARIANCE])
            .mean_redshift.std(axis=0)
        )

    assert scatter([True, False])[0] < 0.8 * scatter([False, False])[0]


@pytest.mark.parametrize("form", FORMS)
def test_coverage(form):
    deep = 5 * TABLE.sum(axis=0)
    counts, rng = counts_of(deep=DeepCounts(deep, deep)), np.random.default_rng(1)
    covariances = [2 * VARIANCE, VARIANCE]
    patches = lognormal_patches(counts, covariances, 400, rng)
    results = coverage(
        counts, covariances, patches, ["dir", "correlated"], draws=100, rng=rng, form=form
    )
    np.testing.assert_allclose(results["correlated"].mean_pulls.std(axis=0), 1, atol=0.12)
    assert results["dir"].mean_pulls[:, -1].std() > 3


def test_cautions():
    sampler = Sampler(counts_of(), method="3sdir", size=1, seed=1)
    assert not cautions(sampler, [np.diag(np.diag(VARIANCE))])
    anticorrelated = 0.01 * np.outer([1, 1, -1, -1], [1, 1, -1, -1])
    assert "'correlated'" in cautions(sampler, [anticorrelated])[0]
    sparse = counts_of(RedshiftCounts.from_table(TABLE / 300), deep=DeepCounts(*[np.ones(4)] * 2))
    assert "few redshifts" in cautions(Sampler(sparse, method="dir", size=1, seed=1), [])[-1]
