"""The calibration file. docs/formats.md describes its tables."""

import json
from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from .. import __version__
from ..catalogues.catalogue import PhotoZBins
from ..catalogues.ledger import Ledger
from ..catalogues.photometry import Photometry
from ..core.errors import InputError
from ..files.atomic import atomic_path
from ..files.fits_rows import native, table_hdu
from ..files.opening import file_kind, open_fits, reading
from ..phenotypes.own_cells import OwnCells
from ..phenotypes.som import Som
from ..resampling.counts import ColourClasses, DeepCounts
from ..resampling.systematics import Systematics, Term
from ..variance.field import Field
from ..variance.halo_model import HaloBias
from ..variance.model import Bias, ConstantBias, TabulatedBias
from .data import CalibrationData, Classifier, Completeness, Direct, RedshiftSample, WideSurvey
from .steps.cautions import about_format_1

FORMAT_VERSION = 2
_KIND = "calibration"
_SAMPLE_COLUMNS = ("id", "z", "z_bin", "cell", "weight")
_SAMPLE_VECTORS = ("membership", "position")
_SAMPLE_SETTINGS = ("field", "redshift_error", "confidence")


def _numbered(name: str, index: int) -> str:
    return f"{name}_{index + 1}" if index else name


def write_calibration(path: Path, calibration: CalibrationData) -> None:
    deep, wide, colours = calibration.deep, calibration.wide, calibration.colours
    primary = fits.PrimaryHDU()
    primary.header["NZSVKIND"] = _KIND
    primary.header["NZSVFMT"] = FORMAT_VERSION, "version of the file format"
    primary.header["CREATOR"] = f"cobaya_nzsv {__version__}"
    hdus = [primary]
    for i, sample in enumerate(calibration.samples):
        columns = {name.upper(): getattr(sample, name) for name in _SAMPLE_COLUMNS}
        for name in _SAMPLE_VECTORS:
            if getattr(sample, name) is not None:
                columns[name.upper()] = getattr(sample, name).T
        hdus.append(table_hdu(_numbered("GALAXIES", i), **columns))
    cells = {
        "SUPERPHENOTYPE": calibration.superphenotype,
        "MEMBERSHIP": calibration.membership.T,
    }
    direct, own = calibration.direct, calibration.classifier.own
    if direct or own:  # the SOM's cells are then not the phenotypes, or may have no features
        hdus += _som_tables(calibration)
    else:
        cells = {"FEATURES": calibration.classifier.som.features.T} | cells
    if deep:
        cells |= {"DEEP_WEIGHT": deep.weight, "DEEP_SQUARED_WEIGHT": deep.squared_weight}
    if calibration.pool is not None:
        cells["POOL"] = calibration.pool
    if colours:
        cells["COLOUR_CLASS"] = colours.of_cell
    hdus += [table_hdu("CELLS", **cells), table_hdu("Z_EDGES", Z=calibration.z_edges)]
    if wide:
        features = wide.classifier.som.features.T
        columns = {"FEATURES": features, "WEIGHT": wide.weight, "BIN": wide.tomographic_bin}
        hdus.append(table_hdu("WIDE_CELLS", **columns))
    for i, field in enumerate(calibration.fields):
        hdus.append(table_hdu(_numbered("FIELD", i), ANGLE=field.angle, WEIGHT=field.weight))
    systematics = calibration.systematics
    for i, term in enumerate(systematics.terms if systematics else ()):
        hdus.append(fits.ImageHDU(term.modes.copy(), name=_numbered("MODES", i)))
    settings = {
        "map": _classifier_settings(calibration.classifier),
        "wide_map": _classifier_settings(wide.classifier) if wide else None,
        "samples": [{k: getattr(s, k) for k in _SAMPLE_SETTINGS} for s in calibration.samples],
        "fields": [[field.area_deg2, field.description] for field in calibration.fields],
        "deep_field": deep.field if deep else None,
        "minimum_variance": calibration.minimum_variance,
        "bias": asdict(calibration.bias),
        "colour_amplitude": colours.amplitude if colours else None,
        "redshift_space": calibration.redshift_space,
        "systematics": systematics
        and {
            "terms": [[term.name, term.shifts] for term in systematics.terms],
            "bin_share": systematics.bin_share,
            "mean_shift": systematics.mean_shift,
        },
        "completeness": calibration.completeness and vars(calibration.completeness),
        "direct": direct
        and {
            "bins": asdict(direct.bins),
            "soms": len(direct.gold),
            "lost": direct.lost,
            "cuts": direct.cuts,
            "weight_column": direct.weight_column,
        },
        "census": calibration.census,
        "ledgers": [vars(ledger) for ledger in calibration.ledgers],
        "cautions": calibration.cautions,
    }
    text = json.dumps(settings, indent=1, default=lambda array: array.tolist())
    for name, content in (("SETTINGS", text), ("CONFIGURATION", calibration.configuration)):
        hdus.append(fits.ImageHDU(np.frombuffer(content.encode(), np.uint8), name=name))
    with atomic_path(path) as partial:
        for hdu in hdus:
            hdu.add_datasum(when="checksum of the data")
        fits.HDUList(hdus).writeto(partial)


