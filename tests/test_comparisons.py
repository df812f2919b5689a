"""Chains side by side: GetDist's files, tension, a page of many, and figures for a paper."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.signal import fftconvolve

from cobaya_nzsv import InputError, load, results
from cobaya_nzsv.posteriors.findings import Findings
from cobaya_nzsv.posteriors.stored_chain import read_chain
from cobaya_nzsv.posteriors.tables import constraints_grid
from cobaya_nzsv.posteriors.tension import Samples, tension
from cobaya_nzsv.report.style import COLUMN, PAGE


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def getdist_chain(root, s8=0.8, seed=1, size=1500, ranges="", **more):
    rng = np.random.default_rng(seed)
    columns = {"S8": rng.normal(s8, 0.02, size), "omegam": rng.normal(0.3, 0.03, size)} | more
    rows = [np.ones(size), rng.random(size), *columns.values()]
    np.savetxt(f"{root}_1.txt", np.transpose(rows))
    Path(f"{root}.paramnames").write_text("".join(f"{name}\n" for name in columns))
    Path(f"{root}.ranges").write_text(ranges)
    return root


def weighted(values, weights=None):
    weights = np.ones(len(values)) if weights is None else weights
    return Samples(values, weights, weights.sum() ** 2 / (weights @ weights))


def sigmas_of(chi2, size):
    return stats.norm.isf(stats.chi2.sf(chi2, size) / 2)


@pytest.mark.parametrize("size", [1, 2])
def test_the_tension_of_gaussians_is_the_closed_form(size):
    rng, misses, from_samples = np.random.default_rng(size), [], 0
    for distance in np.linspace(0.3, 5, 10):
        roots = rng.normal(size=(2, size, size)) + 2 * np.eye(size)
        total = sum(root @ root.T for root in roots)
        gap = np.linalg.cholesky(total) @ stats.uniform_direction(2).rvs(random_state=rng)[:size]
        gap *= distance / np.sqrt(gap @ np.linalg.solve(total, gap))
        first, second = (rng.standard_normal((5000, size)) @ root.T for root in roots)
        found = tension(weighted(first + gap, rng.random(len(first))), weighted(second))
        misses.append(found.sigmas - sigmas_of(distance**2, size))
        from_samples += not found.is_extrapolated
    print(f"At most {np.abs(misses).max():.3f}σ; {from_samples} from the samples")
    assert np.abs(misses).max() < 0.1 and 4 < from_samples < 10


@pytest.mark.parametrize("centre", [(0, 1.1), (0, -0.7), (2.2, 2.4), (1.2, 0), (-1, 0.9)])
def test_the_tension_with_a_banana_is_that_of_a_grid(centre):
    rng, axis = np.random.default_rng(1), np.linspace(-10, 10, 1001)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    banana = np.exp(-(x**2) / 2 - ((y - 0.5 * x**2) / 0.3) ** 2 / 2)
    spot = np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / 0.2**2 / 2)
    density = fftconvolve(banana, np.flip(spot), "same")
    expected = stats.norm.isf(density[density < density[500, 500]].sum() / density.sum() / 2)
    along, across = rng.standard_normal((2, 5000))
    curved = np.column_stack([along, 0.5 * along**2 + 0.3 * across])
    found = tension(weighted(curved), weighted(rng.normal(centre, 0.2, (2000, 2))))
    print(f"{found.sigmas:.2f}σ against {expected:.2f}σ")
    assert not found.is_extrapolated and found.sigmas == pytest.approx(expected, abs=0.2)


def test_planck_s_chain_is_read_as_getdist_reads_it(shared, tmp_path):
    from getdist import loadMCSamples

    (names,) = (shared / "data/planck2018").glob("*.paramnames")
    for path in names.parent.glob(f"{names.stem}*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    theirs = loadMCSamples(str(tmp_path / names.stem), no_cache=True)
    for given in (names, names.parent, names.with_suffix(""), f"{names.with_suffix('')}_1.txt"):
        ours = read_chain(given).mean_and_error("S8")
        assert ours == pytest.approx((theirs.mean("S8"), theirs.std("S8")))


def test_only_independent_chains_have_a_tension():
    chi2 = np.linspace(1, 2, 1500)
    roots = [
        getdist_chain("planck", 0.83, chi2_BAO=chi2),
        getdist_chain("b", 0.77, seed=2),
        getdist_chain("c", seed=3, chi2_DR12BAO=chi2),
    ]
    found = results(roots, names=["P", "$b$", "_c"])
    assert list(found.tensions) == [("P", "$b$"), ("$b$", "_c")]
    assert found.tensions["P", "$b$"]["S8"].sigmas == pytest.approx(0.06 / 0.02 / 2**0.5, abs=0.2)
    assert "for P and _c, which share BAO" in Path("results.html").read_text()
    assert "Doux" in Path("results_files/references.bib").read_text()
    blind = results(roots, blind=True)
    assert not blind.tensions and "whiskers" not in blind.figures
    assert not Path("results_files/tension.tex").exists()


@pytest.mark.slow
def test_a_page_of_thirty_chains():
    found = results([getdist_chain(f"chain{i}", 0.78 + 0.002 * i, seed=i) for i in range(30)])
    labels = found.figures["whiskers"].axes[0].get_yticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) == 30 and not any(box.count_overlaps(boxes) > 1 for box in boxes)
    assert len(found.tensions) == 29


def check_for_a_paper(figures, folder):
    assert figures
    for name, figure in figures.items():
        pdf = Path(folder, f"{name}.pdf").read_bytes()
        width = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) / 72
        assert b"/Type3" not in pdf and b"/FontFile2" in pdf
        assert round(width, 2) in (COLUMN, PAGE)
        figure.savefig("mine.pdf")
        assert b"/Type3" not in Path("mine.pdf").read_bytes()


def test_the_figures_of_the_chosen_parameters_suit_a_paper():
    root = getdist_chain("a", h=np.random.default_rng(5).normal(0.7, 0.01, 1500))
    found = results(root, parameters=["h", "S8"])
    axes = found.figures["contours"].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("h", "$S_8$")
    check_for_a_paper(found.figures, "results_files")
    for options, words in (
        ({"parameters": ["s8"]}, "Did you mean 'S8'"),
        ({"names": ["a", "b"]}, "give 1"),
    ):
        with pytest.raises(InputError, match=words):
            results(root, **options)


@pytest.mark.slow
def test_the_figures_of_a_report_suit_a_paper(mock_folder):
    figures = load(mock_folder / "plain.fits").report("report.html", method="correlated")
    check_for_a_paper(figures, "report_files")


def test_a_parameter_that_fills_its_prior_gets_no_limit():
    rng = np.random.default_rng(1)
    sloping = stats.truncexpon(0.7).rvs(5000, rng) / 0.7
    falling = stats.truncexpon(6).rvs(5000, rng) / 6
    ranges = "sloping 0 1\nfalling 0 1\n"
    root = getdist_chain("a", size=5000, ranges=ranges, sloping=sloping, falling=falling)
    grid = constraints_grid(Findings.of("a", read_chain(root), blind=False))
    limits = {row[0]: row[2] for row in grid.rows}
    assert limits["sloping"] == "unconstrained"
    assert float(limits["falling"].removeprefix("< ")) == pytest.approx(0.19, abs=0.02)


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("a.paramnames", "S8\n", "has 4 columns"),
        ("a.paramnames", "S8\nS8*\n", "each column once"),
        ("a.ranges", "S8 0\n", "a name and two ends"),
        ("a_1.txt", "1 2 3 4\n1 2 3\n", "a_1.txt"),
        ("a_1.txt", "-1 2 3 4\n" * 50, "a weight that is negative"),
    ],
)
def test_damaged_files_of_getdist_are_named(file, text, words):
    getdist_chain("a")
    Path(file).write_text(text)
    with pytest.raises(InputError, match=words):
        read_chain("a")
