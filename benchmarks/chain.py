"""Our likelihood on KiDS-1000, beside pyccl and Cobaya's des_y1.shear."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyccl
from cobaya.model import Model, get_model
from cobaya.yaml import yaml_load

from cobaya_nzsv.formats.shear import read_shear
from validation.common import SHARED
from validation.shear import ccl_cosmology

from . import des_y1
from .measure import seconds

_SHEAR = "cobaya_nzsv.CosmicShear"


def _input(marginalisation: str) -> dict[str, Any]:
    info = yaml_load(
        (SHARED / "examples/kids1000.yaml").read_text().replace("../shared", str(SHARED))
    )
    del info["sampler"], info["output"]
    info["params"]["omch2"] = {"prior": {"min": 0.05, "max": 0.2}}
    info["likelihood"][_SHEAR]["marginalisation"] = marginalisation
    if marginalisation == "sampled":
        info["theory"]["cobaya_nzsv.NzParameters"] = {"method": "modes"}
    return info | {"timing": True, "debug": logging.ERROR}


def _step(model: Model, name: str, repeats: int) -> float:
    """Seconds for a step in one parameter, Cobaya's own overhead included."""
    point = dict.fromkeys(model.parameterization.sampled_params(), 0.1) | {"logA": 3.1}

    def move() -> None:
        point[name] += 1e-4
        assert np.isfinite(model.logposterior(point).logpost)

    return seconds(move, repeats)


def _split(info: dict[str, Any]) -> tuple[Model, float, float]:
    """The seconds that CAMB and all other components take when the densities change."""
    model = get_model(info)
    _step(model, "omch2", 8)
    times = {c.get_name(): c.timer.get_time_avg() or 0.0 for c in model.components}
    camb = times.pop("camb") + times.pop("camb.transfers")
    return model, camb, sum(times.values())


def _pyccl_seconds() -> float:
    """One n(z), with pyccl's default precision and its P(k) already made."""
    data = read_shear(SHARED / "data/kids1000_xipm.fits")
    cosmology, ell = ccl_cosmology({}, precise=False), np.geomspace(2, 6e4, 200)

    def predict() -> None:
        tracers = [pyccl.WeakLensingTracer(cosmology, dndz=(data.nz.z, n)) for n in data.nz.density]
        for i, j in np.unique(data.bins, axis=0):
            spectrum = pyccl.angular_cl(cosmology, tracers[i], tracers[j], ell)
            for kind in ("GG+", "GG-"):
                pyccl.correlation(
                    cosmology, ell=ell, C_ell=spectrum, theta=data.scale[:9] / 60, type=kind
                )

    return seconds(predict)


def main() -> None:
    model, _, ours = _split(_input("sampled"))
    one = _step(model, "nz_mode_1", 200)
    print(f"sampled modes: {1e3 * ours:.1f} ms; a step in one: {1e3 * one:.2f} ms")

    info = _input("none")
    info["theory"] = {"camb": info["theory"]["camb"]}
    print(f"one fixed n(z), as the next two have: {1e3 * _split(info)[2]:.1f} ms")
    print(f"pyccl: {1e3 * _pyccl_seconds():.0f} ms")
    with TemporaryDirectory() as folder:
        theirs = info | {"likelihood": {"des_y1.shear": des_y1.stand_in_data(Path(folder))}}
        theirs["params"] = {k: v for k, v in info["params"].items() if "_IA" not in k}
        _, camb, likelihood = _split(theirs)
    print(f"des_y1.shear: {1e3 * likelihood:.0f} ms, and CAMB {camb:.2f} s with its requests")


if __name__ == "__main__":
    main()
