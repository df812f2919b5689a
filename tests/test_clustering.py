"""The model of clustering redshifts against pyccl, and the update against brute force and truth."""

import re
from dataclasses import replace

import numpy as np
import pyccl
import pytest
from scipy import stats

from cobaya_nzsv.clustering import jackknife
from cobaya_nzsv.clustering.measurements import Clustering, Reference
from cobaya_nzsv.clustering.response import magnification, matter_factor, slice_means
from cobaya_nzsv.clustering.update import Update
from cobaya_nzsv.core.distributions import RedshiftDistributions
from validation import clustering as study
from validation.shear import ccl_cosmology

EDGES = np.linspace(0, 2.5, 51)
Z = (EDGES[1:] + EDGES[:-1]) / 2
SLICES = np.array([EDGES[:-1], EDGES[1:]])


def gaussian(mean, width=0.15):
    return stats.norm.pdf(Z, np.asarray(mean)[..., None], width)


def ensemble_of(density):
    return RedshiftDistributions.from_counts(EDGES, density[:, None])


def points(values, error=0.1, **options):
    """A corrected reference for each row of values, with no evolution of the bias."""
    values = np.atleast_2d(values)
    references = tuple(Reference(f"r{i}", None) for i in range(len(values)))
    numbers, slices = np.repeat(np.arange(len(values)), len(Z)), np.tile(SLICES, len(values))
    covariance = error**2 * np.eye(values.size)
    options = {"bias_evolution": (0, 0)} | options
    return Clustering(
        references, numbers, 0 * numbers, slices, values.ravel(), covariance, **options
    )


def lognormal(size, seed, around=0.8):
    return ensemble_of(gaussian(around) * np.random.default_rng(seed).lognormal(0, 0.2, (size, 50)))


def updated(clustering, size=2000):
    update = Update.fitted(clustering, lognormal(3000, 1))
    return update, update.held(size, 1)(lognormal(size, 2))


@pytest.mark.slow
def test_the_response_is_pyccl_s(planck):
    """The pair counts of a slice with the sources, over the root of its own, with magnification."""
    cosmology, z = ccl_cosmology({}), np.linspace(0.01, 2, 800)
    source = stats.norm.pdf(z, 0.8, 0.15)
    nz, ell = ensemble_of(gaussian([0.8])).average(), np.geomspace(1, 6e4, 400)

    def tracer(density, bias=1.0, lensed=False):
        options = {"mag_bias": (z, 0.6 + 0 * z)} if lensed else {}  # 5s − 2 = 1
        return pyccl.NumberCountsTracer(
            cosmology, dndz=(z, density), bias=(z, bias + 0 * z), has_rsd=False, **options
        )

    def in_ring(first, second, at):
        radii = np.sqrt(np.linspace(1.5**2, 5**2, 61)[1::2])
        theta = np.degrees(radii / cosmology.comoving_radial_distance(1 / (1 + at)))
        spectrum = pyccl.angular_cl(
            cosmology, first, second, ell, limber_integration_method="qag_quad"
        )
        return pyccl.correlation(cosmology, ell=ell, C_ell=spectrum, theta=theta).mean()

    found, ours = [], []
    for at, kind in ((0.7, "direct"), (0.9, "direct"), (0.3, "behind"), (1.5, "in front")):
        shape = stats.norm.pdf(z, at, 0.025)  # its ∫ n² is that of a slice 0.0886 wide
        slices, own = at + np.array([[-0.0443], [0.0443]]), tracer(shape)
        reference = tracer(shape, 0, True) if kind == "in front" else own
        sources = tracer(source, 0, True) if kind == "behind" else tracer(source)
        found.append(in_ring(reference, sources, at) / np.sqrt(in_ring(own, own, at)) / 0.0886)
        behind, in_front = magnification(planck, nz, np.array([at]), (1.5, 5))
        seen = {"direct": slice_means(EDGES, slices) @ nz.density[0], "behind": behind}
        factor = matter_factor(planck, slices, (1.5, 5)) * planck.growth_at([at])
        ours.append((factor * seen.get(kind, in_front)).item())
    np.testing.assert_allclose(ours, found, rtol=0.03)


