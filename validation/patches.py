"""Each of 16 patches of zCOSMOS calibrates the whole field, as a wide survey or a deep sample."""

import logging
from dataclasses import dataclass, replace
from multiprocessing import Pool

import numpy as np
import pandas as pd

import cobaya_nzsv as nzsv
from cobaya_nzsv.calibration.uses.checks import cut_into_patches
from cobaya_nzsv.calibration.uses.sources import Source, covariances_at
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.resampling.sampler import Sampler
from cobaya_nzsv.variance.field import circle

from .common import row
from .real import columns_of, zcosmos
from .selections import Trial, lognormal_field_of, wide_survey, zcosmos_sky

_PATCHES, _TURNS = 16, 7
_AREA = zcosmos()["field"]["area_deg2"]


def patch_of(table: pd.DataFrame, number: int) -> pd.DataFrame:
    """The field is turned a little after every 16, which gives other patches."""
    turn, patch = divmod(number, _PATCHES)
    position = (table.ra + 1j * table.dec).to_numpy()
    turned = (position - position.mean()) * 1j ** (turn / _TURNS) + position.mean()
    return table[cut_into_patches(np.array([turned.real, turned.imag]), 4) == patch]


@dataclass(frozen=True)
class Setup:
    """`noise` scales the wide survey's errors. With None, the field is a deep sample instead.

    A `mock` patch is drawn from the whole field, with a lognormal density for a bias of 1.
    """

    noise: float | None
    wide_som: int | None = None
    mock: bool = False
    zero_point_error: float = 0.0

    def in_patch(self, number: int) -> Floats:
        """Each bin's squared pull; that if the field had no variance; and its stated error."""
        sky, rng = zcosmos_sky(), np.random.default_rng(number)
        own, sources, area = patch_of(sky.table, number), sky.table, _AREA / _PATCHES
        config = {"field": {"area_deg2": area}, "redshift_bins": sky.redshift_bins}
        if self.mock:
            own, config["bias"] = lognormal_field_of(sky, sky.table, len(own), area, rng), 1
        config["catalogue"] = columns_of(own) | {"id": "id", "ra": "ra", "dec": "dec"}
        if self.zero_point_error:
            config["catalogue"]["zero_point_error"] = self.zero_point_error
        if self.noise:
            errors = {band: self.noise * error for band, error in sky.wide_errors.items()}
            wide, sources = wide_survey(replace(sky, wide_errors=errors), own, sky.table, rng)
            config["wide"] = wide | {"som": {"shape": self.wide_som and [self.wide_som] * 2}}
        else:
            config["deep"] = {"catalogue": {"file": sky.table}, "field": {"area_deg2": 1000}}
        calibration = nzsv.build(config | {"tomography": {"bins": 4}})

        source = Source.from_calibration(calibration._data)
        models = source.models()
        of_field, patch, *deep = covariances_at([replace(models[0], field=circle(_AREA)), *models])
        sampler = Sampler(source.counts, method="correlated", size=1000, seed=number)
        drawn, in_field, shot = (
            sampler.nz([covariance, *deep]).mean_redshift
            for covariance in (patch, of_field * (not self.mock), 0 * patch)
        )
        # The field holds the patch, so their difference has the difference of their variances.
        shared = in_field.var(axis=0) - (1 - 1 / _PATCHES) * shot.var(axis=0)
        square = (drawn.mean(axis=0) - Trial(config, sources).truth(calibration)[0]) ** 2
        variance = drawn.var(axis=0)
        return np.array([square / (variance - shared), square / variance, variance])


SETUPS = {
    "wide": Setup(1),
    "wide, a quarter of the noise, 10 × 10": Setup(0.25, 10),
    "wide, mock patches": Setup(1, mock=True),
    "the same with less noise": Setup(0.25, 10, mock=True),
    "deep": Setup(None),
    "deep, zero points of 0.01": Setup(None, zero_point_error=0.01),
}


def main() -> None:
    logging.disable(logging.WARNING)
    print("rms pulls of four bins, and of all")
    with Pool() as pool:
        for name, setup in SETUPS.items():
            found = np.mean(pool.map(setup.in_patch, range(_PATCHES * _TURNS)), axis=0)
            pulls, alone, errors = np.sqrt(np.column_stack([found, found.mean(axis=1)]))
            row(name, pulls)
            row("  over the patch's own error", alone)
            row("  that error", errors, 4)


if __name__ == "__main__":
    main()
