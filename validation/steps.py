"""Print the seconds of a chain's steps, for a Cobaya input in JSON. Any release can run it."""

import json
import logging
import sys
import time

import numpy as np
from cobaya.model import get_model


def main() -> None:
    model = get_model(json.loads(sys.argv[1]) | {"timing": True, "debug": logging.ERROR})
    names = list(model.parameterization.sampled_params())
    point = dict(zip(names, model.prior.bounds(confidence=0.5).mean(axis=1), strict=True))
    chi2 = -2 * model.loglike(point)[0]

    def spent() -> np.ndarray:
        ours = {c.get_name(): c.timer.time_sum for c in model.components if "nzsv" in c.get_name()}
        return np.array(
            [time.perf_counter(), sum(ours.values()), ours.get("cobaya_nzsv.NzEnsemble", 0)]
        )

    def step(name: str) -> np.ndarray:
        point[name] += 1e-5
        before = spent()
        model.loglike(point)
        return spent() - before

    whole, ours, draws = np.median([step("omch2") for _ in range(8)][1:], axis=0)
    found = {"chi2": chi2, "whole": whole, "ours": ours, "draws": draws}
    if "A_IA" in point:
        found["nuisance"] = np.median([step("A_IA")[0] for _ in range(100)])
    print(json.dumps(found))


if __name__ == "__main__":
    main()
