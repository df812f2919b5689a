"""The regression on colours, and entropy balancing."""

import numpy as np
import pytest
from scipy.optimize import minimize

from cobaya_nzsv.phenotypes import regression
from cobaya_nzsv.phenotypes.colour_space import ColourSpace
from cobaya_nzsv.phenotypes.entropy_balance import EntropyBalance
from cobaya_nzsv.phenotypes.regression import Regression, SmoothFunctions


@pytest.fixture
def problem(monkeypatch):
    """In several pieces, and with one ridge, so that every fit has the same."""
    monkeypatch.setattr(regression, "_PIECE", 25)
    monkeypatch.setattr(regression, "_RIDGES", np.array([0.3]))
    rng = np.random.default_rng(1)
    points = rng.normal(size=(60, 3))
    y = np.sin(points[:, 0]) + rng.normal(0, 0.1, 60)
    return SmoothFunctions.around(points[:20]), points, y, rng.uniform(0.3, 1, 60)


def test_a_left_out_prediction_is_that_of_a_fit_without_the_galaxy(problem):
    functions, points, y, weight = problem
    design = np.column_stack([np.ones(60), functions(points)])
    penalty = np.diag([0] + [0.3] * (design.shape[1] - 1))
    for i in (0, 30, 59):
        weighted = design.T * weight * (np.arange(60) != i)
        slopes = np.linalg.solve(weighted @ design + penalty, weighted @ y)
        assert Regression.fit(*problem).left_out[i] == pytest.approx(design[i] @ slopes, abs=1e-5)


def test_a_copy_is_predicted_without_its_owner(problem):
    functions, points, y, weight = problem
    owner = np.array([7, 7, 31])
    copies = points[owner] + [[0.3], [-0.2], [0.1]]
    found = Regression.fit(*problem).left_out_at(copies, owner).values[60:]
    for copy, i, value in zip(copies, owner, found, strict=True):
        without = Regression.fit(functions, *(np.delete(a, i, 0) for a in (points, y, weight)))
        assert value == pytest.approx(without.predict(copy[None], np.empty((0, 1)))[0], abs=1e-5)


@pytest.mark.parametrize("n_copies", [0, 40])
def test_sensitivity_is_the_derivative(problem, n_copies):
    functions, points, y, weight = problem
    target, shares = points[:10] + 0.5, np.full((1, 10), 0.1)
    rng = np.random.default_rng(1)
    owner, own = rng.integers(60, size=n_copies), rng.dirichlet(np.ones(60 + n_copies), 1)
    copies = points[owner] + rng.normal(0, 0.3, (n_copies, 3))

    def difference(values):
        fit = Regression.fit(functions, points, values, weight)
        left_out = fit.left_out_at(copies, owner).values
        return fit.predict(target, shares)[0].mean() - own[0] @ left_out

    fit = Regression.fit(*problem)
    expected = [difference(y + step) - difference(y) for step in np.eye(60)]
    found = fit.left_out_at(copies, owner).sensitivity(fit.predict(target, shares)[1], own)[0]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_ridge_follows_the_noise():
    rng = np.random.default_rng(1)
    points, new = rng.normal(size=(2, 1000, 3))
    functions, no_sums = SmoothFunctions.around(points), np.empty((0, 1000))
    for signal, noise, most in ((1, 0.02, 0.06), (0, 1, 0.12)):
        y = signal * np.sin(points[:, 0]) + rng.normal(0, noise, 1000)
        predicted = Regression.fit(functions, points, y, np.ones(1000)).predict(new, no_sums)[0]
        assert np.std(predicted - signal * np.sin(new[:, 0])) < most


def test_balanced_weights_are_the_nearest_in_entropy():
    rng = np.random.default_rng(1)
    traits, start = rng.normal(0.4, 1, (12, 2)), rng.uniform(1, 2, 12)
    matched = {"type": "eq", "fun": lambda w: [w.sum() - 1, *(w @ traits)]}
    options = {"bounds": [(1e-9, 1)] * 12, "constraints": matched, "tol": 1e-14}
    expected = minimize(lambda w: w @ np.log(w / start), np.full(12, 1 / 12), **options).x
    found = EntropyBalance.solve(start, traits, np.full(2, 1e-10)).weight
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_slopes_are_how_a_mean_follows_the_target():
    rng = np.random.default_rng(1)
    traits, values, stiffness = (
        rng.normal(0.4, 1, (50, 2)),
        rng.normal(size=50),
        np.array([0.01, 1]),
    )

    def mean(move):
        return EntropyBalance.solve(np.ones(50), traits - move, stiffness).weight @ values

    expected = [(mean(step) - mean(-step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    found = EntropyBalance.solve(np.ones(50), traits, stiffness).slopes(values[None])[0]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_target_out_of_reach_takes_the_nearest_galaxies():
    traits = np.linspace(1, 3, 30)[:, None]
    weight = EntropyBalance.solve(np.ones(30), traits, np.array([1e-4])).weight
    assert weight[0] == pytest.approx(1) and weight.min() >= 0


def test_the_magnitude_is_not_that_of_a_band_with_few_detections():
    magnitudes = np.random.default_rng(1).normal([4, 0, 0], [1, 0.8, 1], (500, 3))
    assert ColourSpace.of(10 ** (-0.4 * magnitudes), np.full((500, 3), 0.03)).main_band == 1


def test_colour_space_gives_magnitudes_back():
    rng = np.random.default_rng(1)
    magnitudes = rng.normal(0, [1, 0.3, 0.8], (500, 3))
    flux = 10 ** (-0.4 * magnitudes)
    space = ColourSpace.of(flux, np.full(flux.shape, 1e-5))
    points = space.points(flux)
    assert [space.bands_of(c) for c in range(3)] == [(1,), (0, 1), (1, 2)]
    found = [space.in_magnitudes(points[:, c], c) for c in range(3)]
    np.testing.assert_allclose(found, [magnitudes[:, 1], *-np.diff(magnitudes).T], atol=1e-5)
