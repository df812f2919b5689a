"""The one place that picks a calibration's kinds: from a configuration, and from a file."""

from collections.abc import Sequence
from typing import Any

from ..core.errors import InputError, check_choice, check_keys
from .binnings import Binning, BinningSettings
from .binnings.by_cell import CellBinning, CellBinningSettings
from .binnings.by_photo_z import PhotoZBinning, PhotoZSettings
from .binnings.by_wide_cell import WideBinning, WideSettings
from .binnings.learnt import LearntBinning, LearntSettings
from .cells import Cells, CellSettings
from .cells.column import ColumnCells, ColumnSettings
from .cells.som import SomCells, SomSettings
from .steps.grouping import Grouping
from .steps.inputs import SampleParser, SampleSettings
from .stored.archive import Archive
from .targets import Target, TargetSettings
from .targets.deep import DeepSettings, DeepTarget
from .targets.gold import KEEP_ALL
from .targets.lensing import LensingSettings, LensingTarget
from .targets.own import OwnSettings, OwnTarget

#: The keys of a configuration that belong to the kinds.
KEYS = ("som", "deep", "lensing", "wide", "cells_without_redshifts")
#: The kinds of each choice, by the names that a file knows them by.
STORED: dict[str, dict[str, Any]] = {
    "cells": {"som": SomCells, "column": ColumnCells},
    "target": {"own": OwnTarget, "deep": DeepTarget, "lensing": LensingTarget},
    "binning": {
        "cell": CellBinning,
        "photo_z": PhotoZBinning,
        "wide_cell": WideBinning,
        "learnt": LearntBinning,
    },
}


def store_kinds(archive: Archive, *parts: Cells | Target | Binning) -> None:
    archive.settings["kinds"] = {}
    for (choice, kinds), part in zip(STORED.items(), parts, strict=True):
        archive.settings["kinds"][choice] = next(n for n in kinds if type(part) is kinds[n])
        part.store(archive)


def load_kinds(archive: Archive) -> tuple[Cells, Target, Binning]:
    names = archive.settings["kinds"]
    cells, target, binning = (STORED[choice][names[choice]].load(archive) for choice in STORED)
    return cells, target, binning


def choose(
    settings: dict[str, Any],
    parser: SampleParser,
    samples: Sequence[SampleSettings],
    tomography: Grouping,
) -> tuple[CellSettings, TargetSettings, BinningSettings]:
    """From a configuration's keys. `samples` are those with redshifts."""
    main, key = samples[0].catalogue, "lensing"
    if (rule := settings.get("cells_without_redshifts")) is not None:
        rule = check_choice(rule, ("nearest", "drop", "stop"), "cells_without_redshifts")
    if _is_lensing_sample(settings):
        key, wide = "wide", check_keys(settings["wide"], "wide", optional=["catalogue", "som"])
        settings = settings | {"wide": None, "som": wide.get("som") or settings.get("som")}
        settings["lensing"] = {name: wide[name] for name in wide.keys() - {"som"}}
    named = [key for key in ("deep", "lensing") if settings.get(key) is not None]
    target: TargetSettings
    if not named:
        target = OwnSettings()
    elif "lensing" in named or tomography.photo_z or tomography.learn:
        # With such bins, 'deep' is its older name.
        sources = parser.parse(settings[named[0]], "deep" if "deep" in named else key)
        keeps_all = key == "wide" or tomography.learn
        target = LensingSettings(sources, rule or (KEEP_ALL if keeps_all else None))
    else:
        target = DeepSettings(parser.parse(settings["deep"], "deep"), rule or "nearest")
    parent = (target.samples or samples)[0].catalogue

    cells: CellSettings
    if main.cell:
        cells = ColumnSettings.parse(settings.get("som"))
    else:
        cells = SomSettings.parse(settings.get("som"), parent, parser.folder, "som")
    if isinstance(target, LensingSettings):
        target = target.streamed(cells.shape)

    binning: BinningSettings
    if settings.get("wide") is not None:
        binning = WideSettings.parse(settings["wide"], parent, parser.folder, tomography)
    elif tomography.learn:
        binning = LearntSettings(tomography)
    elif tomography.photo_z:
        binning = PhotoZSettings(tomography)
    else:
        binning = CellBinningSettings(tomography)

    catalogues = [sample.catalogue for sample in (*samples, *target.samples)]
    is_wide, is_lensing = isinstance(binning, WideSettings), isinstance(target, LensingSettings)
    bands = main.photometry.bands
    have_fewer = is_lensing and bool(parent.photometry.bands)
    refusals = {
        "'cell' must be named in the main catalogue too, or in none.": (
            any(bool(each.cell) != bool(main.cell) for each in catalogues)
        ),
        "all deep and redshift catalogues must list the same bands in the same order. If their "
        "columns are named differently, list the columns under 'flux'.": (
            any(each.photometry.bands != bands for each in catalogues[: -have_fewer or None])
        ),
        f"the sources may only have the same bands as the calibrators, {', '.join(bands)}, or some "
        "of them. If their columns are named differently, list the columns under 'flux'.": (
            not set(parent.photometry.bands) <= set(bands)
        ),
        "'deep' and 'lensing' cannot both be the target of the weights. Remove one.": len(named)
        > 1,
        "tomography: 'column' and 'wide' cannot both set a galaxy's bin. Remove one.": (
            is_wide and bool(tomography.photo_z)
        ),
        "tomography: 'learn' makes its own injections from the redshift catalogues. Remove "
        "'injections' and 'deep' beside 'wide', or remove 'learn'.": is_wide and tomography.learn,
        "tomography: 'learn' sorts galaxies by their fluxes, and not by 'cell'. Remove one.": (
            bool(main.cell) and tomography.learn
        ),
        "'lensing' and 'wide' both name the lensing sample. Remove one, or use 'deep'.": (
            is_wide and "lensing" in named
        ),
        "'cells_without_redshifts' is about the galaxies of a 'deep' or a 'lensing' sample, and "
        "there is none. Add one, or remove it.": rule is not None and not named,
        "som: 'count' gives gold weights, which only a 'lensing' sample has. Remove it.": (
            isinstance(cells, SomSettings) and cells.count > 1 and not is_lensing
        ),
    }
    for message, applies in refusals.items():
        if applies:
            raise InputError(message)
    return cells, target, binning


def _is_lensing_sample(settings: dict[str, Any]) -> bool:
    """A wide survey is one, if it has neither injections nor a deep sample to make them from."""
    wide, has_target = settings.get("wide"), any(settings.get(k) for k in ("deep", "lensing"))
    return isinstance(wide, dict) and "injections" not in wide and not has_target
