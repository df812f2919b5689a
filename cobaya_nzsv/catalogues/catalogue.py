"""Reading a galaxy catalogue, with every row that is left out counted."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import InputError, check_choice, named
from ..files.file_sets import file_or_set
from ..files.labels import NO_LABEL
from ..files.tables import Piece, Table, TableSource
from .calibration_errors import ZERO_POINT_KEYS, ByMagnitude, ZeroPoints, redshift_biases
from .cuts import Cut, cut_columns, parse_cuts
from .ledger import Ledger
from .photometry import PHOTOMETRY_KEYS, Photometry, is_missing
from .units import degrees

CATALOGUE_KEYS = (
    "file", "table", "id", "redshift", "ra", "dec", "weight", "cuts", "duplicates", "position_unit",
    *PHOTOMETRY_KEYS, *ZERO_POINT_KEYS,
)  # fmt: skip
#: Those that only a catalogue with redshifts has.
REDSHIFT_KEYS = ("secure", "redshift_bias", "redshift_bias_error")


@dataclass(frozen=True)
class CatalogueSettings:
    """A file, the names of its columns, and its cuts.

    `secure` are the cuts that a target passes if its redshift can be trusted.
    """

    file: TableSource
    photometry: Photometry
    table: str | None = None
    id: str | None = None
    redshift: str | None = None
    ra: str | None = None
    dec: str | None = None
    weight: str | None = None
    cuts: tuple[Cut, ...] = ()
    duplicates: str = "stop"
    position_unit: str | None = None
    secure: tuple[Cut, ...] = ()
    zero_points: ZeroPoints | None = None
    redshift_bias: ByMagnitude | None = None
    redshift_bias_error: ByMagnitude | None = None

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], folder: Path, what: str) -> Self:
        """`folder` is where a relative path starts."""
        file = settings.get("file")
        if isinstance(file, str) or (
            isinstance(file, list) and file and all(isinstance(f, str) for f in file)
        ):
            file = file_or_set(file, folder)
        if not isinstance(file, TableSource):
            raise InputError(f"{what}: 'file' is missing. Add it, or use --catalogue.")
        photometry = Photometry.from_settings(settings, what)
        names: dict[str, Any] = {
            key: str(settings[key])
            for key in ("table", "id", "redshift", "ra", "dec", "weight")
            if settings.get(key) is not None
        }
        names |= redshift_biases(settings, photometry.bands, folder, what)
        if unit := settings.get("position_unit"):
            names["position_unit"] = check_choice(
                unit, ("deg", "rad", "hours"), f"{what}: position_unit"
            )
        duplicates = settings.get("duplicates", "stop")
        return cls(
            file,
            photometry,
            cuts=parse_cuts(settings.get("cuts"), photometry.bands),
            duplicates=check_choice(duplicates, ("stop", "first", "keep"), f"{what}: duplicates"),
            secure=parse_cuts(settings.get("secure"), photometry.bands),
            zero_points=ZeroPoints.from_settings(settings, photometry.bands, what),
            **names,
        )

    def pieces(self, *more_numbers: str | None, **options: Any) -> Iterator[Piece]:
        """Pieces with the photometry, the ID, the cuts' columns and any others named."""
        numbers, labels = cut_columns(self.cuts + self.secure)
        numbers += [*self.photometry.values, *self.photometry.errors, *filter(None, more_numbers)]
        labels += filter(None, [self.id, self._zone_column])
        table = Table(self.file, self.table)
        return table.pieces(list(dict.fromkeys(numbers)), list(dict.fromkeys(labels)), **options)

    def ids(self, piece: Piece) -> NDArray[Any]:
        """The ID column, or else row numbers."""
        return piece.labels[self.id] if self.id else piece.row_numbers

    def zones(self, piece: Piece) -> NDArray[Any]:
        """The label of each row's field of zero points."""
        column = self._zone_column
        return piece.labels[column] if column else np.zeros(piece.n_rows, np.int8)

    @property
    def _zone_column(self) -> str | None:
        return self.zero_points.column if self.zero_points else None


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The galaxies that were kept. Columns that were not named are NaN, and weights are 1.

    Galaxies with the same `zone` share their zero points.
    """

    id: NDArray[Any]
    z: Floats
    ra: Floats
    dec: Floats
    weight: Floats
    zone: NDArray[Any]
    flux: Floats
    error: Floats

    def __len__(self) -> int:
        return len(self.id)

    def positions(self) -> tuple[Floats, Floats]:
        """Right ascension and declination, which must all be valid."""
        bad = ~(np.abs(self.dec) <= 90) | ~(np.abs(self.ra) <= 360)
        if bad.any():
            raise InputError(
                f"{bad.sum():,} galaxies have no valid position in degrees, such as ID "
                f"{self.id[bad][:1].astype(str)[0]}. Cut them, or mend 'ra' and 'dec'."
            )
        return self.ra, self.dec

    def select(self, rows: Bools | Ints) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def redshift_bins(z: Floats, z_edges: Floats) -> Ints:
    """The bin of each redshift, or −1. One on an edge goes up, in single precision too."""
    index = np.searchsorted(z_edges, z * (1 + 2e-7), side="right") - 1
    return np.where(index < len(z_edges) - 1, index, -1)


def catalogue_pieces(
    settings: CatalogueSettings,
    ledger: Ledger,
    z_edges: Floats | None = None,
    failures: list[tuple[Floats, Floats]] | None = None,
) -> Iterator[Catalogue]:
    """The galaxies that pass the cuts, have a usable band, and lie within `z_edges` if given.

    The fluxes and errors of the targets without a secure redshift are added to `failures`.
    """
    names = settings.redshift if z_edges is not None else None, settings.ra, settings.dec

    def fluxes(piece: Piece, rows: Bools, remarks: Counter[str]) -> tuple[Floats, Floats]:
        with named(settings.file):
            return settings.photometry.fluxes(piece, rows, remarks)

    for piece in settings.pieces(*names, settings.weight, angles=names[1:]):
        kept = ledger.apply_cuts(settings.cuts, piece)
        z = piece.numbers[names[0]] if names[0] else np.full(piece.n_rows, np.nan)
        with named(settings.file):
            ra, dec = (
                degrees(piece, name, settings.position_unit, is_longitude=name == settings.ra)
                if name
                else np.full(piece.n_rows, np.nan)
                for name in names[1:]
            )
        weight = piece.numbers[settings.weight] if settings.weight else np.ones(piece.n_rows)
        if z_edges is not None:
            targets = kept.copy()
            for cut in settings.secure:
                ledger.require(kept, cut.passes(piece), f"fail {cut.text}, so are not secure")
            ledger.require(kept, ~is_missing(z) & (z != 0), "have no redshift")
            if failures is not None and np.any(targets & ~kept):
                failures.append(fluxes(piece, targets & ~kept, Counter()))
            if settings.redshift_bias:
                z, bias = z.copy(), settings.redshift_bias.at(fluxes(piece, kept, Counter())[0])
                z[kept] = (z[kept] - bias) / (1 + bias)
            reason = f"have a redshift outside {z_edges[0]:g} to {z_edges[-1]:g}"
            ledger.require(kept, redshift_bins(z, z_edges) >= 0, reason)
        ledger.require_weights(kept, weight)
        flux, error = fluxes(piece, kept, ledger.remarks)
        columns = (
            c[kept] for c in (settings.ids(piece), z, ra, dec, weight, settings.zones(piece))
        )
        measured = np.ones(len(flux), bool)
        ledger.require(measured, np.isfinite(error).sum(axis=1) > 0, "have no usable band")
        yield Catalogue(*columns, flux, error).select(measured)  # type: ignore[call-arg]


def read_catalogue(
    settings: CatalogueSettings,
    z_edges: Floats | None = None,
    failures: list[tuple[Floats, Floats]] | None = None,
) -> tuple[Catalogue, Ledger]:
    """The whole catalogue, and the account of its rows, which is logged too."""
    ledger = Ledger(settings.file.name)
    parts = list(catalogue_pieces(settings, ledger, z_edges, failures))
    if ledger.kept == 0:
        ledger.report()
    catalogue = Catalogue.joined(parts)
    del parts
    first = np.zeros(len(catalogue), bool)
    first[np.unique(catalogue.id, return_index=True)[1]] = True
    nameless = _is_nameless(catalogue.id)
    ledger.remarks["have no ID"] += int(nameless.sum())
    first |= nameless
    if not first.all():
        if settings.duplicates == "stop":
            raise InputError(
                f"{settings.file}: {np.sum(~first):,} rows repeat an earlier ID, such as "
                f"{catalogue.id[~first][:1].astype(str)[0]}. Set 'duplicates: first' to keep the "
                "first of each, or 'duplicates: keep' if they are different galaxies."
            )
        tally = ledger.left_out if settings.duplicates == "first" else ledger.remarks
        tally["repeat an earlier ID"] = int(np.sum(~first))
        catalogue = catalogue.select(first) if settings.duplicates == "first" else catalogue
    for band, known in zip(settings.photometry.bands, np.isfinite(catalogue.error).T, strict=True):
        if not known.any():
            ledger.remarks[f"have no measurement at all in the band {band}"] = len(catalogue)
    ledger.report()
    return catalogue, ledger


def match_ids(ids: NDArray[Any], known: NDArray[Any]) -> Ints:
    """For each ID, its row in `known`, or −1."""
    if ids.dtype.kind != known.dtype.kind:
        ids, known = ids.astype(bytes), known.astype(bytes)
    order = np.argsort(known, kind="stable")
    place = order[np.minimum(np.searchsorted(known, ids, sorter=order), len(known) - 1)]
    return np.where((known[place] == ids) & ~_is_nameless(ids), place, -1)


def _is_nameless(ids: NDArray[Any]) -> Bools:
    return ids == (NO_LABEL if ids.dtype.kind == "i" else b"")
