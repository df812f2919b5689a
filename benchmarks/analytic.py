"""A step of `analytic` in the nuisance parameters, for 360 points and for Euclid's 3640."""

import logging
from itertools import count

from cobaya import get_model

from validation.euclid_size import euclid_input

from .measure import seconds


def step(n_bins: int, n_angles: int) -> float:
    model, steps = get_model(euclid_input(n_bins, n_angles) | {"debug": logging.ERROR}), count()
    point = dict(zip(model.parameterization.sampled_params(), model.prior.reference(), strict=True))
    return seconds(lambda: model.loglike(point | {"A_IA": next(steps) / 100}), repeats=20)


def main() -> None:
    small, large = step(4, 18), step(13, 20)
    print(
        f"360 points: {1e3 * small:.1f} ms; 3640: {1e3 * large:.0f} ms; ratio {large / small:.1f}"
    )


if __name__ == "__main__":
    main()
