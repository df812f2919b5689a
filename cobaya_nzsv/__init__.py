"""Sample variance of redshift calibration fields, carried into Cobaya chains.

The names below are the public Python interface. The sub-packages are internal.
"""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"

# Imported on first use, so that the command line starts without Cobaya or NumPy.
_HOMES = {
    "Budget": "api.budget",
    "Calibration": "api.calibration",
    "CosmicShear": "components.cosmic_shear",
    "DecadeNGC": "components.published",
    "DecadeSGC": "components.published",
    "DesY3Kids1000": "components.published",
    "Emulator": "components.emulator",
    "FastSampler": "components.fast_sampler",
    "Forecast": "api.forecast",
    "HscY3": "components.published",
    "InputError": "core.errors",
    "JointRealisations": "api.joint",
    "KidsLegacy": "components.published",
    "NzEnsemble": "components.nz_ensemble",
    "NzParameters": "components.nz_parameters",
    "Realisations": "api.realisations",
    "Results": "api.results",
    "SampleVariance": "components.sample_variance",
    "SharedField": "components.shared_field",
    "build": "api.calibration",
    "draw_fractions": "resampling.fractions",
    "draw_jointly": "api.joint",
    "forecast": "api.forecast",
    "load": "api.calibration",
    "predict": "api.prediction",
    "results": "api.results",
    "sample_variance": "api.variance",
    "write_shear": "api.shear_file",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