def test_the_posterior_of_a_shift_is_that_of_brute_force():
    rng, shifts = np.random.default_rng(3), np.linspace(-0.1, 0.1, 401)
    values = 3 * gaussian(0.83) + rng.normal(0, 0.9, 50)
    prior = ensemble_of(gaussian(rng.normal(0.8, 0.02, 4000)))
    means = Update.fitted(points(values, 0.9), prior).of_its_own(prior, 1).mean_redshift
    templates = gaussian(0.8 + shifts) / 0.9
    chi2 = -((templates @ values / 0.9) ** 2) / (templates**2).sum(axis=1) + (shifts / 0.02) ** 2
    weights = np.exp((chi2.min() - chi2) / 2)
    mean = np.average(shifts, weights=weights)
    error = np.sqrt(np.average((shifts - mean) ** 2, weights=weights))
    assert means.mean() - 0.8 == pytest.approx(mean, abs=0.2 * error)
    assert means.std() == pytest.approx(error, rel=0.1) and error < 0.01


def test_few_realisations_from_a_file_keep_an_honest_scatter():
    """With their own gain, 40 would fit 50 points exactly, and have almost no scatter left."""
    clustering, few = points(gaussian(0.8)), lognormal(40, 5)
    own = Update.fitted(clustering, few).of_its_own(few, 1).density.std(axis=0)
    assert own.sum() > updated(clustering)[1].density.std(axis=0).sum()


@pytest.mark.parametrize(
    ("factor", "offset", "freed"),
    [(1, 0, ()), (3, 0, ("own amplitude",)), (1, -0.4, ("has an offset",))],
)
def test_an_amplitude_or_an_offset_is_freed_where_it_is_called_for(factor, offset, freed):
    truth = gaussian(0.81, 0.14)
    update, drawn = updated(points([truth, factor * truth + offset], 0.05))
    assert len(update.freed) == len(freed) and all(map(str.endswith, update.freed, freed))
    alone = updated(points([truth, truth], 0.05))[1].mean_redshift
    assert drawn.mean_redshift.mean() == pytest.approx(alone.mean(), abs=0.2 * alone.std())
    assert not update.cautions()


def test_a_bump_is_named_and_missing_takes_it_in():
    truth = 0.94 * gaussian(0.8) + 0.06 * gaussian(1.9, 0.05)
    update, drawn = updated(points(truth))
    (caution,) = update.cautions()
    z, percent = re.search(r"bin 1 at z = (\S+), .* about (\d)%.*'missing: 0.1'", caution).groups()
    assert abs(float(z) - 1.9) < 0.03 and abs(int(percent) - 6) <= 1
    assert drawn.fractions[:, 0, Z > 1.6].sum(axis=1).mean() < 1e-4
    update, drawn = updated(points(truth, missing=0.1))
    share = drawn.fractions[:, 0, Z > 1.6].sum(axis=1)
    assert abs(share.mean() - 0.06) < share.std() < 0.02 and not update.cautions()
    assert drawn.density.min() >= 0 and np.allclose(drawn.fractions.sum(axis=2), 1)


def test_points_that_disagree_or_have_no_signal_are_warned_of():
    assert "disagree" in " ".join(updated(points(gaussian(1.0, 0.08), 0.05), 10)[0].cautions())
    assert "no significant signal" in " ".join(updated(points(0 * Z), 10)[0].cautions())


def test_a_looser_prior_on_the_bias_loosens_the_mean():
    tight = points(gaussian(0.8), 0.02)
    errors = [
        updated(each)[1].mean_redshift.std()
        for each in (tight, replace(tight, bias_evolution=(0, 1)))
    ]
    assert 1.3 * errors[0] < errors[1] < lognormal(2000, 2).mean_redshift.std()


def test_a_singular_jackknife_keeps_what_is_real():
    rng, slices = np.random.default_rng(1), np.tile(SLICES, 2)
    shared = rng.standard_normal((50, 30))
    samples = np.vstack([shared, 0.8 * shared + 0.6 * rng.standard_normal((50, 30))])
    scaled = jackknife.from_samples(samples, slices)
    assert np.linalg.eigvalsh(scaled)[0] > 0.02
    assert np.diag(scaled, 50).mean() / scaled[0, 0] == pytest.approx(0.8, abs=0.05)
    assert np.abs(np.diag(scaled, 1)).max() < 0.02


@pytest.mark.slow
def test_synthetic_builds_have_fair_pulls(tmp_path):
    found = [study.trial(seed, bias, tmp_path) for seed, bias in enumerate(study.BIASES)]
    assert 0.6 < np.sqrt(np.mean(np.square([each["pulls"] for each in found]))) < 1.5


def test_hsc_s_photometric_nz_moves_to_the_published_means(shared):
    means = study.hsc_ensemble().mean_redshift
    errors = np.hypot(means.std(axis=0), study.HSC_ERRORS)
    assert np.all(np.abs(means.mean(axis=0) - study.HSC_MEANS) < 1.5 * errors)
