"""TATT's steps beside NLA's, for each marginalisation. The two take turns, so noise hits both."""

import logging
import time
from typing import Any

import numpy as np
from cobaya.model import get_model

from cobaya_nzsv.core.arrays import Floats
from validation.releases import kids


def _model(marginalisation: str, alignments: str) -> Any:
    info = kids(marginalisation, method="correlated")
    info["likelihood"]["cobaya_nzsv.CosmicShear"]["alignments"] = alignments
    if marginalisation == "sampled":
        info["theory"]["cobaya_nzsv.NzParameters"] = {"method": "modes"}
    if alignments == "tatt":
        info["params"] |= {"A2_IA": 1, "eta2_IA": 1, "b_TA": 1}
    return get_model(info | {"timing": True, "debug": logging.ERROR})


def _step(model: Any, **values: float) -> Floats:
    """The seconds in all, and in our own components."""

    def spent() -> Floats:
        ours = sum(c.timer.time_sum for c in model.components if "nzsv" in c.get_name())
        return np.array([time.perf_counter(), ours])

    before = spent()
    model.loglike(dict.fromkeys(model.parameterization.sampled_params(), 0.105) | values)
    return spent() - before


def main() -> None:
    for marginalisation in ("none", "sampled", "analytic", "ensemble"):
        models = [_model(marginalisation, alignments) for alignments in ("nla", "tatt")]
        slow = [
            [_step(model, omch2=0.105 + i * 1e-4) for model in models] for i in range(6, -1, -1)
        ]
        (whole, nla), (_, tatt) = np.median(slow[1:], axis=0)
        fast = [
            [np.median([_step(m, A_IA=i + j / 10)[0] for j in range(10)]) for m in models]
            for i in range(15)
        ]
        nla_step, tatt_step = np.median(fast, axis=0)
        print(
            f"{marginalisation}: a cosmology adds {(tatt - nla) / (whole - nla):.1%} of CAMB's "
            f"step; a nuisance step takes {tatt_step / nla_step:.2f} times NLA's"
        )


if __name__ == "__main__":
    main()
