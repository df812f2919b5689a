"""The figures of a calibration and of its realisations."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde, norm

from ..calibration.balancing.reach import Comparison
from ..clustering.update import Update
from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..core.distributions import RedshiftDistributions
from ..resampling.coverage import Coverage
from .style import BLUE, VERMILION, colour, legend_above, line, panels, plain, styled


def save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as partial:
        figure.savefig(partial)


@styled
def nz_bands(axes: Axes, ensemble: RedshiftDistributions) -> None:
    """Each bin's 68% and 95% bands."""
    limits = np.percentile(ensemble.density, [2.5, 16, 84, 97.5], axis=0)
    for b in range(ensemble.n_bins):
        for low, high, alpha in ((0, 3, 0.2), (1, 2, 0.45)):
            label = f"bin {b + 1}" if low else None
            band = limits[low, b], limits[high, b]
            axes.fill_between(ensemble.z, *band, color=colour(b), alpha=alpha, lw=0, label=label)
    # Any bin's outliers can lie furthest, and they set its errors.
    last = np.searchsorted(np.cumsum(ensemble.average().fractions, axis=1).min(axis=0), 0.99)
    axes.set(xlabel="z", ylabel="n(z)", xlim=(0, ensemble.z_edges[last + 1]), ylim=(0, None))
    legend_above(axes, 3 if ensemble.n_bins in (5, 6) else 4)


@styled
def true_nz(axes: Axes, truth: RedshiftDistributions) -> None:
    axes.plot(truth.z, truth.density.T, "k", lw=0.9)[0].set_label("truth")
    legend_above(axes, 5)


@styled
def budget_figure(errors: Mapping[str, Floats]) -> Figure:
    """Bars for each tomographic bin, from (2, bin) errors whose last source is the total."""
    figure, (axes,) = panels(1, height=2.3 + 0.08 * len(errors))
    *sources, total = errors
    bins, width = np.arange(1, errors[total].shape[1]), 0.8 / len(sources)
    for i, source in enumerate(sources):
        places, hatch = bins - 0.4 + (i + 0.5) * width, None if line(i)["ls"] == "-" else "////"
        options = {"label": plain(source), "color": colour(i), "hatch": hatch}
        axes.bar(places, errors[source][0, :-1], width, **options)  # type: ignore[arg-type]
    axes.hlines(errors[total][0, :-1], bins - 0.4, bins + 0.4, "k", label=total)
    axes.set(xlabel="tomographic bin", ylabel="error of the mean redshift", xticks=bins)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


@styled
def comparison_figure(comparisons: Sequence[Comparison]) -> Figure:
    """A row for each tomographic bin, with a panel for each comparison."""
    n_bins = comparisons[0].shares.shape[1]
    figure, grid = panels(len(comparisons), n_bins, height=1.2 + 0.3 / n_bins)
    for axes, (b, each) in zip(grid, product(range(n_bins), comparisons), strict=True):
        sources, before, after = each.shares[:, b]
        axes.stairs(sources, each.edges, fill=True, color="0.82", label="sources")
        axes.stairs(before, each.edges, color=VERMILION, ls="--", label="calibrators")
        axes.stairs(after, each.edges, color=BLUE, lw=1.5, label="with their weights")
        axes.set(xlabel=plain(each.name), ylabel=f"share of bin {b + 1}")
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3)
    return figure


@styled
def posteriors(axes: Axes, chains: Mapping[str, tuple[Floats, Floats]], truth: float) -> None:
    """Smoothed S8 posteriors from (values, weights)."""
    everything = np.concatenate([[truth], *(values for values, _ in chains.values())])
    grid = np.linspace(everything.min() - 0.01, everything.max() + 0.01, 300)
    for (name, (values, weights)), shade in zip(chains.items(), ("0.5", VERMILION), strict=True):
        density = gaussian_kde(values, 0.45, weights)(grid)
        axes.fill_between(grid, density, color=shade, alpha=0.5, label=name)
    axes.axvline(truth, color="k", lw=0.9, label="truth")
    axes.set(xlabel="$S_8$", ylabel="posterior", yticks=[], ylim=(0, None))
    legend_above(axes)


