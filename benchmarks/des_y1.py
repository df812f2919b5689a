"""Input for Cobaya's des_y1.shear, good for timing only: DES Y1's n(z) and shape, and no signal."""

from pathlib import Path
from typing import ClassVar

import numpy as np
from cobaya.likelihoods.des_y1.shear import shear

from cobaya_nzsv.formats.shear import read_nz
from validation.common import SHARED


class _WithoutDownload(shear):
    install_options: ClassVar[dict[str, str]] = {}


def stand_in_data(folder: Path) -> dict[str, object]:
    """Write the files, and return the likelihood's options."""
    nz = read_nz(SHARED / "data/des_y1_sacc.fits")[0]
    pairs = np.transpose(np.triu_indices(4)) + 1
    np.savetxt(folder / "nz", np.vstack([nz.z_edges[:-1], nz.z, nz.z_edges[1:], nz.density]).T)
    np.savetxt(folder / "xi", [[i, j, angle + 1, 0] for i, j in pairs for angle in range(20)])
    np.savetxt(folder / "theta", np.geomspace(2.8, 225, 20))
    np.savetxt(folder / "cov", np.eye(400))
    cuts = [f"{kind} {i} {j} 0 300" for kind in ("xip", "xim") for i, j in pairs]
    (folder / "cuts").write_text("\n".join(["#  type bin1 bin2 theta_min theta_max", *cuts]))
    settings = {
        "cov_file": "cov",
        "num_theta_bins": 20,
        "theta_bins_file": "theta",
        "intrinsic_alignment_model": "DES1YR",
        "data_types": "xip xim",
        "data_selection": "cuts",
        "num_z_bins": 4,
        "measurements[xip]": "xi",
        "measurements[xim]": "xi",
        "nz_file": "nz",
        "nz_gal_file": "nz",
    }
    (folder / "des.dataset").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()))
    return {"external": _WithoutDownload, "dataset_file": str(folder / "des.dataset")}
