"""What a published likelihood adds to CosmicShear: its files, and its team's shifts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya.theory import HelperTheory

from ...core.errors import InputError
from ...settings.shifts import parse_shifts
from ..base import user_errors
from ..cosmic_shear import CosmicShear, ShearTerm, symbol_of
from ..nz_parameters import NzParameters
from ..surveys import entries_of
from .installing import Installable

_WITH_FILES = ("data_file", "nz_file", "templates", "priors", "shifts")


class _TeamShifts(NzParameters, HelperTheory):
    """The NzParameters that the user would otherwise have to list under `theory`."""


class PublishedTerm(Installable, ShearTerm):
    """The team's `shifts` give way to any NzEnsemble or NzParameters of the same `survey`."""

    shifts: Any

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Mapping[str, Any] = {}) -> Any:
        survey = input_options.get("survey", defaults["survey"])
        has_own = bool(entries_of("NzParameters", survey))
        if entries_of("NzEnsemble", survey) and not has_own:
            defaults = defaults | {"marginalisation": "analytic"}
        params = {name: {"latex": symbol_of(name)} | p for name, p in defaults["params"].items()}
        declared = {name: value for name, value in defaults.items() if value is not None}
        options = declared | dict(input_options)
        defaults = super().get_modified_defaults(defaults | {"params": params}, options)
        if has_own or options["marginalisation"] != "sampled" or not options["shifts"]:
            return defaults | {"shifts": None}
        shifts = {
            "method": "shift",
            "n_parameters": len(declared["shifts"]["mean"]),
            "survey": survey,
        }
        normals = NzParameters.get_modified_defaults({"params": {}}, shifts)["params"]
        return defaults | {"params": defaults["params"] | normals}

    def initialize(self) -> None:
        with user_errors(self.log):
            for name in _WITH_FILES:
                setattr(self, name, self.located(getattr(self, name, None)))
        super().initialize()

    def set_up(self) -> None:
        super().set_up()
        self._helpers_of_nz = {}
        if self.shifts and self.marginalisation == "sampled":
            helper = self._team_shifts()
            self._helpers_of_nz = {helper.get_name(): helper}

    def _team_shifts(self) -> _TeamShifts:
        if not isinstance(self.shifts, Mapping):
            raise InputError("'shifts' must be one mapping: {mean, error} or {mean, covariance}.")
        (prior,) = parse_shifts(self.shifts, self.data.n_bins, Path(), ())
        options: dict[str, Any] = {"method": "shift", "survey": self.survey, "params": {}}
        options |= {"mean": prior.mean.tolist(), "covariance": prior.covariance.tolist()}
        options |= dict.fromkeys(("n_parameters", "modes_file", "nz_file"))
        name, timing = f"{self.get_name()}.shifts", bool(self.timer)
        return _TeamShifts(options, name=name, timing=timing, standalone=False)

    def get_helper_theories(self) -> dict[str, Any]:
        return super().get_helper_theories() | self._helpers_of_nz


class Published(PublishedTerm, CosmicShear):
    """One survey's likelihood."""
