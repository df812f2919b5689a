"""Writes docs/theory.md and its figure: the paper's statements about theory, beside our figures."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import healpy
import numpy as np
from matplotlib.axes import Axes

from cobaya_nzsv.core.arrays import Floats, middles
from cobaya_nzsv.core.atomic import write_text
from cobaya_nzsv.cosmology.boltzmann import camb_cosmology, fiducial_cosmology
from cobaya_nzsv.cosmology.tables import Cosmology
from cobaya_nzsv.mocks.clustering import Z_EDGES, redshift_density
from cobaya_nzsv.report import plots
from cobaya_nzsv.report.style import panels
from cobaya_nzsv.variance import source_windows
from cobaya_nzsv.variance.covariance import MatterCovariance
from cobaya_nzsv.variance.field import circle
from cobaya_nzsv.variance.halo_model import HaloBias, fit_halo_bias
from cobaya_nzsv.variance.harmonic import variance_error
from cobaya_nzsv.variance.mode_coupling import inside_parent
from cobaya_nzsv.variance.model import ConstantBias, VarianceModel
from cobaya_nzsv.variance.regions import Mask

from .common import MICE_EDGES, ROOT, mice, mice_parameters
from .glass_sky import Sky
from .samples import PATCH, PATCH_NSIDE, SHALLOW

Z = middles(MICE_EDGES)
FIELDS = [circle(float(f"{healpy.nside2pixarea(n, degrees=True):.3g}")) for n in (16, 32, 64, 128)]
AREAS = [f"{field.area_deg2:g} deg²" for field in FIELDS]
SHOWN = [5, 20, 35]
COUNTS = SHALLOW.n_galaxies * redshift_density(Z) / redshift_density(Z).sum()
#: The paper's statement, our figure, and whether they agree.
Claim = tuple[str, str, bool | None]
_VERDICTS = {True: "yes", None: "in part", False: "**no**"}


@cache
def _halo_bias() -> HaloBias:
    return fit_halo_bias(MICE_EDGES, COUNTS, PATCH.area_deg2, mice())


def _variances(cosmology: Cosmology, bias: ConstantBias | HaloBias | None = None) -> Floats:
    """(area, z)"""
    models = [VarianceModel(MICE_EDGES, field, bias or _halo_bias()) for field in FIELDS]
    return np.array([np.diag(model.covariance(cosmology)) for model in models])


def _span(values: Floats, form: str = "+.1%") -> str:
    return f"{np.min(values):{form}} to {np.max(values):{form}}"


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [list(header), *map(list, rows)]
    lines.insert(1, ["---"] * len(lines[0]))
    table = "\n".join("| " + " | ".join(line) + " |" for line in lines)
    return re.sub(r" -(?=\d)", " −", table)


def _curves(
    axes: Axes, values: Floats, title: str, labels: Iterable[str] = AREAS, **options: object
) -> None:
    for curve, label in zip(values, labels, strict=True):
        axes.plot(Z, curve, label=label)
    axes.set(xlabel="z", title=title, **options)
    axes.legend(frameon=False, fontsize="small", ncols=2)


def areas(axes: list[Axes]) -> list[Claim]:
    variances = _variances(mice())
    _curves(axes[0], variances, "sample variance, halo-model bias", yscale="log", ylim=(0.01, 1))
    ratios = variances / variances[0]
    _curves(axes[1], ratios, f"ratio to {AREAS[0]}")
    shells = np.column_stack([MICE_EDGES[SHOWN], MICE_EDGES[1:][SHOWN]])
    maps = list(Sky(mice(), shells, np.ones(3), 512).maps(np.random.default_rng(1)))
    mocks = np.array(
        [[healpy.ud_grade(shell, n).var() for shell in maps] for n in (16, 32, 64, 128)]
    )
    for i in range(1, 4):
        axes[1].plot(Z[SHOWN], mocks[i] / mocks[0], f"C{i}o")
    misfit = (ratios[:, SHOWN] * mocks[0] / mocks - 1)[1:]
    excess = 1 + COUNTS * variances[1]
    lever = COUNTS / COUNTS.sum() * (Z - np.average(Z, weights=COUNTS))
    shot = np.sum(lever**2 / COUNTS)
    gain = np.sqrt(
        1 + lever @ VarianceModel(MICE_EDGES, PATCH, _halo_bias()).covariance(mice()) @ lever / shot
    )
    listed = ", ".join(f"{ratio:.1f}" for ratio in ratios[1:, SHOWN[1]])
    falls = bool(np.all(np.diff(_variances(mice(), ConstantBias(1))) < 0))
    return [
        (
            "Ratios between the four areas match a simulation to 10–15% (§4.1).",
            f"At z = {Z[SHOWN[1]]:.2f} they are {listed}. Against GLASS: {_span(misfit, '+.0%')}.",
            np.abs(misfit).max() < 0.15,
        ),
        (
            "Sample variance falls with redshift (§3.1).",
            f"At fixed bias it falls {'in every bin' if falls else 'unevenly'}. With the halo "
            "model, z = 1.4 has "
            f"{_span(variances[:, -1] / variances[:, 0], '.2f')} of the value at z = 0.17.",
            falls,
        ),
        (
            "Var(N_z)/N_z is over 10 times shot noise (§3.1).",
            f"{_span(excess, '.0f')} times.",
            excess.min() > 10,
        ),
        (
            "The mean redshift scatters about 10 times more than shot noise says (§3.1).",
            f"{gain:.1f} times.",
            7 < gain < 13,
        ),
    ]


def finite_volume() -> tuple[list[Claim], str]:
    nside, rng, edges = 256, np.random.default_rng(1), MICE_EDGES[SHOWN[1] : SHOWN[1] + 2]
    pixels = np.arange(12 * nside**2)
    octant = pixels[np.all(np.array(healpy.pix2vec(nside, pixels, nest=True)) > 0, axis=0)]
    coupled = inside_parent(PATCH, Mask(nside, octant, np.ones(len(octant))))
    loss = [np.diag(MatterCovariance(MICE_EDGES, field)(mice())) for field in (coupled, PATCH)]
    which = (np.array(healpy.pix2vec(PATCH_NSIDE, np.arange(12 * PATCH_NSIDE**2))) > 0).T @ [
        1,
        2,
        4,
    ]
    sky, ratios = Sky(mice(), edges[None], np.ones(1), nside), []
    for _ in range(20):
        patches = sky.patches(PATCH_NSIDE, rng)[:, 0]
        ratios += [patches[which == i].var(ddof=1) / np.mean(patches**2) for i in range(8)]
    model = VarianceModel(edges, PATCH, ConstantBias(1))
    gaussian = (variance_error(model, mice(), 1 / 8) / model.covariance(mice()))[0, 0]
    claim = (
        "An octant's finite volume lowers the variance by about 30% (§4.2).",
        f"Mode coupling by NaMaster: {_span(loss[0] / loss[1] - 1)}. Patches within "
        f"{len(ratios)} GLASS octants, at z = {Z[SHOWN[1]]:.2f}: {np.mean(ratios) - 1:+.2%}.",
        np.mean(ratios) < 0.8,
    )
    note = (
        f"One octant's estimate scatters by {np.std(ratios) / np.sqrt(7 / 8):.1%} in the mocks. "
        "The paper's "
        f"Gaussian variance of the variance gives {gaussian:.1%}."
    )
    return [claim], note


def cosmology_dependence(axes: list[Axes]) -> list[Claim]:
    base = mice_parameters()
    matter = base["omch2"] + base["ombh2"]
    changes = {
        "Ω_m": {"omch2": base["omch2"] + 0.1 * matter},
        "A_s": {"As": 1.1 * base["As"]},
        "n_s": {"ns": 1.1 * base["ns"]},
        "H₀": {"H0": 1.1 * base["H0"]},
    }
    fiducial = _variances(mice())
    moved = {
        name: _variances(camb_cosmology({**base, **change}, z_max=1.5)) / fiducial - 1
        for name, change in changes.items()
    }
    _curves(axes[0], 100 * moved["Ω_m"], r"change in % for $\Omega_m$ + 10%")
    _curves(axes[1], 100 * moved["A_s"], "change in % for $A_s$ + 10%")
    largest = sorted(moved, key=lambda name: -np.abs(moved[name]).mean())[:2]
    listed = "; ".join(f"{name} {_span(change)}" for name, change in moved.items())
    return [
        (
            "Ω_m and A_s matter most, of Ω_m, A_s, n_s and H₀ (§4.3).",
            f"For 10% more of each (H₀ at fixed Ω_m h²): {listed}.",
            set(largest) == {"Ω_m", "A_s"},
        ),
        (
            "A_s does not simply rescale the variance, since the bias responds (§4.3).",
            f"10% more A_s gives {_span(moved['A_s'])}, and not +10%.",
            np.abs(moved["A_s"] - 0.1).max() > 0.02,
        ),
    ]


def non_linear(axes: Axes) -> list[Claim]:
    lower = _variances(replace(mice(), power=mice().linear_power)) / _variances(mice()) - 1
    _curves(axes, 100 * lower, "linear against non-linear, in %")
    return [
        (
            "Linear theory is 10–50% lower for small areas, most so at low z (§4.4).",
            f"{AREAS[3]}: {_span(lower[3], '+.0%')}. {AREAS[2]}: {_span(lower[2], '+.0%')}.",
            lower[3].min() < -0.1 and (lower[3].max() < -0.1 or None),
        ),
        (
            "For the two largest areas the difference is in general under 1% (§4.4).",
            f"{AREAS[1]}: {_span(lower[1])}. {AREAS[0]}: {_span(lower[0])}.",
            np.median(np.abs(lower[:2])) < 0.01 and (np.abs(lower[:2]).max() < 0.01 or None),
        ),
    ]


def line_of_sight() -> tuple[list[Claim], str]:
    rows, totals = [], []
    fields, names = FIELDS[:3], list(source_windows.EFFECTS)
    for edges in (*(MICE_EDGES[index : index + 2] for index in SHOWN), MICE_EDGES[[15, 25]]):
        bias = _halo_bias().at(middles(edges), mice())
        sums = []
        for effects in ([], *([name] for name in names), names):
            spectra = source_windows.source_window_spectra(
                edges, bias, source_windows.highest_multipole(fields[-1]),
                parameters=mice_parameters(), effects=effects, magnitude_slope=0.2,
            )  # fmt: skip
            sums.append([source_windows.summed_spectra(spectra, field)[0, 0] for field in fields])
        changes = np.array(sums[1:]) / sums[0] - 1
        totals.append(changes[-1])
        smoothing = source_windows.EDGE_SMOOTHING * np.diff(edges)[0] / (1 + edges.mean())
        for i, field in enumerate(fields):
            ours = (
                bias[0] ** 2
                * MatterCovariance(edges, field, redshift_error=smoothing)(mice())[0, 0]
            )
            figures = [f"{change:+.1%}" for change in (*changes[:, i], sums[0][i] / ours - 1)]
            rows.append([f"{edges[0]:.2f} to {edges[1]:.2f}", AREAS[i], *figures])
    header = [
        "z",
        "Area",
        "Redshift space",
        "Magnification",
        "Relativistic",
        "All three",
        "Density alone, against our route",
    ]
    claim = (
        "Redshift-space distortions, magnification and relativistic terms are negligible (§4.4).",
        "In single bins, "
        + "; ".join(
            f"{AREAS[i]}: {_span(total, '+.0%')}"
            for i, total in enumerate(np.transpose(totals[:-1]))
        )
        + ".",
        np.abs(totals).max() < 0.05,
    )
    return [claim], _table(header, rows)


def correlations(axes: list[Axes]) -> list[Claim]:
    gaps, found = 0.05 * np.arange(1, 9), {}
    for panel, (name, cosmology) in zip(
        axes,
        (
            ("MICE", camb_cosmology(mice_parameters(), z_max=5.1)),
            ("Planck", fiducial_cosmology(5.1)),
        ),
        strict=True,
    ):
        covariance = MatterCovariance(Z_EDGES, circle(1.38))(cosmology)
        sigma = np.sqrt(np.diag(covariance))
        for z in (0.5, 1, 2, 4):
            i = int(np.searchsorted(Z_EDGES, z)) - 1
            found[z] = (covariance[i] / sigma / sigma[i])[i + 1 : i + 9]
            panel.plot(gaps, found[z], ".-", label=f"z = {z}")
        panel.set(xlabel="Δz", title=f"correlation in 1.38 deg², {name}")
        panel.legend(frameon=False, fontsize="small")
    return [
        (
            "In COSMOS, correlations are under 0.1 at Δz ≥ 0.05 for z ≲ 1 (§5.3).",
            f"At Δz = 0.05: {found[0.5][0]:.3f} at z = 0.5, and {found[1][0]:.3f} at z = 1.",
            found[1][0] < 0.11,
        ),
        (
            "At z ≈ 1 they are negligible by Δz ≈ 0.1, and they decay more slowly at higher z "
            "(§7.3).",
            f"At Δz = 0.1: {found[1][1]:.3f} at z = 1, and {found[4][1]:.3f} at z = 4, where "
            f"neighbours have {found[4][0]:.2f}.",
            abs(found[1][1]) < 0.02 and found[4][0] > found[1][0],
        ),
    ]


def main() -> None:
    figure, axes = panels(3, 3)
    figure.set_size_inches(10, 8.5)
    volume, scatter = finite_volume()
    sight, effects = line_of_sight()
    claims = areas(axes[:2]) + volume + cosmology_dependence(axes[3:5]) + non_linear(axes[2])
    claims += sight + correlations(axes[6:8])
    _curves(axes[5], _halo_bias().at(Z, mice())[None], "the halo model's bias", ["fitted to N(z)"])
    axes[8].remove()
    plots.save(figure, ROOT / "docs/theory.png")
    rows = [[paper, ours, _VERDICTS[agree]] for paper, ours, agree in claims]
    page = (ROOT / "validation/theory_template.md").read_text(encoding="utf-8")
    verdicts = _table(["The paper", "Our figure", "Agrees"], rows)
    write_text(
        ROOT / "docs/theory.md", page.format(verdicts=verdicts, scatter=scatter, effects=effects)
    )


if __name__ == "__main__":
    main()
