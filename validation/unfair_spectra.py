"""Do the errors hold when the spectra are selected as real ones are?

`tuned` has the selections that the method was tuned on, with other seeds. `untuned` has the rest.
"""

import logging
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from multiprocessing import Pool

import numpy as np

import cobaya_nzsv as nzsv
from cobaya_nzsv.core.arrays import Bools, Floats
from cobaya_nzsv.resampling.sampler import Sampler

from . import selections
from .selections import Chance, dc2_sky, noisy_dc2_sky, trial, zcosmos_sky

SKIES = {"DC2": dc2_sky, "zCOSMOS": zcosmos_sky, "noisy DC2": noisy_dc2_sky}
KINDS = "deep", "photo-z", "wide"


@dataclass(frozen=True)
class Case:
    sky: str
    n_spectra: int
    chance: Chance
    kind: str

    def __str__(self) -> str:
        return f"{self.sky}, {self.n_spectra}, {self.chance.__name__}, {self.kind}"

    def split(self, seed: int) -> tuple[Floats, Floats, Bools]:
        """The (mean or width, bin) offsets and stated errors, and the bins that a warning names."""
        one = trial(SKIES[self.sky](), self.n_spectra, self.chance, self.kind, seed)
        calibration = nzsv.build(one.config)
        drawn = drawn_moments(calibration, seed)
        named = re.findall(r"\bbin (\d)", " ".join(calibration.warnings))
        warned = np.isin(list("1234"), named)
        return drawn.mean(axis=1) - one.truth(calibration), drawn.std(axis=1, ddof=1), warned


def drawn_moments(calibration: nzsv.Calibration, seed: int) -> Floats:
    """(mean or width, realisation, bin). Random splits share their large-scale structure."""
    sampler = Sampler(calibration._data.counts(), method="correlated", size=1000, seed=seed)
    n_z = sampler.layout.n_z
    drawn = sampler.nz(np.zeros((sampler.layout.n_samples, n_z, n_z)))
    return np.array([drawn.mean_redshift, drawn.width])


def tuned() -> Iterable[Case]:
    samples = ("DC2", 3000), ("DC2", 800), ("zCOSMOS", 1000)
    for kind, sample, chance in product(KINDS, samples, (selections.bright, selections.fair)):
        yield Case(*sample, chance, kind)


def untuned() -> Iterable[Case]:
    for kind in KINDS:
        yield Case("noisy DC2", 1500, selections.bright, kind)
        yield Case("DC2", 1500, selections.like_deep2, kind)
        yield Case("DC2", 1500, selections.failing, kind)
        yield Case("DC2", 1500, selections.a_magnitude_short, kind)
        yield Case("DC2", 400, selections.bright, kind)
        yield Case("DC2", 400, selections.fair, kind)


def main(studies: list[str], n_splits: int) -> None:
    logging.disable(logging.WARNING)
    print("case: mean offset ÷ error | rms pull | of the width | warned | any warned, pulls over 3")
    with Pool() as pool:
        for case in (case for study in studies for case in globals()[study]()):
            offset, error, warned = map(
                np.array, zip(*pool.map(case.split, range(n_splits)), strict=True)
            )
            pulls = offset / error
            columns = [
                offset[:, 0].mean(axis=0) / error[:, 0].mean(axis=0),
                *np.sqrt((pulls**2).mean(axis=0)),
                warned.mean(axis=0),
                [warned.any(axis=1).mean(), (np.abs(pulls[:, 0]) > 3).mean()],
            ]
            text = " | ".join(" ".join(f"{v:5.2f}" for v in column) for column in columns)
            print(f"{case!s:<40}{text}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:2] or ["tuned", "untuned"], int(sys.argv[2]) if sys.argv[2:] else 200)
