"""The option `survey`, which pairs the components of one survey and prefixes their names."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from cobaya.log import get_logger
from cobaya.tools import str_to_list

from ..cobaya_bridge.frames import entries_in_view
from ..core.errors import InputError
from .base import Component, user_errors

MEND = (
    "For two surveys, give each one's CosmicShear, NzEnsemble and NzParameters the same name, "
    "as in 'survey: des'."
)


def prefix_of(survey: object) -> str:
    if survey is None:
        return ""
    if not (isinstance(survey, str) and re.fullmatch(r"[A-Za-z]\w*", survey, re.ASCII)):
        raise InputError(f"survey must be a name of letters, digits and _, not {survey!r}.")
    return f"{survey}_"


def entries_of(kind: str, survey: object) -> list[Mapping[str, Any]]:
    """The options of a survey's components of one class, in the input that Cobaya is completing."""
    found = []
    for name, options in entries_in_view().items():
        given = options if isinstance(options, Mapping) else {}
        named = given.get("external") or given.get("class") or options or name
        named = name if isinstance(named, Mapping) else getattr(named, "__name__", named)
        if str(named).endswith(kind) and given.get("survey") == survey:
            found.append(given)
    return found


def _refuse_rivals(survey: object) -> None:
    rivals = Counter(
        kind
        for kind in ("NzEnsemble", "NzParameters", "CosmicShear")
        if not any("provides" in given for given in entries_of(kind, survey))
        for given in entries_of(kind, survey)
        if kind != "CosmicShear" or given.get("marginalisation", "ensemble") == "ensemble"
    )
    for kind, count in rivals.items():
        if count > 1:
            raise InputError(f"there are {count} {kind} that cannot be told apart. {MEND}")


class SurveyPart(Component):
    """Its parameters and products are `own` names: with the survey's in front, if it has one."""

    survey: str | None
    #: What it gives by `get_result`.
    _products: tuple[str, ...] = ()

    @classmethod
    def with_prefixes(cls, defaults: dict[str, Any], options: Mapping[str, Any] | None) -> Any:
        survey = (options or {}).get("survey")
        with user_errors(get_logger(cls.__name__)):
            prefix = prefix_of(survey)
            _refuse_rivals(survey)
        if not prefix:
            return defaults
        tag = rf"\,(\mathrm{{{prefix[:-1].replace('_', '')}}})"
        params = defaults["params"].items()
        return defaults | {
            "params": {prefix + name: {**p, "latex": p["latex"] + tag} for name, p in params}
        }

    def own(self, name: str) -> str:
        return prefix_of(self.survey) + name

    def partners(self, kind: type) -> list[Any]:
        """The components of this class and of this survey."""
        return [
            component
            for component in self.provider.model.components
            if isinstance(component, kind) and getattr(component, "survey", None) == self.survey
        ]

    def get_can_provide(self) -> list[str]:
        return [self.own(name) for name in self._products]

    def get_can_provide_methods(self) -> dict[str, Any]:
        """A survey's part answers to the plain names only if it is told to, by `provides`."""
        told = str_to_list(getattr(self, "provides", None) or [])
        methods = super().get_can_provide_methods()
        return {name: get for name, get in methods.items() if not self.survey or name in told}

    def get_result(self, result_name: str, **options: Any) -> Any:
        return self.current_state[result_name.removeprefix(self.own(""))]
