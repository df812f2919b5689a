"""Deep fields with bright spectra and many-band photo-z calibrate a shallower survey.

`python -m validation.deep_fields [SPLITS [CASE ...]]`. The method was tuned on other seeds of the
reference set-up and of the degenerate outliers.
"""

import logging
import sys
from collections import Counter
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pool

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

import cobaya_nzsv as nzsv
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.resampling.structure import lognormal_field

from . import deep_surveys as surveys
from .common import row
from .deep_surveys import FIELD_AREA, Rng, SetUp
from .selections import dc2_sky, variance_in
from .unfair_spectra import drawn_moments

FIVE_FIELDS = "five lognormal fields"
CASES = {
    "reference": SetUp(),
    "first year": SetUp(depths=surveys.FIRST_YEAR_DEPTHS, faintest=24.3),
    "VVDS, DEEP2 and zCOSMOS": SetUp(
        spectra=surveys.spectra_of("VVDSf02", "DEEP2_LSST", "zCOSMOS")
    ),
    "no spectra beyond 24": SetUp(spectra=surveys.spectra_to_24),
    "biased photo-z": SetUp(photo_z=surveys.biased_photo_z),
    "degenerate outliers": SetUp(photo_z=surveys.degenerate_photo_z),
    "confused breaks": SetUp(photo_z=surveys.confused_breaks),
    "confused breaks alone": SetUp(
        photo_z=partial(surveys.confused_breaks, others=surveys.with_scatter_alone)
    ),
    FIVE_FIELDS: SetUp(),
    "photometry of zCOSMOS": SetUp(
        galaxies=surveys.zcosmos_galaxies,
        depths=(23.5, 24.5, 24.3, 23.8, 23, 22),
        faintest=22.3,
        edges=(0, 0.32, 0.47, 0.61, 0.78, 1.5),
        spectra=partial(surveys.bright_spectra, middle=21),
    ),
}
FIRST_SEED = 1000


@dataclass(frozen=True, eq=False)
class Outcome:
    """The share in the right bin, and the (mean or width, bin) offsets and their errors."""

    right: float
    offset: Floats
    error: Floats
    warnings: tuple[str, ...] = ()


def split(case: str, seed: int) -> Outcome:
    set_up, rng = CASES[case], np.random.default_rng(seed)
    deep, sources = set_up.split(rng)
    fields = _lognormal_fields(deep, rng) if case == FIVE_FIELDS else [deep]
    calibration = nzsv.build(set_up.configuration(fields, sources))
    bins = np.array(calibration.classify(sources)["TOMO_BIN"]) - 1
    assert bins.min() == 0
    if case == FIVE_FIELDS:
        nz = calibration.draw(1000, seed=seed)
        drawn = np.array([nz.mean_redshift, nz.width])
    else:
        drawn = drawn_moments(calibration, seed)
    offset = drawn.mean(axis=1) - _moments(sources.true_redshift, bins)
    right = np.mean(bins == _bins(set_up, sources.true_redshift))
    return Outcome(right, offset, drawn.std(axis=1, ddof=1), calibration.warnings)


def boosted(seed: int) -> Outcome:
    """A classifier of the deep photometry, and the histograms of the redshifts that it sorts."""
    set_up = CASES["reference"]
    deep, sources = set_up.split(np.random.default_rng(seed))
    z = deep.redshift.fillna(deep.redshift_manyband)
    known = deep[z.between(0, 3.05) & (deep.mag_i_lsst < set_up.faintest)]
    z = z[known.index]

    def features(table: pd.DataFrame) -> Floats:
        magnitudes = table[[f"mag_{band}_lsst" for band in "ugrizy"]].to_numpy(float)
        return np.column_stack([magnitudes[:, 3], np.diff(magnitudes)])

    classifier = HistGradientBoostingClassifier(random_state=1)
    classifier.fit(features(known), _bins(set_up, z))
    own, bins = (classifier.predict(features(table)) for table in (known, sources))
    offset = _moments(z, own) - _moments(sources.true_redshift, bins)
    return Outcome(np.mean(bins == _bins(set_up, sources.true_redshift)), offset, np.nan * offset)


def _lognormal_fields(deep: pd.DataFrame, rng: Rng) -> list[pd.DataFrame]:
    """Each is drawn from its own fifth of the galaxies, and has under half of those."""
    covariance, fields = variance_in(dc2_sky(), FIELD_AREA), []
    for rows in np.array_split(rng.permutation(len(deep)), 5):
        density = np.exp(lognormal_field(covariance, rng.normal(size=(len(covariance), 1))))[:, 0]
        part = deep.iloc[rows]
        z_bin = (part.true_redshift.to_numpy() / 0.05).astype(int)
        fields.append(part[rng.random(len(part)) < 0.45 * density[z_bin]])
    return fields


def _bins(set_up: SetUp, z: pd.Series) -> Floats:
    return np.digitize(z, set_up.edges[1:-1])


def _moments(z: pd.Series, bins: Floats) -> Floats:
    return np.array([z.groupby(bins).mean(), z.groupby(bins).std()])


def report(name: str, outcomes: list[Outcome]) -> None:
    offset, error = (np.array([getattr(o, key) for o in outcomes]) for key in ("offset", "error"))
    print(f"{name}: {np.mean([o.right for o in outcomes]):.1%} in the right bin. All, then by bin")
    for moment, what in enumerate(("mean", "width")):
        own = offset[:, moment]
        row(f"  rms error of the {what}", np.append(_rms(own), _rms(own, 0)), 4)
        row("    average offset", np.append(own.mean(), own.mean(axis=0)), 4)
        if np.isfinite(pulls := own / error[:, moment]).all():
            row("    rms pull", np.append(_rms(pulls), _rms(pulls, 0)))
    said = Counter(w.strip("0123456789%,. ")[:70] for o in outcomes for w in o.warnings)
    print(f"  {np.mean([bool(o.warnings) for o in outcomes]):.0%} warn", said.most_common(2))


def _rms(values: Floats, axis: int | None = None) -> Floats:
    return np.sqrt(np.mean(values**2, axis=axis))


def main(n_splits: int, words: list[str]) -> None:
    logging.disable(logging.ERROR)
    seeds = range(FIRST_SEED, FIRST_SEED + n_splits)
    with Pool() as pool:
        for case in CASES:
            if not words or any(word in case for word in words):
                report(case, pool.map(partial(split, case), seeds))
        if not words:
            report("a boosted classifier", pool.map(boosted, seeds))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40, sys.argv[2:])
