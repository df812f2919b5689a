"""The sample variance of several shapes against its scatter in GLASS skies."""

import healpy
import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.cosmology.tables import Cosmology
from cobaya_nzsv.variance.covariance import MatterCovariance
from cobaya_nzsv.variance.field import Field, cap_radius, circle, separate_fields
from cobaya_nzsv.variance.regions import Mask, mask_field, rectangle

from .common import mice, row
from .glass_sky import Sky

SHELLS = np.array([[0.3, 0.35], [0.5, 0.55], [0.55, 0.6], [1.0, 1.05], [1.5, 1.55]])
PATCH_NSIDES = (16, 32, 64)
_FOUR_CENTRES = [(0, 0), (12, 5), (40, -20), (100, 30)]


def disc_mask(centres: list[tuple[float, float]], area_deg2: float, nside: int) -> Mask:
    discs = [
        healpy.query_disc(
            nside, healpy.ang2vec(*centre, lonlat=True), cap_radius(area_deg2), nest=True
        )
        for centre in centres
    ]
    pixels = np.unique(np.concatenate(discs))
    return Mask(nside, pixels, np.ones(len(pixels)))


def variances(field: Field, cosmology: Cosmology, shells: Floats = SHELLS) -> Floats:
    return np.array([MatterCovariance(shell, field)(cosmology)[0, 0] for shell in shells])


def _pixels_under(points: Floats, nside: int, rng: np.random.Generator) -> Floats:
    """(placement, point): the pixels under a shape that is put down at random on the sky."""
    turns = Rotation.random(3000, rng=rng).as_matrix()
    return np.array([healpy.vec2pix(nside, *(turn @ points.T)) for turn in turns], np.int32)


def main() -> None:
    rng, cosmology, nside = np.random.default_rng(1), mice(), 512
    sky = Sky(cosmology, SHELLS, np.ones(len(SHELLS)), nside)
    uniform = qmc.Sobol(3, seed=1).random_base2(13)
    four = disc_mask(_FOUR_CENTRES, 5, 1024)
    strip = healpy.ang2vec(20 * uniform[:, 0], 2 * uniform[:, 1] - 1, lonlat=True)
    under = {"strip": _pixels_under(strip, nside, rng)}
    under["four"] = _pixels_under(four.sample(uniform), nside, rng)
    squares: dict[object, list[float]] = {key: [] for key in (*PATCH_NSIDES, *under)}
    for _ in range(6):
        for shell in sky.maps(rng):
            for patch in PATCH_NSIDES:
                squares[patch].append(np.mean(healpy.ud_grade(shell, patch) ** 2))
            for name, pixels in under.items():
                squares[name].append(np.mean(shell[pixels].mean(axis=1) ** 2))
    measured = {key: np.reshape(v, (-1, len(SHELLS))).mean(axis=0) for key, v in squares.items()}

    row("theory / mocks at z =", SHELLS.mean(axis=1), 3)
    for patch in PATCH_NSIDES:
        area = healpy.nside2pixarea(patch, degrees=True)
        row(
            f"HEALPix patches of {area:.3g} deg², as circles",
            variances(circle(area), cosmology) / measured[patch],
            3,
        )
    for name, field, key in (
        ("a strip of 20° × 2°", rectangle(20, 2), "strip"),
        ("four fields of 5 deg², as a mask", mask_field(four), "four"),
        ("the same, as separate circles", separate_fields([circle(5)] * 4), "four"),
    ):
        row(name, variances(field, cosmology) / measured[key], 3)
    for area, resolution in ((0.21, 4096), (1.38, 2048), (100, 256)):
        mask = mask_field(disc_mask([(150, 2)], area, resolution))
        row(
            f"circular mask / circle, {area} deg²",
            variances(mask, cosmology) / variances(circle(area), cosmology),
            3,
        )


if __name__ == "__main__":
    main()
