import numba
import numpy as np
import pytest
from astropy.table import Table

from cobaya_nzsv import load
from cobaya_nzsv.phenotypes.grouping import group_by_count, group_by_edges, overlap_metric
from cobaya_nzsv.phenotypes.training import train_som
from cobaya_nzsv.phenotypes.transfer import bin_worth, relative_to_cell, transfer_function
from cobaya_nzsv.phenotypes.vector_math import exp32, log32
from validation import som as study


@pytest.fixture(scope="module")
def galaxies():
    """Faint and bright, with a tenth of the bands missing."""
    _, flux, error = study.mock(4000)
    gaps = np.random.default_rng(2).random(flux.shape) < 0.1
    return np.where(gaps, np.nan, flux), np.where(gaps, np.nan, error)


@pytest.fixture(scope="module")
def som(galaxies):
    return train_som(*galaxies, shape=(9, 14), rng=np.random.default_rng(1))


def test_vector_math():
    for x in np.linspace(-50, 50, 501, dtype=np.float32):
        assert exp32(x) == pytest.approx(np.exp(float(x)), rel=5e-6)
        assert log32(np.exp(x)) == pytest.approx(x, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("noise", [0.02, 1, 8])
def test_distance_and_cell_are_the_appendix_s(som, galaxies, noise):
    flux, error = galaxies[0][:120], galaxies[1][:120] * noise
    flux = flux + error * np.random.default_rng(3).standard_normal(flux.shape)
    cells, distances = som.classify(flux, error)
    for i, cell in enumerate(cells):
        plain = study.appendix_distances(np.exp(som.features.T.astype(float)), flux[i], error[i])
        assert distances[i] == pytest.approx(plain[cell], rel=1e-5, abs=1e-6)
        assert distances[i] == pytest.approx(plain.min(), rel=1e-5, abs=1e-6)


@pytest.mark.slow
def test_best_cell_on_dc2(shared):
    _, flux, error = study.dc2_galaxies()
    som = train_som(flux, error, shape=(12, 12), rng=np.random.default_rng(1))
    assert study.share_in_best_cell(som, flux[::70], error[::70]) == 1


def test_one_band_is_enough_and_none_is_not(som):
    flux, error = np.full((2, 2, 9), np.nan)
    flux[0, 4], error[0, 4] = 1, 0.1
    cells, distances = som.classify(flux, error)
    assert cells[0] >= 0 and cells[1] == -1 and np.isnan(distances[1])


def test_threads_change_nothing(som, galaxies):
    threads, expected = numba.get_num_threads(), som.classify(*galaxies)
    numba.set_num_threads(1)
    try:
        again = train_som(*galaxies, shape=(9, 14), rng=np.random.default_rng(1))
        np.testing.assert_array_equal(again.features, som.features)
        np.testing.assert_array_equal(again.classify(*galaxies), expected)
    finally:
        numba.set_num_threads(threads)


def test_colour_map_is_periodic_and_blind_to_brightness():
    _, flux, error = study.mock(4000)
    som = train_som(flux, error, shape=(12, 12), rng=np.random.default_rng(1), reference_band=4)
    np.testing.assert_array_equal(
        som.classify(flux, error)[0], som.classify(4 * flux, 4 * error)[0]
    )
    grid = som.features.reshape(-1, 12, 12)
    across_edge, opposite = (np.abs(grid[:, 0] - grid[:, i]).mean() for i in (-1, 6))
    assert across_edge < 0.6 * opposite


@pytest.mark.slow
def test_zcosmos_scatter_beats_the_authors_code(shared):
    galaxies = study.zcosmos_galaxies()
    assert len(galaxies[0]) == 11_171
    assert np.mean([study.redshift_scatter(galaxies, seed) for seed in range(1, 6)]) < 0.036


def test_grouping():
    mean_redshift = np.array([0.9, np.nan, 0.1, 0.5, 2.0])
    assert group_by_edges(mean_redshift, np.array([0.2, 0.5, 1])).tolist() == [1, -1, -1, 1, -1]
    assert group_by_count(mean_redshift, np.array([1.0, 0, 3, 1, 1]), 2).tolist() == [
        1,
        -1,
        0,
        1,
        1,
    ]


def test_overlap_metric():
    assert overlap_metric(np.array([[3.0, 0], [0, 5], [0, 1]])) == pytest.approx(1)
    # The cosine between the two is ½, so the determinant is ¾.
    assert overlap_metric(np.array([[1.0, 0], [1, 1], [0, 1]])) == pytest.approx(0.75 ** (2 / 3))


def test_wide_membership_by_hand():
    # Deep cell 0 always lands in wide cell 0. Cell 1 lands in 0, in 1, or is lost twice.
    deep, wide = np.array([0, 1, 1, 1, 1]), np.array([0, 0, 1, -1, -1])
    transfer, abundance = transfer_function(deep, wide, np.ones(5), (2, 2)), np.array([1.0, 4])
    membership = (
        transfer @ bin_worth(transfer, abundance, np.array([60.0, 40]), np.array([0, 1]), 2)
    ).T
    factors = relative_to_cell(np.array([[3, 1, np.nan, 0]]), np.array([0, 0, 0, 1]), np.ones(4))
    np.testing.assert_allclose(factors, [[1.5, 0.5, 1, 1]])
    np.testing.assert_allclose(membership * abundance / 5, [[0.3, 0.3], [0, 0.4]])


def test_a_placeholder_error_is_a_missing_band(mock_folder):
    calibration, table = (
        load(mock_folder / "plain.fits"),
        Table.read(mock_folder / "mock.fits")[:200],
    )
    cells = []
    for flux, error in ((0, 1e20), (np.nan, np.nan)):
        table["V_FLUX_APER3"], table["V_FLUXERR_APER3"] = float(flux), error
        cells.append(calibration.classify(table)["CELL"])
    assert np.array_equal(*cells)
