"""What a program can see of each kind of calibration, through the public interface alone.

`test_release_2.py` compares these with fixtures/release_2/pinned.json, which commit d75cb47 gave.
Each function runs in a scratch folder with the files of both releases.
"""

import numpy as np

import cobaya_nzsv

KINDS = ("fair", "deep", "wide", "wide_and_deep", "direct", "own_cells", "own_cells_direct")


def _moments(calibration, **options):
    drawn = calibration.draw(2, **options)
    return np.array([drawn.mean_redshift, drawn.width])


def _results(name, calibration):
    found = {
        f"{name}: {method}": _moments(calibration, method=method)
        for method in ("bootstrap", "dir", "3sdir", "correlated")
    }
    found[f"{name}: paper"] = _moments(calibration, method="correlated", form="paper")
    is_wide = name.startswith("wide")
    rows = calibration.classify("wide.parquet" if is_wide else "sources.parquet", wide=is_wide)
    return found | {f"{name}: {column}": rows[column][::150] for column in rows.colnames}


def stored(name, version=2):
    calibration = cobaya_nzsv.load(f"{name}_{version}.fits")
    budget = calibration.budget(method="correlated").mean_redshift
    return _results(name, calibration) | {f"{name}: {key}": budget[key] for key in budget}


def built(name):
    return _results(name, cobaya_nzsv.build(f"{name}_2.yaml"))
