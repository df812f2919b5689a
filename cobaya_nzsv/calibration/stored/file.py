"""The calibration file. docs/formats.md describes its tables."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...catalogues.cuts import Selection
from ...catalogues.ledger import Ledger
from ...clustering.measurements import Clustering, Reference
from ...resampling.counts import ColourClasses
from ...resampling.systematics import ErrorTerm, Systematics
from ...variance.field import Field
from ...variance.halo_model import HaloBias
from ...variance.model import Bias, ConstantBias, TabulatedBias
from ..balancing.reach import Reach
from ..balancing.stored import Balance
from ..kinds import load_kinds, store_kinds
from ..steps.completeness import Completeness
from .archive import Archive, numbered, opened_archive, write_archive
from .data import CalibrationData
from .earlier_formats import upgrade
from .samples import RedshiftSample

_SAMPLE_COLUMNS = ("id", "z", "z_bin", "cell", "weight")
_SAMPLE_VECTORS = ("membership", "position", "photometry")
_SAMPLE_SETTINGS = ("field", "redshift_error", "confidence", "name")


def write_calibration(path: Path, calibration: CalibrationData) -> None:
    archive, colours = Archive(calibration.configuration), calibration.colours
    for index, sample in enumerate(calibration.samples):
        columns = {key.upper(): getattr(sample, key) for key in _SAMPLE_COLUMNS + _SAMPLE_VECTORS}
        if sample.has_spectrum is not None:
            columns["HAS_SPECTRUM"] = sample.has_spectrum.astype(np.uint8)
        archive.put(numbered("GALAXIES", index), **columns)
    archive.put(
        "CELLS",
        SUPERPHENOTYPE=calibration.superphenotype,
        MEMBERSHIP=calibration.membership,
        COLOUR_CLASS=colours and colours.of_cell,
    )
    archive.put("Z_EDGES", Z=calibration.z_edges)
    for index, field in enumerate(calibration.fields):
        archive.put(numbered("FIELD", index), ANGLE=field.angle, WEIGHT=field.weight)
    store_kinds(archive, calibration.cells, calibration.target, calibration.binning)
    archive.settings |= {
        "samples": [{k: getattr(s, k) for k in _SAMPLE_SETTINGS} for s in calibration.samples],
        "fields": [[field.area_deg2, field.description] for field in calibration.fields],
        "selection": vars(calibration.selection),
        "minimum_variance": calibration.minimum_variance,
        "bias": asdict(calibration.bias),
        "colour_amplitude": colours and colours.amplitude,
        "redshift_space": calibration.redshift_space,
        "smooth": calibration.smooth,
        "method": calibration.method,
        "grid_independent": calibration.grid_independent,
        "completeness": calibration.completeness and vars(calibration.completeness),
        "census": calibration.census,
        "ledgers": [vars(ledger) for ledger in calibration.ledgers],
        "cautions": calibration.cautions,
    }
    if calibration.systematics:
        _store_systematics(archive, calibration.systematics)
    if calibration.balance:
        calibration.balance.store(archive)
    if calibration.reach:
        calibration.reach.store(archive)
    if calibration.clustering:
        store_clustering(archive, calibration.clustering)
        archive.settings["clustering_check"] = calibration.clustering_check
    write_archive(path, archive)


def read_calibration(path: str | Path) -> CalibrationData:
    with opened_archive(path) as archive:
        upgrade(archive)
        settings = archive.settings
        cells, target, binning = load_kinds(archive)
        return CalibrationData(
            z_edges=archive.tables["Z_EDGES"]["Z"],
            samples=tuple(_sample(archive, index) for index in range(len(settings["samples"]))),
            fields=tuple(_field(archive, index) for index in range(len(settings["fields"]))),
            cells=cells,
            target=target,
            binning=binning,
            selection=_selection(**settings["selection"]),
            superphenotype=archive.tables["CELLS"]["SUPERPHENOTYPE"],
            minimum_variance=np.array(settings["minimum_variance"], bool),
            bias=_bias(settings["bias"]),
            colours=_colours(archive),
            census=np.array(settings["census"]),
            redshift_space=settings["redshift_space"],
            smooth=settings.get("smooth", False),
            method=settings.get("method"),
            grid_independent=settings.get("grid_independent", False),
            systematics=_systematics(archive),
            balance=Balance.load(archive),
            reach=Reach.load(archive),
            completeness=_completeness(settings.get("completeness")),
            configuration=archive.configuration,
            ledgers=tuple(_ledger(**row) for row in settings["ledgers"]),
            cautions=tuple(settings["cautions"]),
            clustering=load_clustering(archive),
            clustering_check=settings.get("clustering_check", ""),
        )


def _sample(archive: Archive, index: int) -> RedshiftSample:
    table = numbered("GALAXIES", index)
    columns = {name: archive.tables[table][name.upper()] for name in _SAMPLE_COLUMNS}
    vectors = {name: archive.vectors(table, name.upper()) for name in _SAMPLE_VECTORS}
    if "HAS_SPECTRUM" in archive.tables[table]:
        columns["has_spectrum"] = archive.tables[table]["HAS_SPECTRUM"] > 0
    return RedshiftSample(**columns, **vectors, **archive.settings["samples"][index])


def _field(archive: Archive, index: int) -> Field:
    area_deg2, description = archive.settings["fields"][index]
    table = archive.tables[numbered("FIELD", index)]
    return Field(area_deg2, table["ANGLE"], table["WEIGHT"], description)


def _bias(settings: dict[str, Any]) -> Bias:
    if "z" in settings:
        table = np.array(settings["z"]), np.array(settings["value"])
        return TabulatedBias(*table, settings["description"])
    return ConstantBias(**settings) if "value" in settings else HaloBias(**settings)


def _colours(archive: Archive) -> ColourClasses | None:
    if (of_cell := archive.tables["CELLS"].get("COLOUR_CLASS")) is None:
        return None
    return ColourClasses(of_cell, np.array(archive.settings["colour_amplitude"]))


def _completeness(settings: dict[str, Any] | None) -> Completeness | None:
    return Completeness(**{k: np.array(v) for k, v in settings.items()}) if settings else None


def _selection(cuts: list[str], weight_column: str | None) -> Selection:
    return Selection(tuple(cuts), weight_column)


def _ledger(name: str, read: int, left_out: dict[str, int], remarks: dict[str, int]) -> Ledger:
    return Ledger(name, read, Counter(left_out), Counter(remarks))


def _store_systematics(archive: Archive, systematics: Systematics) -> None:
    for index, term in enumerate(systematics.terms):
        archive.images[numbered("MODES", index)] = term.modes
    archive.settings["systematics"] = {
        "terms": [[term.name, term.shifts] for term in systematics.terms],
        "one_sided": [term.name for term in systematics.terms if term.one_sided],
        "labels": {term.name: term.labels for term in systematics.terms},
        "bin_share": systematics.bin_share,
        "mean_shift": systematics.mean_shift,
    }


def _systematics(archive: Archive) -> Systematics | None:
    if (settings := archive.settings.get("systematics")) is None:
        return None
    one_sided, labels = settings.get("one_sided", ()), settings.get("labels", {})
    terms = tuple(
        ErrorTerm(
            name,
            archive.images[numbered("MODES", index)],
            np.array(shifts),
            name in one_sided,
            tuple(map(tuple, labels.get(name, ()))),
        )
        for index, (name, shifts) in enumerate(settings["terms"])
    )
    return Systematics(terms, np.array(settings["bin_share"]), np.array(settings["mean_shift"]))


def store_clustering(archive: Archive, clustering: Clustering) -> None:
    archive.put(
        "CLUSTERING",
        REFERENCE=clustering.reference,
        BIN=clustering.bin,
        SLICE=clustering.slices,
        VALUE=clustering.value,
    )
    archive.images["CLUSTERING_COVARIANCE"] = clustering.covariance
    archive.settings["clustering"] = {
        # With a third item, release 0.3 refuses the file, and cannot take the radii as comoving.
        "references": [
            [each.name, each.scales_mpc] + [True] * each.are_proper
            for each in clustering.references
        ],
        "bias_evolution": clustering.bias_evolution,
        "missing": clustering.missing,
    }


def load_clustering(archive: Archive) -> Clustering | None:
    if (settings := archive.settings.get("clustering")) is None:
        return None
    table, evolution = archive.tables["CLUSTERING"], settings["bias_evolution"]
    return Clustering(
        tuple(
            Reference(name, scales and tuple(scales), *proper)
            for name, scales, *proper in settings["references"]
        ),
        table["REFERENCE"],
        table["BIN"],
        table["SLICE"],
        table["VALUE"],
        archive.images["CLUSTERING_COVARIANCE"],
        evolution and tuple(evolution),
        settings["missing"],
    )
