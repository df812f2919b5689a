"""The twopoint FITS format of CosmoSIS, DES and KiDS: shear data and n(z) realisations."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits

from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, suggestion
from ..files.fits_rows import native, table_hdu
from ..files.opening import open_fits
from ..lensing.data import BAND_POWERS, CL, COSEBIS, STATISTICS, XI_MINUS, XI_PLUS, ShearData
from ..lensing.filters import BandPowers, Cosebis, Filter
from ..lensing.parameterisations import joint_prior
from .kinds import MOCK_SHEAR
from .nz_tables import joined_edges, repeat_cautions, tabulated_nz
from .padding import padded, parts_needed, unpadded

log = logging.getLogger(__name__)

_QUANTITIES = {"G+R": XI_PLUS, "G-R": XI_MINUS, "GEF": CL}
_FILTERED = {"en": COSEBIS, "peee": BAND_POWERS}
#: Each statistic's table, and its two quantities.
_WRITTEN = {
    XI_PLUS: ("xip", "G+R", "G+R"),
    XI_MINUS: ("xim", "G-R", "G-R"),
    CL: ("shear_cl", "GEF", "GEF"),
    COSEBIS: ("En", "GEF", "GBF"),
    BAND_POWERS: ("PeeE", "GEF", "GEF"),
}
_UNFILTERED = (XI_PLUS, XI_MINUS, CL)
_EXAMPLES = {
    COSEBIS: "cosebis: {theta: [min, max]}",
    BAND_POWERS: "bandpowers: {theta: [min, max], ell: [min, max], apodisation: width}",
}
_SIMULATIONS = "NZSVSIMS"
_REALISATION = re.compile(r"(.+)_reali[sz]ation_(\d+)", re.I)


def _statistic(hdu: Any) -> int | None:
    first, second = (str(hdu.header.get(key)).upper() for key in ("QUANT1", "QUANT2"))
    # KiDS marks its band powers and COSEBIs as GEF too, and they are not C_ℓ.
    if first == "GEF" and hdu.name.lower() in _FILTERED:
        return _FILTERED[hdu.name.lower()]
    statistic = _QUANTITIES.get(first) if first == second else None
    return None if statistic == CL and "cl" not in hdu.name.lower() else statistic


def _nz_tables(hdus: fits.HDUList) -> dict[str, Any]:
    tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)]
    return {hdu.name.lower(): hdu for hdu in tables if _has_column(hdu, "Z_MID")}


def _has_column(hdu: Any, name: str) -> bool:
    return name in (str(value).upper() for value in hdu.header["TTYPE*"].values())


def _density(hdu: Any) -> Floats:
    count = sum(bool(re.fullmatch(r"BIN\d+", name.upper())) for name in hdu.columns.names)
    return np.array([hdu.data[f"BIN{i + 1}"] for i in range(count)], float)


def _nz(path: Path, hdu: Any, density: Floats | None = None) -> RedshiftDistributions:
    """Without the rows that we add to our own files."""
    (rows, own_edges), edges = unpadded(int(hdu.header.get("NZSVPAD", 0)), len(hdu.data)), None
    if _has_column(hdu, "Z_LOW") and _has_column(hdu, "Z_HIGH"):
        edges = joined_edges(*(native(hdu.data[name]) for name in ("Z_LOW", "Z_HIGH")))
        edges = None if edges is None else edges[own_edges]
    density = _density(hdu) if density is None else density
    return tabulated_nz(path, hdu.data["Z_MID"][rows], density[..., rows], edges)


def _kernels(hdu: Any) -> set[str]:
    return {str(hdu.header.get(key, "nz_source")).lower() for key in ("KERNEL_1", "KERNEL_2")}


def _shear_tables(
    path: Path, hdus: fits.HDUList, name: str | None, kinds: tuple[int, ...] = _UNFILTERED
) -> list[Any]:
    """The statistics of some kinds. Where they are of several samples, those of the named one."""
    shear = [hdu for hdu in hdus if _statistic(hdu) in kinds]
    kernels = sorted(set().union(*map(_kernels, shear)))
    if len(kernels) < 2:
        return shear
    own = [hdu for hdu in shear if _kernels(hdu) == {str(name).lower()}]
    if not own:
        raise InputError(
            f"{path} has shear of several source samples. Choose one by setting 'nz_table' to "
            f"{' or '.join(kernels)}."
        )
    return own


def _source_table(
    path: Path, hdus: fits.HDUList, name: str | None, kinds: tuple[int, ...] = _UNFILTERED
) -> Any:
    """The table that was named, or else the one that the shear statistics refer to."""
    tables = {k: hdu for k, hdu in _nz_tables(hdus).items() if not _REALISATION.fullmatch(k)}
    shear = [] if name else _shear_tables(path, hdus, name, kinds)
    wanted = name.lower() if name else min(_kernels(shear[0])) if shear else "nz_source"
    if wanted in tables:
        return tables[wanted]
    n_bins = max((int(hdu.data[c].max()) for hdu in shear for c in ("BIN1", "BIN2")), default=None)
    close = [
        k for k, h in tables.items() if k.startswith(wanted) and n_bins in (None, len(_density(h)))
    ]
    if name is not None or len(close) != 1:
        mend = f"Set 'nz_table'. {suggestion(wanted, tables)}" if tables else "Use another file."
        raise InputError(f"{path} has no n(z) table '{wanted}'. {mend}")
    log.info("%s has no table %s: using %s, which fits its bins.", path.name, wanted, close[0])
    return tables[close[0]]


def read_twopoint_nz(path: Path, table: str | None = None) -> tuple[RedshiftDistributions, Floats]:
    """The sources' n(z), and each bin's number density, or 1 where the file gives none."""
    with open_fits(path, "a twopoint file") as hdus:
        hdu = _source_table(path, hdus, table)
        nz = _nz(path, hdu)
        densities = np.array([hdu.header.get(f"NGAL_{i + 1}", 0) for i in range(nz.n_bins)], float)
        return nz, densities if np.all(densities > 0) else np.ones(nz.n_bins)


def read_twopoint(
    path: Path, nz_table: str | None = None, filter: Filter | None = None
) -> ShearData:
    """The file's ξ± and C_ℓ, or the points of a filter. The rest is left aside with a note."""
    kinds: tuple[int, ...] = _UNFILTERED
    if filter:
        kinds = (COSEBIS if isinstance(filter, Cosebis) else BAND_POWERS,)
    with open_fits(path, "a twopoint file") as hdus:
        statistics = [hdu for hdu in hdus if "QUANT1" in hdu.header]
        shear = _shear_tables(path, hdus, nz_table, kinds)
        if not shear:
            _refuse_kind(path, hdus, kinds)
        if not shear or "COVMAT" not in hdus:
            raise InputError(
                f"{path} must hold cosmic shear ξ± or C_ℓ, and a COVMAT. Check the file."
            )
        for hdu in statistics:
            if not any(hdu is kept for kept in shear):
                log.info("%s: left aside %s (%d points).", path.name, hdu.name, len(hdu.data))
        covariance = hdus["COVMAT"]
        rows = np.concatenate([_covariance_rows(path, covariance, hdu) for hdu in shear])
        scales = np.concatenate([_scales(path, hdu) for hdu in shear])
        bins = np.concatenate([np.column_stack([h.data["BIN1"], h.data["BIN2"]]) for h in shear])
        has_nz = nz_table or _nz_tables(hdus)
        if nz_table:
            _check_named_table(path, hdus, shear, _source_table(path, hdus, nz_table, kinds))
        if isinstance(filter, BandPowers):
            filter = _with_bands(path, filter, scales[:, 0])
        return ShearData(
            name=str(path),
            statistic=np.repeat([_statistic(h) or 0 for h in shear], [len(h.data) for h in shear]),
            bins=bins.astype(int) - 1,
            scale=scales[:, 0],
            scale_range=scales[:, 1:],
            windows=(None,) * len(rows),
            values=np.concatenate([hdu.data["VALUE"] for hdu in shear]).astype(float),
            covariance=covariance.data[np.ix_(rows, rows)].astype(float),
            nz=_nz(path, _source_table(path, hdus, nz_table, kinds)) if has_nz else None,
            filter=filter,
            recorded_simulations=covariance.header.get(_SIMULATIONS),
        )


