"""The sample variance from CAMB's source windows, as the paper computes it.

This route is far too slow for a chain. It checks the fast one, and adds the effects along
the line of sight (the paper's §4.4; Challinor & Lewis 2011).
"""

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..core.arrays import Floats
from ..core.errors import InputError
from ..cosmology.boltzmann import camb_parameters, camb_refusals
from .field import Field
from .harmonic import window_spectrum

#: CAMB's switches for each effect.
EFFECTS = {
    "redshift_space": ("counts_redshift",),
    "magnification": ("counts_lensing",),
    "relativistic": ("counts_velocity", "counts_radial", "counts_timedelay", "counts_ISW",
                     "counts_potential"),
}  # fmt: skip
#: CAMB's time and memory grow faster than the number of windows.
MAX_WINDOWS = 40
#: CAMB cannot take sharp edges. They are smoothed by this share of a bin's width.
EDGE_SMOOTHING = 0.04


def source_window_covariance(z_edges: Floats, field: Field, bias: Floats, **options: Any) -> Floats:
    """SV by this route. The options are those of `source_window_spectra`."""
    return summed_spectra(
        source_window_spectra(z_edges, bias, highest_multipole(field), **options), field
    )


def highest_multipole(field: Field) -> int:
    """Where the sum over ℓ has all but converged."""
    return int(np.clip(2500 / np.sqrt(field.area_deg2), 300, 6000))


def summed_spectra(spectra: Floats, field: Field) -> Floats:
    """SV = Σ_ℓ (2ℓ+1)/4π F_ℓ² C_ℓ, from spectra as (z, z′, ℓ)."""
    ell = np.arange(spectra.shape[-1])
    return spectra @ ((2 * ell + 1) / (4 * np.pi) * window_spectrum(field, ell[-1]))


def source_window_spectra(
    z_edges: Floats,
    bias: Floats,
    ell_max: int,
    *,
    parameters: Mapping[str, Any] | None = None,
    effects: Collection[str] = (),
    magnitude_slope: float = 0.0,
    linear: bool = False,
) -> Floats:
    """C_ℓ as (z, z′, ℓ), with the density term and the named `EFFECTS`.

    `magnitude_slope` is s = dlog₁₀N/dm at the flux limit. Magnification vanishes at 0.4.
    """
    import camb  # late, as in cosmology/boltzmann.py

    if len(bias) > MAX_WINDOWS or z_edges[0] < 0.05:
        raise InputError(
            f"CAMB's source windows take at most {MAX_WINDOWS} bins, above z = 0.05. "
            "Choose fewer or higher redshift bins."
        )
    with camb_refusals():
        settings = camb_parameters(parameters)
        settings.set_for_lmax(ell_max, lens_potential_accuracy=1)
        settings.Want_CMB = False
        settings.NonLinear = camb.model.NonLinear_none if linear else camb.model.NonLinear_both
        settings.min_l = 1
        settings.SourceTerms.limber_windows = False
        settings.SourceTerms.counts_evolve = False
        for effect, switches in EFFECTS.items():
            for switch in switches:
                setattr(settings.SourceTerms, switch, effect in effects)
        settings.SourceWindows = [
            _window(low, high, value, magnitude_slope)
            for (low, high), value in zip(pairwise(z_edges), bias, strict=True)
        ]
        spectra = camb.get_results(settings).get_source_cls_dict(lmax=ell_max, raw_cl=True)
    names = [f"W{i + 1}" for i in range(len(bias))]
    result = np.array([[spectra[f"{a}x{b}"] for b in names] for a in names])
    result[..., 0] = result[..., 1]  # CAMB has no monopole, and C_ℓ is flat at low ℓ
    return result


def _window(low: float, high: float, bias: float, slope: float) -> Any:
    from camb.sources import SplinedSourceWindow

    sigma = EDGE_SMOOTHING * (high - low)
    z = np.linspace(max(low - 6 * sigma, 0.01), high + 6 * sigma, 400)
    shape = ndtr((z - low) / sigma) - ndtr((z - high) / sigma)
    return SplinedSourceWindow(z=z, W=shape, source_type="counts", bias=bias, dlog10Ndm=slope)
