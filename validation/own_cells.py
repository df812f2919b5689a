"""Our own cells of zCOSMOS, fed back as the key `cell`."""

import logging

import numpy as np
import pandas as pd

import cobaya_nzsv as nzsv
from cobaya_nzsv.catalogues.photometry import PHOTOMETRY_KEYS

from .common import row
from .real import zcosmos


def main() -> None:
    print("Each bin's change of mean redshift over its error, and then the ratio of the errors")
    for side in (8, 16, 32):
        config = zcosmos() | {"som": {"shape": [side, side]}}
        for name, bias in {"a named bias": 1.2, "its own clustering": None}.items():
            ours = nzsv.build(config | {"bias": bias})
            table = pd.read_csv(config["catalogue"]["file"], comment="#")
            table["CELL"] = ours.classify(table)["CELL"]
            before = ours.draw(2000, method="correlated").mean_redshift
            for label, without in {"with": (), "without": PHOTOMETRY_KEYS}.items():
                catalogue = {k: v for k, v in config["catalogue"].items() if k not in without}
                catalogue |= {"file": table, "cell": "CELL"}
                own = nzsv.build(config | {"catalogue": catalogue, "som": None, "bias": bias})
                after = own.draw(2000, method="correlated").mean_redshift
                found = np.array([after.mean(axis=0) - before.mean(axis=0), after.std(axis=0)])
                row(f"{side} × {side}, {name}, {label} photometry", found / before.std(axis=0))


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    main()