def _check_named_table(path: Path, hdus: fits.HDUList, shear: list[Any], table: Any) -> None:
    """Refuse the n(z) of other galaxies than those of the `shear`."""
    name, own, tables = table.name.lower(), set().union(*map(_kernels, shear)), _nz_tables(hdus)
    if name in own:
        return
    counts = {max(int(hdu.data[c].max()) for hdu in shear for c in ("BIN1", "BIN2"))}
    counts |= {len(_density(tables[kernel])) for kernel in own & tables.keys()}
    owners = [hdu.name for hdu in hdus if "QUANT1" in hdu.header and name in _kernels(hdu)]
    if owners or len(_density(table)) not in counts:
        fact = f"is that of {owners[0]}" if owners else f"has {len(_density(table))} bins"
        raise InputError(
            f"{path}: the n(z) table {table.name} {fact}, so it is of other galaxies than "
            f"{shear[0].name}, which has {min(counts)} bins. Change or remove 'nz_table'."
        )


def _refuse_kind(path: Path, hdus: fits.HDUList, kinds: tuple[int, ...]) -> None:
    if kinds != _UNFILTERED:
        name = STATISTICS[kinds[0]]
        raise InputError(f"{path} has no {name}, in a table En or PeeE. Remove '{name}'.")
    for kind in _EXAMPLES.keys() & set(map(_statistic, hdus)):
        raise InputError(
            f"{path} holds {STATISTICS[kind]}, and does not record their ranges. Give CosmicShear "
            f"'{_EXAMPLES[kind]}', with angles in arcmin. For a command or a budget, put that line "
            "in a YAML file, and name it with --scale-cuts, or with scale_cuts in Python."
        )


