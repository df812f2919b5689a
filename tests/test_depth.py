"""Learning a catalogue's depth and cuts, against catalogues whose noise is known."""

import numpy as np
import pytest

from cobaya_nzsv.phenotypes.depth import Depth


def survey(true, noise, rng, *, logarithmic):
    """Cut at S/N 7 in the first band. In the second, what is under 1σ is not detected."""
    flux = rng.normal(true, noise)
    with np.errstate(invalid="ignore"):
        error = flux * np.log1p(noise / flux) if logarithmic else noise + 0 * flux
    undetected = flux < noise
    flux[undetected], error[undetected] = 0, np.nan
    kept = flux[:, 0] > 7 * noise[0]
    return flux[kept], error[kept], kept


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_copies_are_as_the_survey_would_see_them(seed, logarithmic):
    rng = np.random.default_rng(seed)
    noise, ratio = rng.uniform(0.3, 1, 2), rng.uniform(3, 8)
    true = rng.lognormal([1.5, 0], 0.8, (2, 40_000, 2))
    flux, error, kept = survey(true[0], noise, rng, logarithmic=logarithmic)
    depth, deep = Depth.of(flux, error), rng.normal(true[1], noise / ratio)
    deep_error = noise / ratio + 0 * deep
    assert depth.logarithmic == logarithmic
    np.testing.assert_allclose(
        depth.magnitudes_deeper(deep, deep_error), 2.5 * np.log10(ratio), 0.02
    )

    copies, _, selected = depth.observe(deep, deep_error, rng)
    assert selected.mean() == pytest.approx(kept.mean(), abs=0.012)
    assert np.mean(copies[selected, 1] == 0) == pytest.approx(np.mean(flux[:, 1] == 0), abs=0.02)
    residual = (copies - true[1])[selected, 0], flux[:, 0] - true[0][kept, 0]
    assert residual[0].std() == pytest.approx(residual[1].std(), rel=0.03)
    assert residual[0].mean() == pytest.approx(residual[1].mean(), abs=0.04 * noise[0])


def test_a_soft_cut_on_several_bands_is_found():
    rng = np.random.default_rng(1)
    sources, copies = rng.lognormal(0, 0.5, (2, 60_000, 3)) * rng.lognormal(0, 1, (2, 60_000, 1))
    own, true = (1 / (1 + (3 / each[:, 1:].sum(axis=1)) ** 5) for each in (sources, copies))
    sources = sources[rng.random(len(own)) < own]
    depth = Depth.of(sources, np.full(sources.shape, 0.01))
    assert not depth.has_sharp_limit
    assert np.abs(depth.completeness(copies) - np.minimum(true / 0.7, 1)).mean() < 0.04
