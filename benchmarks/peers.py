"""The rms error of the bins' mean redshifts, beside that of two generic methods.

All three get the same spectra, deep sample and bins. Needs scikit-learn.
"""

import logging
from itertools import product
from multiprocessing import Pool

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import StandardScaler

import cobaya_nzsv as nzsv
from cobaya_nzsv.core.arrays import Floats
from validation.common import row
from validation.selections import Trial, bright, colours_of, fair, trial
from validation.unfair_spectra import SKIES, Case, drawn_moments

_SPLITS = 100


def errors(case: Case, seed: int) -> Floats:
    """(ours, neighbours or classifier, bin)."""
    one = trial(SKIES[case.sky](), case.n_spectra, case.chance, case.kind, seed)
    calibration, spectra = nzsv.build(one.config), one.config["catalogue"]["file"]
    scaler = StandardScaler().fit(colours_of(one.sources))
    own, theirs = (scaler.transform(colours_of(table)) for table in (spectra, one.sources))
    z, in_bin = spectra.z.to_numpy(), one.bins(calibration)

    predicted = KNeighborsRegressor(5).fit(own, z).predict(theirs)
    by_neighbours = in_bin @ predicted / in_bin.sum(axis=1)

    is_source = np.repeat([False, True], [len(own), len(theirs)])
    classifier = HistGradientBoostingClassifier(early_stopping=True, random_state=seed)
    chance = classifier.fit(np.vstack([own, theirs]), is_source).predict_proba(own)[:, 1]
    weights = Trial(one.config, spectra).bins(calibration) * chance / (1 - chance)
    by_classifier = weights @ z / weights.sum(axis=1)

    ours = drawn_moments(calibration, seed)[0].mean(axis=0)
    return np.array([ours, by_neighbours, by_classifier]) - one.truth(calibration)[0]


def main() -> None:
    logging.disable(logging.WARNING)
    print("ours; 5 nearest neighbours; weights from a boosted classifier")
    with Pool() as pool:
        for sample, chance in product((("DC2", 3000), ("zCOSMOS", 1000)), (bright, fair)):
            case = Case(*sample, chance, "deep")
            found = np.array(pool.starmap(errors, product([case], range(_SPLITS))))
            row(str(case), np.sqrt(np.mean(found**2, axis=(0, 2))), 4)


if __name__ == "__main__":
    main()
