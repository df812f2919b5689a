"""Where to run a Boltzmann code.

CAMB keeps its transfer functions while only A_s, n_s or the feedback changes, and such a run costs
about a tenth of a whole one. So each point has some companions that differ in those cheap axes.
"""

from itertools import islice

import numpy as np
from scipy.stats import qmc

from ..core.arrays import Floats
from ..core.errors import InputError
from ..cosmology.emulator import terms_of
from .chain import Chain

_MOST_COMPANIONS = 3
#: The first runs: so many for each coefficient of a quadratic, and at least so many.
_RUNS_PER_TERM, _LEAST_RUNS = 2, 16


def over_the_prior(chain: Chain, *, density: int = 1) -> Floats:
    """The points of the first runs, which are the same every time. The prior allows them all."""
    dear = [name for name, cheap in zip(chain.box.names, chain.is_cheap, strict=True) if not cheap]
    count = max(density * _RUNS_PER_TERM * terms_of(2, dear or chain.box.names), _LEAST_RUNS)
    points = np.array(list(islice(chain.scattered_rows(), count)))
    if len(points) < count:
        raise InputError(
            f"{chain.path}: its external priors forbid nearly all of the parameters' own ranges. "
            "Narrow those."
        )
    points = points[:, chain.axes]
    sources = np.repeat(points, _companions(chain), axis=0)
    others = chain.box.from_unit(qmc.Halton(len(chain.axes), seed=1).random(len(sources)))
    return np.vstack([points, _allowed(chain, np.where(chain.is_cheap, others, sources))])


def companions_of(chain: Chain, points: Floats, samples: Floats) -> Floats:
    """Points with the dear axes of these, whose cheap axes scatter as in a posterior's samples."""
    box, cheap = chain.box, chain.is_cheap
    points, samples = (np.clip(each, box.low, box.high) for each in (points, samples))
    if not len(samples):
        return points[:0]
    sources = box.to_unit(np.repeat(points, _companions(chain), axis=0))
    unit = box.to_unit(samples) - box.to_unit(samples).mean(axis=0)
    trend = np.linalg.lstsq(unit[:, ~cheap], unit)[0]
    donors = box.to_unit(np.resize(samples, sources.shape))
    moved = box.from_unit(np.clip(donors + (sources - donors)[:, ~cheap] @ trend, 0, 1))
    return _allowed(chain, np.where(cheap, moved, np.repeat(points, _companions(chain), axis=0)))


def _companions(chain: Chain) -> int:
    """There are none if all axes cost the same."""
    return 0 if chain.is_cheap.all() else min(int(chain.is_cheap.sum()), _MOST_COMPANIONS)


def _allowed(chain: Chain, points: Floats) -> Floats:
    return points[np.array([chain.allowed_row(point) is not None for point in points], bool)]
