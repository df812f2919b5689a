"""Bringing the contents of an earlier release's calibration file up to today's format.

A stored calibration gives the numbers that it gave, and says what a rebuild would mend.
"""

import yaml

from ..catalogues.cuts import parse_cuts
from .archive import Archive, numbered


def upgrade(archive: Archive) -> None:
    if archive.version < 2:
        _from_format_1(archive)
    if archive.version < 3:
        _from_format_2(archive)


def _from_format_1(archive: Archive) -> None:
    settings, of_cell = archive.settings, archive.vectors("CELLS", "MEMBERSHIP")
    for index in range(len(settings["samples"])):
        galaxies = archive.tables[numbered("GALAXIES", index)]
        if "BIN_FACTOR" in galaxies:  # the galaxy's membership over that of its cell
            galaxies["MEMBERSHIP"] = of_cell[:, galaxies["CELL"]] * galaxies.pop("BIN_FACTOR")
    settings["redshift_space"] = False
    faults = {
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
    listed = "; ".join(fault for fault, applies in faults.items() if applies)
    settings["cautions"].append(
        f"this calibration is from release 0.1. Building it again would mend this: {listed}."
    )


def _from_format_2(archive: Archive) -> None:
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
