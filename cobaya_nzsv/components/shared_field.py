"""The Cobaya likelihood that joins surveys which were calibrated on one field."""

from typing import Any

from cobaya.likelihood import Likelihood

from ..calibration.uses.common_ground import TOLERATED_AREA_RATIO, seed_for, ties_among
from ..core.errors import InputError
from ..lensing.joint import joint_correction
from ..resampling.ties import Ties
from .base import Component, user_errors
from .surveys import prefix_of

#: These releases shared only the structure of the main fields.
_WITH_ONE_FIELD = ("0.1.", "0.2.", "0.3.")
_SHARES_LESS = (
    "This chain is from a release that shared only the main field, and it keeps to that. Its "
    "calibrations have more in common. To allow for that, start it again with --force."
)


class SharedField(Component, Likelihood):
    """Draws its surveys' ensembles jointly, and adds ln p(all data) − Σ ln p(each one's data)."""

    file_base_name = "shared_field"
    bibtex_file = "sanchez2020.bibtex"

    surveys: Any

    def set_up(self) -> None:
        listed = self.surveys if isinstance(self.surveys, list) and all(self.surveys) else []
        self._prefixes = [prefix_of(survey) for survey in listed]
        if len(set(self._prefixes)) < max(len(listed), 2):
            raise InputError("'surveys' must list two or more different surveys, as [des, kids].")

    @property
    def _is_of_earlier_release(self) -> bool:
        """Such a chain goes on with the posterior that it began with."""
        return str(self.version or "").startswith(_WITH_ONE_FIELD)

    def get_version(self) -> str:
        return str(self.version) if self._is_of_earlier_release else super().get_version()

    def get_requirements(self) -> dict[str, Any]:
        needs: dict[str, Any] = {f"{prefix}nz_evidence": None for prefix in self._prefixes}
        field = {"shared_field": self.get_name()}
        return needs | {f"{prefix}nz_ensemble": field for prefix in self._prefixes}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        ensembles = [self.supplier(f"{prefix}nz_ensemble") for prefix in self._prefixes]
        methods = {
            getattr(self.supplier(f"{prefix}nz_evidence"), "marginalisation", "sampled")
            for prefix in self._prefixes
        }
        methods.discard("none")
        with user_errors(self.log):
            if len({(ensemble.size, ensemble.seed) for ensemble in ensembles}) > 1:
                raise InputError("give its surveys' ensembles one 'n_realisations' and one 'seed'.")
            if "ensemble" in methods and len(methods) > 1:
                raise InputError(
                    "use 'marginalisation: ensemble' for all its surveys, or for no one."
                )
        stored = {str(ensemble.survey): ensemble.stored for ensemble in ensembles}
        seed = seed_for(ensembles[0].seed, self.get_name())
        ties, cautions = ties_among(stored, seed)
        if self._is_of_earlier_release:
            if any(each.noise or each.field_seeds != {0: seed} for each in ties.values()):
                cautions.append(_SHARES_LESS)
            ties = dict.fromkeys(stored, Ties({0: seed}))
        for ensemble in ensembles:
            ensemble.tie(ties[ensemble.survey])
        for caution in cautions:
            self.mpi_warning("%s", caution)
        areas = [ensemble.area_deg2 for ensemble in ensembles]
        if not all(stored.values()) and max(areas) > TOLERATED_AREA_RATIO * min(areas):
            self.mpi_warning(
                "Its surveys' fields have %s deg², but are taken to be the same part of the sky. "
                "That overstates the correlation of their n(z).",
                " and ".join(f"{area:.3g}" for area in areas),
            )
        self._told = False

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        evidence = [self.provider.get_result(f"{p}nz_evidence") for p in self._prefixes]
        uncertain = [each for each in evidence if each is not None]  # a fixed n(z) shares nothing
        state["logp"], is_noisy = joint_correction(uncertain) if uncertain else (0.0, False)
        if is_noisy and not self._told:
            self._told = True
            self.log.warning(
                "Few realisations of n(z) fit all the surveys at once, so this term is noisy. "
                "Use 'marginalisation: analytic', or more realisations."
            )
