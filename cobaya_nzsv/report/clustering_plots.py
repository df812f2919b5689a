"""The clustering redshifts over the bands of n(z), before and after they are joined."""

import numpy as np
from matplotlib.figure import Figure

from ..clustering.update import Update
from ..core.distributions import RedshiftDistributions
from .plots import panels

_MARKERS = "os^Dv<>"


def clustering_figure(
    update: Update, before: RedshiftDistributions, after: RedshiftDistributions
) -> Figure:
    """A panel for each tomographic bin."""
    clustering, (points, errors) = update.fit.model.clustering, update.points_as_density()
    figure, grid = panels(1, before.n_bins, width=9)
    figure.set_figheight(0.7 + 2.1 * before.n_bins)
    for b, axes in enumerate(grid):
        for ensemble, colour, label in ((before, "0.75", "before"), (after, "C0", "after")):
            band = np.percentile(ensemble.density[:, b], [16, 84], axis=0)
            axes.fill_between(ensemble.z, *band, color=colour, alpha=0.8, lw=0, label=label)
        for number, reference in enumerate(clustering.references):
            rows = (clustering.bin == b) & (clustering.reference == number)
            axes.errorbar(
                clustering.z[rows] + 0.004 * number, points[rows], errors[rows],
                fmt=_MARKERS[number % len(_MARKERS)], color=f"C{number + 1}", ms=3, lw=0.8,
                label=" " + reference.name.replace("$", r"\$"),
            )  # fmt: skip
        axes.axhline(0, color="k", lw=0.5)
        reach = max(clustering.slices.max(), (after.mean_redshift + after.width).mean(axis=0).max())
        axes.set(ylabel=f"n(z) of bin {b + 1}", xlim=(0, 1.05 * reach))
    grid[-1].set(xlabel="z")
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    return figure
