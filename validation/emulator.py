"""Whole ΛCDM chains on the emulator: their time, their S8, and their check with CAMB itself."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from cobaya import get_model, load_samples
from cobaya.yaml import yaml_dump, yaml_load_file

from cobaya_nzsv.core.arrays import Floats

from .common import CACHE, ROOT, SHARED
from .releases import FIRST_RELEASE, kids, released, steps

_ENSEMBLE = "cobaya_nzsv.NzEnsemble"
_CHECKED = 300  # points


def timed(*command: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", *command], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def effect(label: str, s8: Floats, before: Floats, after: Floats) -> None:
    """Of changing the weights of the same points."""
    means = [np.average(s8, weights=w) for w in (before, after)]
    errors = [np.cov(s8, aweights=w) ** 0.5 for w in (before, after)]
    kept = np.average(after / before, weights=before) ** 2
    kept /= np.average((after / before) ** 2, weights=before)
    print(
        f"{label}: S8 moves by {(means[1] - means[0]) / errors[0]:.3f}σ and its error by "
        f"{errors[1] / errors[0] - 1:.1%}; {kept:.1%} of {len(s8)} effective samples stay"
    )


def check_with_camb(name: str) -> None:
    info, chain = yaml_load_file(f"{name}_check.yaml"), load_samples(f"chains/{name}", skip=0.3)[0]
    thin = info["post"]["thin"] = int(chain["weight"].sum() / _CHECKED)
    Path(f"{name}_check.yaml").write_text(yaml_dump(info))
    timed("cobaya", "run", "--force", f"{name}_check.yaml")
    before, after = chain.thin_samples(thin), load_samples(f"chains/{name}.post.exact")[0]
    effect("With CAMB", *(np.array(c) for c in (after["S8"], before["weight"], after["weight"])))


def at_one_cosmology(name: str) -> None:
    """The same points with the realisations of Planck 2018, so the chain's noise cancels."""
    info = yaml_load_file(f"{name}.yaml")
    del info["sampler"], info["output"]
    nz = get_model(info).theory[_ENSEMBLE].fiducial
    np.savez("fixed.npz", nz=nz.density, z=nz.z, z_edges=nz.z_edges)
    info["theory"][_ENSEMBLE] = {"realisations": "fixed.npz"}
    del info["theory"]["cobaya_nzsv.SampleVariance"]
    model, chain = get_model(info), load_samples(f"chains/{name}", skip=0.3)[0]
    rows = chain.thin_samples(int(chain["weight"].sum() / 3000)).data
    points = rows[list(model.parameterization.sampled_params())].to_numpy()
    change = np.exp([model.loglike(point)[0] for point in points] + rows["chi2"].to_numpy() / 2)
    weight = rows["weight"].to_numpy()
    effect("With the sample variance of one cosmology", rows["S8"], weight, weight * change)


def main(names: list[str]) -> None:
    with released(FIRST_RELEASE) as release:
        step = steps(release, kids("ensemble"))["whole"]
    (folder := CACHE / "emulator").mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    shutil.copytree(SHARED / "data", "downloads", dirs_exist_ok=True)
    for survey in names or ["kids_legacy", "des_y3"]:
        name, slow = f"{survey}_fast", str(ROOT / f"yaml/{survey}.yaml")
        training = timed("cobaya_nzsv", "emulate", slow, "-o", f"{name}.yaml", "--force")
        sampling = timed("cobaya", "run", "--force", f"{name}.yaml")
        print(
            f"{survey}: {training:.0f} s to train and {sampling:.0f} s to sample: "
            f"{(training + sampling) / step:.0f} of the first release's steps of {step:.2f} s"
        )
        samples = load_samples(f"chains/{name}", skip=0.3, to_getdist=True)
        density = samples.get1DDensity("S8")
        peak, (low, high, *_) = density.x[density.P.argmax()], density.getLimits(0.68)
        print(
            f"S8 = {peak:.4f} +{high - peak:.4f} -{peak - low:.4f}; mean {samples.mean('S8'):.4f}",
            flush=True,
        )
        if survey == "des_y3":
            at_one_cosmology(name)
        check_with_camb(name)


if __name__ == "__main__":
    main(sys.argv[1:])