def _with_bands(path: Path, bands: BandPowers, multipoles: Floats) -> BandPowers:
    centres = np.unique(multipoles)
    bands = replace(bands, count=len(centres))
    if not np.allclose(np.sqrt(bands.edges[1:] * bands.edges[:-1]), centres, rtol=0.02):
        raise InputError(
            f"{path} has {len(centres)} bands centred from ℓ = {centres[0]:.4g} to "
            f"{centres[-1]:.4g}, which 'ell: {list(bands.ell)}' does not give. Set their outer "
            "edges, and use scale_cuts to drop any."
        )
    return bands


def _covariance_rows(path: Path, covariance: Any, hdu: Any) -> Floats:
    header = covariance.header
    starts = {
        str(name).lower(): header[f"STRT_{key[5:]}"] for key, name in header["NAME_*"].items()
    }
    start = starts.get(hdu.name.lower(), -1)
    end = min([s for s in starts.values() if s > start] + [len(covariance.data)])
    if start < 0 or end - start != len(hdu.data):
        raise InputError(
            f"{path}: COVMAT has no block of {len(hdu.data)} rows for {hdu.name}. "
            "Use the covariance that was made for this data vector."
        )
    return np.arange(start, end)


def _scales(path: Path, hdu: Any) -> Floats:
    """(point, 3): the scale and the edges of its bin."""
    scales = np.full((len(hdu.data), 3), np.nan)
    if _statistic(hdu) == COSEBIS:
        scales[:, 0] = hdu.data["ANGBIN"]
        return scales
    for i, name in enumerate(("ANG", "ANGLEMIN", "ANGLEMAX")):
        if i == 0 or _has_column(hdu, name):
            scales[:, i] = hdu.data[name]
            if _statistic(hdu) in (XI_PLUS, XI_MINUS):
                unit = hdu.columns[name].unit or hdu.columns["ANG"].unit
                if not unit:
                    raise InputError(f"{path}: ANG in {hdu.name} has no unit. Set its TUNIT.")
                scales[:, i] *= units.Unit(unit.lower().rstrip("s")).to(units.arcmin)
    return scales


def read_twopoint_realisations(path: Path) -> RedshiftDistributions:
    """The tables nz_source_realisation_0, _1, …"""
    with open_fits(path, "twopoint realisations") as hdus:
        repeat_cautions(path, hdus[0].header.get("CAUTIONS"))
        series: dict[str, dict[int, Any]] = {}
        for name, hdu in _nz_tables(hdus).items():
            if match := _REALISATION.fullmatch(name):
                series.setdefault(match[1], {})[int(match[2])] = hdu
        found = next(iter(series.values())) if len(series) == 1 else series.get("nz_source")
        if series and not found:
            raise InputError(
                f"{path} has realisations of {' and '.join(series)}, and none of nz_source. Name "
                "the sources 'source' in the joint draw."
            )
        if not found:
            raise InputError(
                f"{path} has no tables nz_source_realisation_0, _1, … Make them with 'nzsv "
                "draw', without --weights."
            )
        tables = [found[number] for number in sorted(found)]
        if any(not np.array_equal(t.data["Z_MID"], tables[0].data["Z_MID"]) for t in tables):
            raise InputError(f"{path}: its realisations differ in Z_MID. Put them on one grid.")
        return _nz(path, tables[0], np.array([_density(table) for table in tables]))


def _nz_hdu(name: str, nz: RedshiftDistributions, parts: int) -> fits.BinTableHDU:
    """`nz` has been `padded`, with so many `parts`."""
    bins = {f"BIN{i + 1}": row for i, row in enumerate(nz.density)}
    hdu = table_hdu(name, Z_LOW=nz.z_edges[:-1], Z_MID=nz.z, Z_HIGH=nz.z_edges[1:], **bins)
    hdu.header.update(NZDATA=True, NBIN=nz.n_bins, NZ=len(nz.z))
    hdu.header["NZSVPAD"] = parts, "rows per bin; both ends are empty padding"
    return hdu


