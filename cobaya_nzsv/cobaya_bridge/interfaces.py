"""What the sampler and the results ask of our components.

Each component names the protocols that it meets among its bases, so mypy checks both sides.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from cobaya.model import Model

from ..calibration.uses.drawing import Drawing
from ..core.arrays import Floats
from ..cosmology.emulator import EmulatorTable, Products
from ..lensing.data import ShearData
from ..lensing.likelihood import Step
from .internals import with_helpers

#: Takes input parameters, each a number or an array of steps, to the prediction as (point, step).
Predictor = Callable[[Mapping[str, Any]], Floats]


class ReadsFiles(Protocol):
    #: The files that its results depend on.
    stamped_files: list[Path]


class AsksForPower(Protocol):
    #: How far in k the Boltzmann code must run for it. It may exceed its first request.
    k_max_asked: float
    #: The user's own. None if it is chosen to be just enough.
    k_max: float | None


class GivesNz(Protocol):
    """A theory that gives a shear likelihood its n(z)."""

    @property
    def parameters(self) -> Sequence[str]:
        """The input parameters that move n(z)."""

    @property
    def is_smooth(self) -> bool:
        """Whether n(z) is a smooth function of them."""

    def shifts(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        """Each `delta_z_i` and any `stretch_i`, if its parameters stand for those."""
        return {}

    def drawing(self) -> Drawing | None:
        """The same draws outside the chain. None if n(z) is not drawn from a calibration."""


class GivesShear(Protocol):
    """The likelihood of one shear data file. Its methods are at the model's last point."""

    data: ShearData
    survey: str | None
    #: These options, with a published survey's own filled in.
    scale_cuts: Any
    alignments: Any
    marginalisation: str

    @property
    def parameters(self) -> Sequence[str]:
        """Its own input parameters."""

    @property
    def linear_parameters(self) -> Sequence[str]:
        """The inputs, its n(z)'s among them, whose slopes are much the same wherever it fits."""

    @property
    def derived_names(self) -> list[str]:
        """The parameters that it can derive."""

    @property
    def nz_theory(self) -> GivesNz | None:
        """None if n(z) is held fixed."""

    @property
    def simulations(self) -> int | None:
        """How many simulations the covariance is from, if that is known."""

    def own(self, name: str) -> str:
        """A parameter's name, with any prefix of its survey."""

    def uncut_data(self) -> ShearData:
        """The points of its file before the scale cuts."""

    def caution_about_fit(self) -> str | None:
        """What to tell the user if no point so far has fitted the data."""

    def current(self) -> Step:
        """All that went into its value."""

    def predictor(self) -> Predictor:
        """For its own parameters and those of its n(z). It stays at this cosmology."""

    def residuals(self) -> Floats:
        """Prediction − data, in units in which the data's covariance is the identity."""

    def whitened_scatter(self) -> Floats:
        """(point, realisation): the S of the SSᵀ that it adds for the errors of n(z)."""


class StandsInForCode(Protocol):
    """The emulator, as training uses it."""

    def train_with(self, table: EmulatorTable) -> None:
        """Take a table that is being trained. Points that it does not cover are then rejected."""

    def giving(self, products: Products | None) -> AbstractContextManager[None]:
        """Hand out these in place of its own, to measure its error."""


def _meets(component: object, protocol: type) -> bool:
    """By its declared bases. `isinstance` would evaluate its properties."""
    return protocol in type(component).__mro__


def _those_meeting(model: Model, protocol: type) -> list[Any]:
    return [each for each in model.components if _meets(each, protocol)]


def shear_terms(model: Model) -> list[GivesShear]:
    return _those_meeting(model, GivesShear)


def places_of_terms(model: Model) -> dict[tuple[str, ...], GivesShear]:
    """Each by the keys, below `likelihood`, under which an input holds its options."""
    places: dict[tuple[str, ...], GivesShear] = {}
    for name, likelihood in model.likelihood.items():
        for term in filter(lambda part: part in with_helpers(likelihood), model.components):
            if _meets(term, GivesShear):
                part = term.get_name().removeprefix(f"{name}.")
                places[(name,) if term is likelihood else (name, part)] = term
    return places


def emulator_of(model: Model) -> StandsInForCode | None:
    return next(iter(_those_meeting(model, StandsInForCode)), None)


def files_read(model: Model) -> list[Path]:
    readers: list[ReadsFiles] = _those_meeting(model, ReadsFiles)
    return [path for each in readers for path in each.stamped_files]


def k_max_asked(model: Model) -> float:
    """The most that any of our components needs."""
    askers: list[AsksForPower] = _those_meeting(model, AsksForPower)
    return max((each.k_max_asked for each in askers), default=0.0)


def is_k_max_set(model: Model) -> bool:
    """Whether the user has set it for any of our components."""
    askers: list[AsksForPower] = _those_meeting(model, AsksForPower)
    return any(each.k_max is not None for each in askers)


def outside_likelihoods(model: Model) -> list[str]:
    """The names of those that are no shear likelihood of ours, nor a sum of some."""
    return [
        name
        for name, likelihood in model.likelihood.items()
        if not any(_meets(part, GivesShear) for part in with_helpers(likelihood))
    ]
