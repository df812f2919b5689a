"""
The files of DESC's n(z) challenge
==================================

This one needs the challenge's data, and ``pip install qp-prob``. Run it in their folder, after
``nzsv init *_ddf_*.hdf5 *_wfd.hdf5``. It writes each galaxy's bin, each bin's n(z), and 100
realisations of those.
"""

from pathlib import Path

import numpy as np
import qp
import tables_io
import yaml

import cobaya_nzsv as nzsv

config = yaml.safe_load(Path("build.yaml").read_text())
config["tomography"]["edges"] = [0, 0.42, 0.64, 0.87, 1.2, 2.5]  # those for i < 25.5
config["redshift_bins"] = {"min": 0, "max": 3, "width": 0.02}
calibration = nzsv.build(config, output="calibration.fits")

found = calibration.classify(config["lensing"]["catalogue"]["file"])
index = np.array(found["TOMO_BIN"], int) - 1
tables_io.write({"object_id": np.array(found["ID"]), "tomo_bin_index": index}, "bins.hdf5")

nz = calibration.draw(1000)
n_bins = nz.density.shape[1]
estimate = qp.hist.create_ensemble(nz.z_edges, nz.density.mean(axis=0))
estimate.set_ancil({"n_objects": np.bincount(index[index >= 0], minlength=n_bins)})
estimate.write_to("nz.hdf5")

density = nz.density[:100].swapaxes(0, 1)
bin_idx, i_realization = np.indices(density.shape[:2]).reshape(2, -1)
realisations = qp.hist.create_ensemble(nz.z_edges, density.reshape(len(bin_idx), -1))
realisations.set_ancil({"bin_idx": bin_idx, "i_realization": i_realization})
realisations.write_to("nz_realisations.hdf5")
