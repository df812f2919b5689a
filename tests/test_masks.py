"""One disc of sky, in each format of mask, as written by that format's own library."""

import healpy
import healsparse
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from mocpy import MOC

from cobaya_nzsv import InputError
from cobaya_nzsv.settings.masks import read_mask
from cobaya_nzsv.variance.regions import footprint

CENTRE, RADIUS = healpy.ang2vec(40, -20, lonlat=True), np.radians(8)


def disc(nside, nest=True):
    return healpy.query_disc(nside, CENTRE, RADIUS, nest=nest)


def assert_disc(path, value=1.0):
    mask = read_mask(path)
    assert mask.area == pytest.approx(value * 2 * np.pi * (1 - np.cos(RADIUS)), rel=0.01)
    inside, outside = healpy.ang2vec([40, 40], [-27, -29], lonlat=True)
    assert mask.completeness(np.array([inside, outside])) == pytest.approx([value, 0])


def full(nside, value=1.0):
    return np.bincount(disc(nside, False), minlength=12 * nside**2) * value


def test_several_columns(tmp_path, caplog):
    healpy.write_map(
        tmp_path / "m.fits", [full(128), full(128, 0.5)], column_names=["SEEN", "FRACTION"]
    )
    assert_disc(tmp_path / "m.fits[fraction]", 0.5)
    assert "has the columns" not in caplog.text
    assert_disc(tmp_path / "m.fits")
    assert "has the columns SEEN, FRACTION" in caplog.text
    with pytest.raises(InputError, match="Did you mean 'SEEN'"):
        read_mask(tmp_path / "m.fits[SEN]")


def test_partial_without_its_keyword(tmp_path):
    healpy.write_map(tmp_path / "m.fits", np.where(full(128), 1, healpy.UNSEEN), partial=True)
    fits.delval(tmp_path / "m.fits", "INDXSCHM", ext=1)
    assert_disc(tmp_path / "m.fits")


def test_ring_of_any_nside(tmp_path):
    healpy.write_map(tmp_path / "m.fits", full(150, 0.7), fits_IDL=False)
    assert_disc(tmp_path / "m.fits", 0.7)


@pytest.mark.parametrize(("kind", "value"), [(np.float32, 0.5), (np.bool_, True)])
def test_healsparse(tmp_path, kind, value):
    sparse = healsparse.HealSparseMap.make_empty(16, 256, kind)
    sparse[disc(256)] = np.full(len(disc(256)), value, kind)
    sparse.write(str(tmp_path / "m.hs"))
    assert_disc(tmp_path / "m.hs", float(value))


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("order", [9, 16])
def test_moc(tmp_path, old, order):
    cone = MOC.from_cone(40 * units.deg, -20 * units.deg, radius=8 * units.deg, max_depth=order)
    moc = cone if order > 9 else MOC.from_healpix_cells(disc(512), 9, max_depth=9)
    moc.save(str(tmp_path / "m.fits"), v1_compatible=old)
    assert_disc(tmp_path / "m.fits")


def test_footprint_of_a_few_hundred_galaxies():
    ra, dec = np.random.default_rng(1).random((2, 600))
    assert footprint(35 + ra, dec).area == pytest.approx(np.radians(1) ** 2, rel=0.06)
