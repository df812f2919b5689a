"""What a published likelihood adds to CosmicShear: its files, and its team's shifts."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.log import get_logger
from cobaya.theory import HelperTheory

from ...core.errors import InputError
from ...formats.shear_systematics import WIDE_PRIORS, alignment_model
from ...lensing.parameterisations import Shifts
from ...settings.shifts import Shift, parse_shifts
from ..base import user_errors
from ..cosmic_shear import OF_TATT, CosmicShear, ShearTerm, symbol_of
from ..nz_ensemble import NzEnsemble
from ..nz_parameters import NzParameters
from ..surveys import entries_of
from .changes import lacks_alignment_prior, with_changes
from .installing import Installable

_WITH_FILES = ("data_file", "nz_file", "templates", "priors", "shifts")


class _TeamShifts(NzParameters, HelperTheory):
    """The NzParameters that the user would otherwise have to list under `theory`."""


class PublishedTerm(Installable, ShearTerm):
    """The team's `shifts` give way to any NzEnsemble or NzParameters of the same `survey`."""

    shifts: Any
    #: Likelihoods with the same one share galaxies.
    _galaxies: str

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Mapping[str, Any] = {}) -> Any:
        survey = input_options.get("survey", defaults["survey"])
        has_own = bool(entries_of("NzParameters", survey))
        if entries_of("NzEnsemble", survey) and not has_own:
            defaults = defaults | {"marginalisation": "analytic"}
        declared = {name: value for name, value in defaults.items() if value is not None}
        with user_errors(get_logger(cls.__name__)):
            options = declared | dict(input_options) | with_changes(declared, input_options)
            model = alignment_model(options.get("alignments"))
        params = defaults["params"]
        if lacks_alignment_prior(declared, input_options):
            params = params | deepcopy(WIDE_PRIORS[model])
        params = {
            name: {"latex": symbol_of(name)} | p
            for name, p in params.items()
            if model == "tatt" or name not in OF_TATT
        }
        defaults = super().get_modified_defaults(defaults | {"params": params}, options)
        if has_own or not options["shifts"]:
            return defaults | {"shifts": None}
        if options["marginalisation"] != "sampled":
            return defaults
        shifts = {
            "method": "shift",
            "n_parameters": len(declared["shifts"]["mean"]),
            "survey": survey,
        }
        normals = NzParameters.get_modified_defaults({"params": {}}, shifts)["params"]
        return defaults | {"params": defaults["params"] | normals}

    def initialize(self) -> None:
        with user_errors(self.log):
            team = self.get_defaults()
            options = vars(self) | with_changes(team, vars(self))
            self._check_angles(team.get("cosebis"), options.get("cosebis"))
            for name in ("scale_cuts", "cosebis", "alignments"):
                setattr(self, name, options.get(name))
            for name in _WITH_FILES:
                setattr(self, name, self.located(options.get(name)))
        super().initialize()

    def _check_angles(self, team: Any, own: Any) -> None:
        """A file does not record the range that its COSEBIs were measured over."""
        is_team_s_file = self.data_file == self.get_defaults()["data_file"]
        if team and is_team_s_file and isinstance(own, Mapping) and own["theta"] != team["theta"]:
            raise InputError(
                f"cosebis: {self.data_file} has only those of the angles {team['theta']}, and not "
                f"of {own['theta']}. Remove 'theta', or give a 'data_file' of that range."
            )

    def set_up(self) -> None:
        super().set_up()
        self._helpers_of_nz = {}
        if self.shifts and self.marginalisation == "sampled":
            helper = self._team_shifts()
            self._helpers_of_nz = {helper.get_name(): helper}
        elif self.shifts and self.marginalisation == "none" and self.data.nz:
            mean = self._team_prior().mean
            central = Shifts(self.data.nz, mean, np.eye(len(mean)))(0 * mean)
            self.data = replace(self.data, nz=central)
            self._analysis = replace(self._analysis, data=self.data)
            self._nz_origin += f", moved by the mean shifts {mean.round(4).tolist()}"

    def initialize_with_provider(self, provider: Any) -> None:
        with user_errors(self.log):
            for other in provider.model.components:
                self._check_company(other)
        super().initialize_with_provider(provider)

    def _check_company(self, other: Any) -> None:
        if other is not self and getattr(other, "_galaxies", None) == self._galaxies:
            raise InputError(
                f"it shares galaxies with {other.get_name()}, which would count twice. Drop one."
            )
        is_idle = isinstance(other, NzEnsemble) and not other.is_wanted
        if is_idle and other.survey in (None, self.survey) and self._helpers_of_nz:
            raise InputError(
                f"it would use the team's shifts, and not {other.get_name()}. Give that theory "
                f"'survey: {self.survey}'. With 'marginalisation: sampled', add an NzParameters of "
                "that survey too."
            )

    def _team_prior(self) -> Shift:
        if not isinstance(self.shifts, Mapping):
            raise InputError("'shifts' must be one mapping: {mean, error} or {mean, covariance}.")
        return parse_shifts(self.shifts, self.data.n_bins, Path(), ())[0]

    def _team_shifts(self) -> _TeamShifts:
        prior = self._team_prior()
        options: dict[str, Any] = {"method": "shift", "survey": self.survey, "params": {}}
        options |= {"mean": prior.mean.tolist(), "covariance": prior.covariance.tolist()}
        options |= dict.fromkeys(("n_parameters", "modes_file", "nz_file"))
        name, timing = f"{self.get_name()}.shifts", bool(self.timer)
        return _TeamShifts(options, name=name, timing=timing, standalone=False)

    def get_helper_theories(self) -> dict[str, Any]:
        return super().get_helper_theories() | self._helpers_of_nz


class Published(PublishedTerm, CosmicShear):
    """One survey's likelihood."""
