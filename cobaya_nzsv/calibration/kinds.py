"""The one place that picks a calibration's kinds: from a configuration, and from a file."""

from collections.abc import Sequence
from typing import Any

from ..core.errors import InputError, check_choice
from .binnings import Binning, BinningSettings
from .binnings.by_cell import CellBinning, CellBinningSettings
from .binnings.by_photo_z import PhotoZBinning, PhotoZSettings
from .binnings.by_wide_cell import WideBinning, WideSettings
from .cells import Cells, CellSettings
from .cells.column import ColumnCells, ColumnSettings
from .cells.som import SomCells, SomSettings
from .steps.grouping import Grouping
from .steps.inputs import SampleParser, SampleSettings
from .stored.archive import Archive
from .targets import Target, TargetSettings
from .targets.deep import DeepSettings, DeepTarget
from .targets.lensing import LensingSettings, LensingTarget
from .targets.own import OwnSettings, OwnTarget

#: The keys of a configuration that belong to the kinds.
KEYS = ("som", "deep", "lensing", "wide", "cells_without_redshifts")
#: The kinds of each choice, by the names that a file knows them by.
STORED: dict[str, dict[str, Any]] = {
    "cells": {"som": SomCells, "column": ColumnCells},
    "target": {"own": OwnTarget, "deep": DeepTarget, "lensing": LensingTarget},
    "binning": {"cell": CellBinning, "photo_z": PhotoZBinning, "wide_cell": WideBinning},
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
    main = samples[0].catalogue
    cells: CellSettings
    if main.cell:
        cells = ColumnSettings.parse(settings.get("som"))
    else:
        cells = SomSettings.parse(settings.get("som"), main, parser.folder, "som")

    if (rule := settings.get("cells_without_redshifts")) is not None:
        rule = check_choice(rule, ("nearest", "drop", "stop"), "cells_without_redshifts")
    named = [key for key in ("deep", "lensing") if settings.get(key) is not None]
    target: TargetSettings
    if not named:
        target = OwnSettings()
    elif "lensing" in named or tomography.photo_z:  # 'deep' is its older name, with such bins
        target = LensingSettings.of(parser.parse(settings[named[0]], named[0]), rule, cells.shape)
    else:
        target = DeepSettings(parser.parse(settings["deep"], "deep"), rule or "nearest")

    binning: BinningSettings
    if settings.get("wide") is not None:
        injected = (target.samples or samples)[0].catalogue
        binning = WideSettings.parse(settings["wide"], injected, parser.folder, tomography)
    elif tomography.photo_z:
        binning = PhotoZSettings(tomography)
    else:
        binning = CellBinningSettings(tomography)

    catalogues = [sample.catalogue for sample in (*samples, *target.samples)]
    is_wide = isinstance(binning, WideSettings)
    refusals = {
        "'cell' must be named in the main catalogue too, or in none.": (
            any(bool(each.cell) != bool(main.cell) for each in catalogues)
        ),
        "all deep and redshift catalogues must list the same bands in the same order. If their "
        "columns are named differently, list the columns under 'flux'.": (
            any(each.photometry.bands != main.photometry.bands for each in catalogues)
        ),
        "'deep' and 'lensing' cannot both be the target of the weights. Remove one.": len(named)
        > 1,
        "tomography: 'column' and 'wide' cannot both set a galaxy's bin. Remove one.": (
            is_wide and bool(tomography.photo_z)
        ),
        "'lensing' and 'wide' both name the lensing sample. Remove one, or use 'deep'.": (
            is_wide and "lensing" in named
        ),
        "'cells_without_redshifts' is about the galaxies of a 'deep' or a 'lensing' sample, and "
        "there is none. Add one, or remove it.": rule is not None and not named,
        "som: 'count' gives gold weights, which only a 'lensing' sample has. Remove it.": (
            isinstance(cells, SomSettings)
            and cells.count > 1
            and not isinstance(target, LensingSettings)
        ),
    }
    for message, applies in refusals.items():
        if applies:
            raise InputError(message)
    return cells, target, binning
