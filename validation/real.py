"""Real catalogues as tables, and the configurations that build them."""

from functools import cache
from typing import Any

import h5py
import numpy as np
import pandas as pd
import yaml

from cobaya_nzsv.catalogues.catalogue import Catalogue
from cobaya_nzsv.catalogues.photometry import fill_limits, sky_errors
from cobaya_nzsv.core.arrays import Floats

from .common import SHARED

Config = dict[str, Any]


def zcosmos() -> Config:
    config = yaml.safe_load((SHARED / "examples/zcosmos.yaml").read_text())
    config["catalogue"]["file"] = str(SHARED / "data/zcosmos_bright.csv")
    return config | {"tomography": {"bins": 4}, "som": {}}


@cache
def dc2_table() -> pd.DataFrame:
    with h5py.File(SHARED / "data/dc2_photometry.hdf5") as file:
        return pd.DataFrame({name: column[:] for name, column in file["photometry"].items()})


def dc2() -> Config:
    """The file has no positions, so the area and the bias are made up."""
    return {
        "catalogue": {
            "file": dc2_table(),
            "id": "id",
            "redshift": "redshift",
            "bands": list("ugrizy"),
            "magnitude": "mag_{band}_lsst",
            "magnitude_error": "mag_err_{band}_lsst",
        },
        "field": {"area_deg2": 1},
        "redshift_bins": {"min": 0, "max": 3.05, "width": 0.05},
        "tomography": {"bins": 4},
        "bias": 1,
    }


def as_table(galaxies: Catalogue, z_middles: Floats) -> pd.DataFrame:
    """Fluxes f0, f1, … and their errors, with each redshift at the middle of its bin."""
    error = fill_limits(galaxies.flux, galaxies.error, sky_errors(galaxies.flux, galaxies.error))
    z = z_middles[np.abs(galaxies.z[:, None] * (1 + 2e-7) - z_middles).argmin(axis=1)]
    columns = {f"f{b}": flux for b, flux in enumerate(galaxies.flux.T)}
    return pd.DataFrame(columns | {f"e{b}": e for b, e in enumerate(error.T)} | {"z": z})


def columns_of(table: pd.DataFrame) -> Config:
    """The catalogue's settings for some rows of `as_table`."""
    bands = [name[1:] for name in table if name[0] == "f" and name[1:].isdigit()]
    photometry = {"bands": bands, "flux": "f{band}", "flux_error": "e{band}"}
    return {"file": table, "redshift": "z", **photometry}
