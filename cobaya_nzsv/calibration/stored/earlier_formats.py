"""Bringing the contents of an earlier release's calibration file up to today's format.

A stored calibration gives the numbers that it gave, and says what a rebuild would mend.
"""

import numpy as np
import yaml

from ...catalogues.catalogue import Measured
from ...catalogues.cuts import parse_cuts
from ...catalogues.photometry import sky_errors
from ...resampling.structure import has_thin_bins
from .archive import Archive, numbered

_DEEPER = 0.7  # a ratio of errors


def upgrade(archive: Archive) -> None:
    faults: dict[str, bool] = {}
    if archive.version < 2:
        faults |= _from_format_1(archive)
    if archive.version < 3:
        faults |= _from_format_2(archive)
    if archive.version < 4:
        faults |= _from_format_3(archive)
    if listed := "; ".join(fault for fault, applies in faults.items() if applies):
        archive.settings["cautions"].append(
            f"this calibration is from release 0.{archive.version}. Building it again would mend "
            f"this: {listed}."
        )


def _from_format_1(archive: Archive) -> dict[str, bool]:
    """Returns the faults of its release, and whether it has each."""
    settings, of_cell = archive.settings, archive.vectors("CELLS", "MEMBERSHIP")
    for index in range(len(settings["samples"])):
        galaxies = archive.tables[numbered("GALAXIES", index)]
        if "BIN_FACTOR" in galaxies:  # the galaxy's membership over that of its cell
            galaxies["MEMBERSHIP"] = of_cell[:, galaxies["CELL"]] * galaxies.pop("BIN_FACTOR")
    settings["redshift_space"] = False
    return {
        "its errors are too small where cells hold few redshifts": (
            settings["deep_field"] is not None
        ),
        "its bins were chosen by the same redshifts, which biases their means": len(of_cell) > 1,
        "its halo-model bias is too high if the sample is sparsely targeted": (
            "value" not in settings["bias"]
        ),
        "the shot noise of its injections is left out": settings["wide_map"] is not None,
        "red and blue galaxies share one bias": True,
        "its sample variance has no redshift-space term": True,
    }


def _from_format_2(archive: Archive) -> dict[str, bool]:
    """It did not name its kinds, and kept a lensing sample and its bins under one key."""
    settings = archive.settings
    kinds = {
        "cells": "column" if settings["map"].get("cell_column") else "som",
        "target": "own" if settings["deep_field"] is None else "deep",
        "binning": "wide_cell" if settings["wide_map"] else "cell",
    }
    if direct := settings.pop("direct", None):
        kinds |= {"target": "lensing", "binning": "photo_z"}
        settings["photo_z_bins"] = direct.pop("bins")
        settings["lensing"] = {"soms": direct["soms"], "lost": direct["lost"]}
    settings["kinds"] = kinds

    configuration = yaml.safe_load(archive.configuration)
    described = (configuration.get("wide") or configuration.get("deep") or configuration)[
        "catalogue"
    ]
    bands = (settings["wide_map"] or settings["map"])["photometry"]["bands"]
    cuts = [cut.text for cut in parse_cuts(described.get("cuts"), bands)]
    weight = described.get("weight")
    settings["selection"] = {"cuts": cuts, "weight_column": weight and str(weight)}
    has_colours = kinds["target"] != "own" and len(settings["map"]["photometry"]["bands"]) > 1
    return {
        "if its spectra favour bright galaxies, its mean redshifts are too low": has_colours,
        "outliers that its spectra missed are not in its errors": has_colours,
        "its errors ignore what the wide sample knows, and may be twice too large": (
            kinds["binning"] == "wide_cell"
        ),
    }


def _from_format_3(archive: Archive) -> dict[str, bool]:
    settings = archive.settings
    terms = [name for name, _ in (settings.get("systematics") or {}).get("terms", ())]
    return {
        "on redshift bins this thin, the errors of 'correlated' are up to a fifth too large": (
            has_thin_bins(archive.tables["Z_EDGES"]["Z"])
        ),
        "the error of its first bin is too small if its spectra have no outlier": (
            "missed outliers" in terms
        ),
        "its errors from zero points are up to a third too small": (
            "zero points" in terms
            and bool(settings.get("balance"))
            and settings["kinds"]["binning"] != "photo_z"
            and settings["kinds"]["target"] != "own"
        ),
        "its spectra have deeper photometry than its target, which biases n(z)": (
            settings["kinds"]["target"] != "own" and _has_deeper_spectra(archive)
        ),
        "its widths hold the scatter of its redshifts, which 'many_band_redshift' takes out": any(
            sample["redshift_error"] for sample in settings["samples"]
        ),
    }


def _has_deeper_spectra(archive: Archive) -> bool:
    """Than the catalogue that trained the SOM, as far as the file can tell."""
    packed = archive.vectors("GALAXIES", "PHOTOMETRY")
    of_target = archive.settings["map"].get("sky_error")
    if packed is None or of_target is None:
        return False
    spectra = Measured.unpacked(packed)
    return bool(np.any(sky_errors(spectra.flux, spectra.error) < _DEEPER * np.array(of_target)))
