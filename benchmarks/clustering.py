"""What clustering redshifts add to a step in cosmology."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cobaya_nzsv.formats.shear import read_nz
from cobaya_nzsv.mocks.files import write_columns
from cobaya_nzsv.mocks.references import SCALES_MPC, mock_clustering
from validation.common import ROOT, SHARED
from validation.releases import kids, steps


def main() -> None:
    nz, rng = read_nz(SHARED / "data/kids1000_xipm.fits")[0], np.random.default_rng(1)
    with TemporaryDirectory() as folder:
        references = []
        for name in ("first.csv", "second.csv"):
            write_columns(Path(folder, name), mock_clustering(nz, rng))
            references.append({"files": f"{folder}/{name}", "scales_mpc": SCALES_MPC})
        without = steps(ROOT, kids("analytic", method="correlated"))
        for missing in (0, 0.1):
            clustering = {"references": references, "missing": missing}
            joined = steps(ROOT, kids("analytic", method="correlated", clustering=clustering))
            added, camb = joined["ours"] - without["ours"], joined["whole"] - joined["ours"]
            print(
                f"missing: {missing}: {1e3 * added:.1f} ms more, {added / camb:.1%} of CAMB's step"
            )


if __name__ == "__main__":
    main()