@styled
def cell_map(
    axes: Axes, values: Floats, shape: tuple[int, int], title: str, log: bool = False
) -> None:
    """A quantity over the SOM. Cells without a value are blank."""
    if min(shape) == 1:  # cells with no known grid, which one row would make a sliver
        side = int(np.ceil(np.sqrt(len(values))))
        values, shape = np.append(values, np.full(side**2 - len(values), np.nan)), (side, side)
    shown = np.where(values > 0, values, np.nan) if log else values
    scale = LogNorm() if log and np.isfinite(shown).any() else None
    axes.figure.colorbar(axes.imshow(shown.reshape(shape), norm=scale, origin="lower"), ax=axes)
    axes.set(title=title, xticks=[], yticks=[])


@styled
def covariance_figure(z_edges: Floats, covariance: Floats, galaxies: Floats) -> Figure:
    """The variance beside shot noise, and the correlation matrix."""
    figure, (left, right) = panels(2, height=2.8)
    variance = np.diag(covariance)
    left.stairs(variance, z_edges, baseline=None, label="sample variance", **line(1))
    shot_noise = 1 / np.where(galaxies > 0, galaxies, np.nan)
    left.stairs(shot_noise, z_edges, baseline=None, label="shot noise", **line(0))
    left.set(xlabel="z", ylabel="relative variance of N(z)", yscale="log")
    legend_above(left)
    correlation = covariance / np.sqrt(np.maximum(np.outer(variance, variance), 1e-300))
    mesh = right.pcolormesh(
        z_edges, z_edges, correlation, cmap="RdBu_r", vmin=-0.5, vmax=0.5, rasterized=True
    )
    figure.colorbar(mesh, ax=right, label="correlation", extend="max")
    right.set(xlabel="z", ylabel="z", aspect=1)
    return figure


@styled
def coverage_figure(z: Floats, results: Mapping[str, Coverage]) -> Figure:
    """Pulls of the whole sample's mean and width, and Var(N_z)/N_z."""
    figure, (*histograms, variances) = panels(3, height=2.7)
    edges = np.linspace(-6, 6, 31)
    for axes, name in zip(histograms, ("mean", "width"), strict=True):
        for i, (method, result) in enumerate(results.items()):
            pulls = getattr(result, f"{name}_pulls")[:, -1]
            density = np.histogram(pulls, edges)[0] / len(pulls) / np.diff(edges)
            axes.stairs(density, edges, label=f"{method}: {pulls.std(ddof=1):.2f}", **line(i))
        fine = np.linspace(-6, 6, 200)
        axes.plot(fine, norm.pdf(fine), "k:", label="N(0, 1)")
        axes.set(xlabel=f"pull of the {name} of n(z)", ylabel="density")
        legend_above(axes, 2)
    for i, (method, result) in enumerate(results.items()):
        filled = result.galaxies > 0
        variances.plot(z[filled], result.drawn_variance[filled], label=method, **line(i))
    variances.plot(z[filled], result.true_variance[filled], "k.", ms=3, label="among patches")
    variances.set(xlabel="z", ylabel="Var($N_z$) / $N_z$", yscale="log")
    legend_above(variances, 2)
    return figure


_MARKERS = "os^Dv<>"


@styled
def clustering_figure(
    update: Update, before: RedshiftDistributions, after: RedshiftDistributions
) -> Figure:
    """A panel for each tomographic bin."""
    clustering, (points, errors) = update.fit.model.clustering, update.points_as_density()
    figure, grid = panels(1, before.n_bins, height=1.3 + 0.5 / before.n_bins)
    for b, axes in enumerate(grid):
        for ensemble, shade, label in ((before, "0.75", "before"), (after, BLUE, "after")):
            band = np.percentile(ensemble.density[:, b], [16, 84], axis=0)
            axes.fill_between(ensemble.z, *band, color=shade, alpha=0.8, lw=0, label=label)
        for number, reference in enumerate(clustering.references):
            rows = (clustering.bin == b) & (clustering.reference == number)
            axes.errorbar(
                clustering.z[rows] + 0.004 * number, points[rows], errors[rows],
                fmt=_MARKERS[number % len(_MARKERS)], color=colour(number + 1), ms=3, lw=0.8,
                label=plain(reference.name),
            )  # fmt: skip
        axes.axhline(0, color="k", lw=0.5)
        reach = max(clustering.slices.max(), (after.mean_redshift + after.width).mean(axis=0).max())
        axes.set(ylabel=f"n(z) of bin {b + 1}", xlim=(0, 1.05 * reach))
    grid[-1].set(xlabel="z")
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3)
    return figure