def write_twopoint_realisations(
    path: Path, ensembles: Mapping[str, RedshiftDistributions], notes: dict[str, Any]
) -> None:
    """Each sample's mean as nz_NAME, then its realisations as CosmoSIS's nz_multirank has them."""
    primary = fits.PrimaryHDU()
    primary.header.update({key.upper(): value for key, value in notes.items()})
    parts = {name: parts_needed(ensemble) for name, ensemble in ensembles.items()}
    tables = {name: padded(ensemble, parts[name]) for name, ensemble in ensembles.items()}
    means = [_nz_hdu(f"nz_{name}", tables[name].average(), parts[name]) for name in tables]
    with atomic_path(path) as partial:
        fits.HDUList([primary, *means, *_priors_hdu(ensembles)]).writeto(partial)
        # A sample's tables differ in their name and numbers only, so one header serves for all.
        with partial.open("ab") as file:
            for (name, table), mean in zip(tables.items(), means, strict=True):
                grid = np.column_stack([table.z_edges[:-1], table.z, table.z_edges[1:]])
                for number, density in enumerate(table.density):
                    mean.header["EXTNAME"] = f"nz_{name}_realisation_{number}"
                    rows = np.hstack([grid, density.T]).astype(">f8").tobytes()
                    file.write(mean.header.tostring().encode() + rows + bytes(-len(rows) % 2880))


def _priors_hdu(ensembles: Mapping[str, RedshiftDistributions]) -> list[fits.BinTableHDU]:
    """With several samples, the joint prior of their shifts and stretches."""
    if len(ensembles) == 1:
        return []
    rows = [
        (name.encode(), b + 1, kind)
        for name, ensemble in ensembles.items()
        for b in range(ensemble.n_bins)
        for kind in (b"shift", b"stretch")
    ]
    sample, number, kind = map(np.array, zip(*rows, strict=True))
    mean, covariance = joint_prior(list(ensembles.values()))
    columns = {
        "SAMPLE": sample,
        "BIN": number,
        "KIND": kind,
        "MEAN": mean,
        "COVARIANCE": covariance,
    }
    return [table_hdu("SHIFTS_AND_STRETCHES", **columns)]


def write_twopoint_nz(path: Path, table: RedshiftDistributions, parts: int) -> None:
    """Only nz_source, from a `padded` table."""
    hdus = fits.HDUList([fits.PrimaryHDU(), _nz_hdu("nz_source", table, parts)])
    hdus[0].header["NZSVKIND"] = "file of modes"
    with atomic_path(path) as partial:
        hdus.writeto(partial)


def write_twopoint(path: Path, data: ShearData, kind: str = MOCK_SHEAR) -> None:
    """Of data whose points are in the order of their statistics."""
    assert data.nz is not None
    covariance = fits.ImageHDU(data.covariance, name="COVMAT")
    covariance.header["COVDATA"] = True
    for index, (statistic, start) in enumerate(zip(*np.unique(data.statistic, True), strict=True)):
        covariance.header[f"NAME_{index}"] = _WRITTEN[statistic][0]
        covariance.header[f"STRT_{index}"] = int(start)
    if data.recorded_simulations:
        covariance.header[_SIMULATIONS] = data.recorded_simulations, "simulations or patches"
    parts = 1 if kind == MOCK_SHEAR else parts_needed(data.nz.with_density(data.nz.density[None]))
    nz = _nz_hdu("nz_source", padded(data.nz, parts), parts)
    hdus = [fits.PrimaryHDU(), covariance, *_shear_hdus(data), nz]
    hdus[0].header["NZSVKIND"] = kind
    with atomic_path(path) as partial:
        fits.HDUList(hdus).writeto(partial)


def _shear_hdus(data: ShearData) -> Iterator[fits.BinTableHDU]:
    for statistic in np.unique(data.statistic):
        part, (name, *quantities) = data.select(data.statistic == statistic), _WRITTEN[statistic]
        unit = units.arcmin if statistic in (XI_PLUS, XI_MINUS) else 1
        angles, angle_bin = np.unique(part.scale_range[:, 0], return_inverse=True)
        hdu = table_hdu(
            name,
            BIN1=part.bins[:, 0] + 1,
            BIN2=part.bins[:, 1] + 1,
            ANGBIN=angle_bin + (statistic == COSEBIS),
            VALUE=part.values,
            ANGLEMIN=part.scale_range[:, 0] * unit,
            ANGLEMAX=part.scale_range[:, 1] * unit,
            ANG=part.scale * unit,
        )
        hdu.header.update({"2PTDATA": True, "WINDOWS": "SAMPLE", "N_ANG": len(angles)})
        for i, quantity in enumerate(quantities, 1):
            hdu.header[f"QUANT{i}"], hdu.header[f"KERNEL_{i}"] = quantity, "nz_source"
            hdu.header[f"N_ZBIN_{i}"] = data.n_bins
        yield hdu
