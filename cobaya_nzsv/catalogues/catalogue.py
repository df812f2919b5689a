"""Reading a galaxy catalogue, with every row that is left out counted."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import InputError, check_choice, named
from ..files.file_sets import file_or_set
from ..files.labels import NO_LABEL
from ..files.tables import Piece, Table, TableSource
from ..phenotypes.bin_classifier import BinClassifier
from .calibration_errors import ZERO_POINT_KEYS, ByMagnitude, ZeroPoints, redshift_biases
from .cuts import Cut, Selection, cut_columns, parse_cuts
from .ledger import Ledger
from .photometry import NO_PHOTOMETRY, PHOTOMETRY_KEYS, Photometry, is_missing
from .redshifts import keep_either, keep_spectra
from .repeats import Marks, RepeatWatch, marks_of
from .units import degrees

CATALOGUE_KEYS = (
    "file", "table", "id", "redshift", "ra", "dec", "weight", "cuts", "duplicates", "position_unit",
    "cell", *PHOTOMETRY_KEYS, *ZERO_POINT_KEYS,
)  # fmt: skip
#: Those that only a catalogue with redshifts has.
REDSHIFT_KEYS = ("secure", "many_band_redshift", "redshift_bias", "redshift_bias_error")
#: If one of these is left blank, the result changes and nothing else shows it.
_NOT_BLANK = ("weight", "cuts", *REDSHIFT_KEYS, *ZERO_POINT_KEYS)
ON_EDGE = "have a photo-z exactly on an edge, and go to the bin above"


@dataclass(frozen=True)
class PhotoZBins:
    """Tomographic bins that are cut on a column."""

    column: str
    edges: tuple[float, ...]

    def of(self, piece: Piece) -> Ints:
        """Each row's bin, or −1."""
        values = piece.numbers[self.column]
        return np.where(is_missing(values), -1, redshift_bins(values, np.array(self.edges)))


@dataclass(frozen=True)
class CatalogueSettings:
    """A file, the names of its columns, and its cuts.

    `secure` are the cuts that a target passes if its redshift can be trusted. `cell` is a column
    of the user's own phenotypes. `blank` are the keys that were written without a value.
    `many_band` and `redshift_error` are columns. A `classifier` makes layers, as `photo_z` does.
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
    cell: str | None = None
    photo_z: PhotoZBins | None = None
    blank: tuple[str, ...] = ()
    # An unfinished `nzsv classify` is known by the repr, so later fields stay out of it.
    many_band: str | None = field(default=None, repr=False)
    redshift_error: str | None = field(default=None, repr=False)
    classifier: BinClassifier | None = field(default=None, repr=False)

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
        photometry, has_cells = NO_PHOTOMETRY, settings.get("cell") is not None
        if not has_cells or settings.keys() & {"flux", "magnitude"}:
            photometry = Photometry.from_settings(settings, what)
        if not photometry.bands and settings.get("zero_point_error") is not None:
            raise InputError(
                f"{what}: 'zero_point_error' needs fluxes. Name the photometry beside 'cell', or "
                "find its effect with your SOM, and give that under 'shifts'."
            )
        names: dict[str, Any] = {
            key: str(settings[key])
            for key in ("table", "id", "redshift", "ra", "dec", "weight", "cell")
            if settings.get(key) is not None
        }
        if settings.get("many_band_redshift") not in (None, ""):
            names["many_band"] = str(settings["many_band_redshift"])
            if not photometry.bands:
                raise InputError(
                    f"{what}: 'many_band_redshift' needs fluxes, to tell its outliers by. Name the "
                    "photometry beside 'cell'."
                )
        if isinstance(settings.get("redshift_error"), str):
            names["redshift_error"] = settings["redshift_error"]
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
            blank=tuple(key for key in _NOT_BLANK if settings.get(key, 0) in (None, "")),
            **names,
        )

    def pieces(self, *more_numbers: str | None, **options: Any) -> Iterator[Piece]:
        """Pieces with the photometry, the ID, the cuts' columns and any others named."""
        numbers, labels = cut_columns(self.cuts + self.secure)
        numbers += [*self.photometry.values, *self.photometry.errors, *filter(None, more_numbers)]
        labels += filter(None, [self.id, self._zone_column, self.cell])
        numbers += [self.photo_z.column] if self.photo_z else []
        table = Table(self.file, self.table)
        return table.pieces(list(dict.fromkeys(numbers)), list(dict.fromkeys(labels)), **options)

    def ids(self, piece: Piece) -> NDArray[Any]:
        """The ID column, or else row numbers."""
        return piece.labels[self.id] if self.id else piece.row_numbers

    def zones(self, piece: Piece) -> NDArray[Any]:
        """The label of each row's field of zero points."""
        column = self._zone_column
        return piece.labels[column] if column else np.zeros(piece.n_rows, np.int8)

    def labels(self, piece: Piece) -> NDArray[Any]:
        """Each row's own cell."""
        return piece.labels[self.cell] if self.cell else np.zeros(piece.n_rows, np.int8)

    def layers(self, piece: Piece) -> Ints:
        """Each row's bin of photo-z, or −1. Without such bins it is 0."""
        return self.photo_z.of(piece) if self.photo_z else np.zeros(piece.n_rows, np.int8)

    @property
    def n_layers(self) -> int:
        if self.classifier:
            return self.classifier.n_bins
        return len(self.photo_z.edges) - 1 if self.photo_z else 1

    @property
    def selection(self) -> Selection:
        return Selection(tuple(cut.text for cut in self.cuts), self.weight)

    @property
    def _zone_column(self) -> str | None:
        return self.zero_points.column if self.zero_points else None