def _som_tables(calibration: CalibrationData) -> list[Any]:
    own, tables = calibration.classifier.own, []
    for i, classifier in enumerate(calibration.classifiers):
        som = classifier.som
        columns: dict[str, Any] = {"CELL": np.arange(som.n_cells)}
        if len(som.features):
            columns["FEATURES"] = som.features.T
        if calibration.direct:
            columns["GOLD"] = calibration.direct.gold[i].T.astype(np.uint8)
        tables.append(table_hdu(_numbered("SOM", i), **columns))
    return tables + ([table_hdu("LABELS", LABEL=own.labels)] if own else [])


def _classifier_settings(classifier: Classifier) -> dict[str, Any]:
    return {
        "shape": classifier.som.shape,
        "reference_band": classifier.som.reference_band,
        "photometry": asdict(classifier.photometry),
        "id_column": classifier.id_column,
        "sky_error": classifier.sky_error,
        "far_misfit": classifier.far_misfit,
        "cell_column": classifier.own and classifier.own.column,
    }


def is_calibration(path: Path) -> bool:
    if file_kind(path) != "fits":
        return False
    with reading(path, "FITS"):
        return bool(fits.getheader(path).get("NZSVKIND") == _KIND)


def read_calibration(path: str | Path) -> CalibrationData:
    with open_fits(Path(path), "a calibration file") as hdus:
        header = hdus[0].header
        if header.get("NZSVKIND") != _KIND:
            raise InputError(f"{path} is not a calibration file. Make one with 'nzsv build'.")
        if header["NZSVFMT"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {header['NZSVFMT']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade cobaya_nzsv."
            )
        if damaged := [hdu.name for hdu in hdus if hdu.verify_datasum() == 0]:
            raise ValueError(f"the checksum of {damaged[0]} is wrong")
        calibration = _calibration(hdus, json.loads(hdus["SETTINGS"].data.tobytes()))
        if header["NZSVFMT"] == 1:
            return replace(
                calibration, cautions=(*calibration.cautions, about_format_1(calibration))
            )
        return calibration


def _calibration(hdus: fits.HDUList, settings: dict[str, Any]) -> CalibrationData:
    def column(table: str, name: str) -> Any:
        return native(hdus[table].data[name])

    def has(table: str, name: str) -> bool:
        return name.upper() in hdus[table].columns.names

    def vectors(table: str, name: str) -> Any:
        """A column of vectors as (element, row)."""
        return native(column(table, name).reshape(len(hdus[table].data), -1).T)

    samples = []
    for i, options in enumerate(settings["samples"]):
        table = _numbered("GALAXIES", i)
        options |= {name: vectors(table, name) for name in _SAMPLE_VECTORS if has(table, name)}
        if has(table, "BIN_FACTOR"):  # format 1 stored the membership over that of the cell
            of_cell = vectors("CELLS", "MEMBERSHIP")[:, column(table, "CELL")]
            options["membership"] = of_cell * vectors(table, "BIN_FACTOR")
        samples.append(
            RedshiftSample(*(column(table, name) for name in _SAMPLE_COLUMNS), **options)
        )
    fields = [
        Field(area, column(name, "ANGLE"), column(name, "WEIGHT"), description)
        for i, (area, description) in enumerate(settings["fields"])
        for name in [_numbered("FIELD", i)]
    ]
    deep = wide = colours = None
    completeness = settings.get("completeness")
    pool = column("CELLS", "POOL") if has("CELLS", "POOL") else None
    if has("CELLS", "COLOUR_CLASS"):
        colours = ColourClasses(
            column("CELLS", "COLOUR_CLASS"), np.array(settings["colour_amplitude"])
        )
    if settings["deep_field"] is not None:
        weights = column("CELLS", "DEEP_WEIGHT"), column("CELLS", "DEEP_SQUARED_WEIGHT")
        deep = DeepCounts(*weights, settings["deep_field"], pooled=pool is not None)
    if settings["wide_map"]:
        classifier = _classifier(settings["wide_map"], vectors("WIDE_CELLS", "FEATURES"))
        wide = WideSurvey(classifier, column("WIDE_CELLS", "WEIGHT"), column("WIDE_CELLS", "BIN"))
    table, direct = "SOM" if "SOM" in hdus else "CELLS", settings.get("direct")
    blank = np.empty((0, len(hdus[table].data)), np.float32)
    main = _classifier(
        settings["map"], vectors(table, "FEATURES") if has(table, "FEATURES") else blank
    )
    if name := settings["map"].get("cell_column"):
        main = replace(main, own=OwnCells(name, column("LABELS", "LABEL")))
    if direct:
        tables = [_numbered("SOM", i) for i in range(direct["soms"])]
        direct = Direct(
            PhotoZBins(direct["bins"]["column"], tuple(direct["bins"]["edges"])),
            tuple(replace(main.som, features=vectors(other, "FEATURES")) for other in tables[1:]),
            np.array([vectors(each, "GOLD") for each in tables], bool),
            np.array(direct["lost"]),
            tuple(direct["cuts"]),
            direct["weight_column"],
        )
    return CalibrationData(
        z_edges=column("Z_EDGES", "Z"),
        classifier=main,
        direct=direct,
        samples=tuple(samples),
        fields=tuple(fields),
        superphenotype=column("CELLS", "SUPERPHENOTYPE"),
        minimum_variance=np.array(settings["minimum_variance"], bool),
        membership=vectors("CELLS", "MEMBERSHIP"),
        bias=_bias(settings["bias"]),
        census=np.array(settings["census"]),
        deep=deep,
        wide=wide,
        configuration=hdus["CONFIGURATION"].data.tobytes().decode(),
        ledgers=tuple(
            Ledger(row["name"], row["read"], Counter(row["left_out"]), Counter(row["remarks"]))
            for row in settings["ledgers"]
        ),
        cautions=tuple(settings["cautions"]),
        pool=pool,
        colours=colours,
        systematics=_systematics(hdus, settings.get("systematics")),
        completeness=completeness
        and Completeness(**{k: np.array(v) for k, v in completeness.items()}),
        redshift_space=settings.get("redshift_space", False),
    )


def _systematics(hdus: fits.HDUList, settings: dict[str, Any] | None) -> Systematics | None:
    if settings is None:
        return None
    terms = tuple(
        Term(name, native(hdus[_numbered("MODES", i)].data), np.array(shifts))
        for i, (name, shifts) in enumerate(settings["terms"])
    )
    return Systematics(terms, np.array(settings["bin_share"]), np.array(settings["mean_shift"]))


def _classifier(settings: dict[str, Any], features: Any) -> Classifier:
    columns: Any = {
        k: tuple(v) if isinstance(v, list) else v for k, v in settings["photometry"].items()
    }
    return Classifier(
        Som(tuple(settings["shape"]), features, settings["reference_band"]),
        Photometry(**columns),
        settings["id_column"],
        np.array(settings["sky_error"], float),
        settings["far_misfit"],
    )


def _bias(settings: dict[str, Any]) -> Bias:
    if "z" in settings:
        table = np.array(settings["z"]), np.array(settings["value"])
        return TabulatedBias(*table, settings["description"])
    return ConstantBias(**settings) if "value" in settings else HaloBias(**settings)