@dataclass(frozen=True, eq=False)
class Measured:
    """Galaxies' photo-z, and their (galaxy, band) fluxes and errors."""

    photo_z: Floats
    flux: Floats
    error: Floats

    def packed(self) -> Floats:
        """As one (column, galaxy) array, in single precision."""
        return np.vstack([self.photo_z, self.flux.T, self.error.T], dtype=np.float32)

    @classmethod
    def unpacked(cls, packed: Floats) -> Self:
        flux, error = np.split(packed[1:].T.astype(float), 2, axis=1)
        return cls(packed[0].astype(float), flux, error)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The galaxies that were kept. Columns that were not named are NaN, and weights are 1.

    Galaxies with the same `zone` share their zero points. See `CatalogueSettings` for `label` and
    `layer`. `row` is each one's place in the catalogue as it was read, which a selection keeps.
    """

    id: NDArray[Any]
    z: Floats
    ra: Floats
    dec: Floats
    weight: Floats
    zone: NDArray[Any]
    label: NDArray[Any]
    layer: Ints
    photo_z: Floats
    row: Ints
    many_band: Floats
    z_error: Floats
    flux: Floats
    error: Floats

    def __len__(self) -> int:
        return len(self.id)

    @property
    def measured(self) -> Measured:
        return Measured(self.photo_z, self.flux, self.error)

    def positions(self) -> tuple[Floats, Floats]:
        """Right ascension and declination, which must all be valid."""
        bad = ~(np.abs(self.dec) <= 90) | ~(np.abs(self.ra) <= 360)
        if bad.any():
            raise InputError(
                f"{bad.sum():,} galaxies have no valid position in degrees, such as ID "
                f"{self.id[bad][:1].astype(str)[0]}. Cut them, or mend 'ra' and 'dec'."
            )
        return self.ra, self.dec

    def marks(self, settings: CatalogueSettings) -> tuple[Marks, Marks]:
        """What a repeated row would share: its values, and its ID. Either may be empty."""
        values = ids = np.empty(0, np.uint64)
        if settings.ra and settings.dec:
            placed = np.isfinite(self.ra + self.dec)
            values = marks_of([self.ra, self.dec, self.z, self.weight, *self.flux.T])[placed]
        elif settings.photometry.bands:
            # Rounded magnitudes repeat by chance, but not in two rows running.
            rows = marks_of([self.z, self.weight, *self.flux.T, *self.error.T])
            values = marks_of([rows[:-1], rows[1:]])
        if settings.id and settings.duplicates != "keep":
            ids = marks_of([self.id[~_is_nameless(self.id)]])
        return values, ids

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
    failures: list[Catalogue] | None = None,
) -> Iterator[Catalogue]:
    """Those of `galaxies_of`, for the whole file."""
    for piece in raw_pieces(settings, with_redshifts=z_edges is not None):
        yield galaxies_of(piece, settings, ledger, z_edges, failures)


def raw_pieces(
    settings: CatalogueSettings, *, with_redshifts: bool, **options: Any
) -> Iterator[Piece]:
    """With the columns that `galaxies_of` reads."""
    angles = settings.ra, settings.dec
    redshifts = (settings.redshift, settings.many_band, settings.redshift_error) * with_redshifts
    return settings.pieces(*redshifts, *angles, settings.weight, angles=angles, **options)


def galaxies_of(
    piece: Piece,
    settings: CatalogueSettings,
    ledger: Ledger,
    z_edges: Floats | None = None,
    failures: list[Catalogue] | None = None,
) -> Catalogue:
    """The galaxies that pass the cuts, have a usable band, and lie within `z_edges` if given.

    The targets without a secure redshift are added to `failures`.
    """
    kept, unknown = ledger.apply_cuts(settings.cuts, piece), np.full(piece.n_rows, np.nan)
    z, many_band, z_error = (
        piece.numbers[name].copy() if name and z_edges is not None else unknown.copy()
        for name in (settings.redshift, settings.many_band, settings.redshift_error)
    )
    with named(settings.file):
        ra, dec = (
            degrees(piece, name, settings.position_unit, is_longitude=name == settings.ra)
            if name
            else unknown
            for name in (settings.ra, settings.dec)
        )
    weight = piece.numbers[settings.weight] if settings.weight else np.ones(piece.n_rows)
    layer = settings.layers(piece)
    photo_z = piece.numbers[settings.photo_z.column] if settings.photo_z else unknown
    columns = (
        *(settings.ids(piece), z, ra, dec, weight, settings.zones(piece), settings.labels(piece)),
        *(layer, photo_z, piece.row_numbers, many_band, z_error),
    )

    def chosen(rows: Bools, remarks: Counter[str]) -> Catalogue:
        with named(settings.file):
            photometry = settings.photometry.fluxes(piece, rows, remarks)
        arrays: Any = *(column[rows] for column in columns), *photometry
        return Catalogue(*arrays)

    if settings.photo_z:
        ledger.require(kept, ~is_missing(photo_z), "have no photo-z")
        ledger.require(kept, layer >= 0, "lie outside the tomographic edges")
        on_edge = np.isclose(photo_z[kept, None], settings.photo_z.edges, rtol=2e-7, atol=0)
        ledger.remarks[ON_EDGE] += int(on_edge.sum())
    if z_edges is not None:
        targets = kept.copy()
        if settings.many_band:
            keep_either(z, many_band, settings.secure, piece, ledger, kept)
        else:
            keep_spectra(z, settings.secure, piece, ledger, kept)
        if failures is not None and np.any(targets & ~kept):
            failures.append(chosen(targets & ~kept, Counter()))
        if settings.redshift_bias:
            bias = settings.redshift_bias.at(chosen(kept, Counter()).flux)
            biased = many_band if settings.many_band else z
            biased[kept] = (biased[kept] - bias) / (1 + bias)
        reason = f"have a redshift outside {z_edges[0]:g} to {z_edges[-1]:g}"
        ledger.require(kept, (redshift_bins(z, z_edges) >= 0) | np.isnan(z), reason)
    ledger.require_weights(kept, weight)
    galaxies = chosen(kept, ledger.remarks)
    usable = np.ones(len(galaxies), bool)
    if settings.cell:
        label = galaxies.label
        ledger.require(
            usable, label >= 0 if label.dtype.kind == "i" else label != b"", "have no cell"
        )
    else:
        ledger.require(usable, np.isfinite(galaxies.error).sum(axis=1) > 0, "have no usable band")
    galaxies = galaxies.select(usable)
    if settings.classifier:
        return replace(galaxies, layer=settings.classifier(galaxies.flux))
    return galaxies


def read_catalogue(
    settings: CatalogueSettings,
    z_edges: Floats | None = None,
    failures: list[Catalogue] | None = None,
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
    repeats = RepeatWatch()
    repeats.add(catalogue.marks(settings))
    repeats.note(ledger)
    for band, known in zip(settings.photometry.bands, np.isfinite(catalogue.error).T, strict=True):
        if not known.any():
            ledger.remarks[f"have no measurement at all in the band {band}"] = len(catalogue)
    ledger.report()
    return replace(catalogue, row=np.arange(len(catalogue))), ledger


def match_ids(ids: NDArray[Any], known: NDArray[Any]) -> Ints:
    """For each ID, its row in `known`, or −1."""
    if ids.dtype.kind != known.dtype.kind:
        ids, known = ids.astype(bytes), known.astype(bytes)
    order = np.argsort(known, kind="stable")
    place = order[np.minimum(np.searchsorted(known, ids, sorter=order), len(known) - 1)]
    return np.where((known[place] == ids) & ~_is_nameless(ids), place, -1)


def _is_nameless(ids: NDArray[Any]) -> Bools:
    return ids == (NO_LABEL if ids.dtype.kind == "i" else b"")
