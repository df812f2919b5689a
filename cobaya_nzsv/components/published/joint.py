"""A published likelihood that is the sum of several surveys' own."""

from collections.abc import Mapping
from typing import Any

from cobaya.likelihood import Likelihood
from cobaya.theory import HelperTheory

from ...core.errors import check_keys
from ..base import user_errors
from .installing import Installable
from .single import PublishedTerm

_BETWEEN_VERSIONS = ".and."


class PublishedPart(PublishedTerm, HelperTheory):
    """Its parameters are declared, and its derived ones are given out, by the whole."""

    def get_can_provide(self) -> list[str]:
        return [*super().get_can_provide(), self.get_name()]

    def get_can_provide_params(self) -> list[str]:
        return []

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        state["all_derived"] = self.evaluate(state, params)


class PublishedJoint(Installable, Likelihood):
    """Each of its `_parts` is an option too, which holds changes to that part's own options."""

    _parts: Mapping[str, type[PublishedPart]]

    @classmethod
    def _options_of(cls, key: str, given: Mapping[str, Any]) -> dict[str, Any]:
        kind = cls._parts[key]
        defaults = kind.get_defaults()
        own = check_keys(given.get(key) or {}, key, optional=defaults.keys() - {"params"})
        return kind.get_modified_defaults(defaults, own) | own

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        parts = {key: cls._options_of(key, input_options or {}) for key in cls._parts}
        params = {name: p for part in parts.values() for name, p in part["params"].items()}
        # These depend on the rest of the input, which is not in view when the parts are made.
        chosen = {
            key: [part["marginalisation"], bool(part["shifts"])] for key, part in parts.items()
        }
        return defaults | {"params": params, "nz_choices": chosen}

    def set_up(self) -> None:
        self._terms = []
        stored = str(self.version).split(_BETWEEN_VERSIONS) if self.version else []
        for number, (key, kind) in enumerate(self._parts.items()):
            with user_errors(self.log):
                options = self._options_of(key, vars(self))
            marginalisation, has_shifts = self.nz_choices[key]
            options |= {"marginalisation": marginalisation, "params": {}, "path": self.path}
            options |= {"version": stored[number] if stored else None}
            options |= {} if has_shifts else {"shifts": None}
            name, timing = f"{self.get_name()}.{key}", bool(self.timer)
            self._terms.append(kind(options, name, timing, self.packages_path, standalone=False))

    def get_version(self) -> str:
        first, *others = (term.get_version() for term in self._terms)
        return _BETWEEN_VERSIONS.join([first, *(version.replace("+", ".") for version in others)])

    def get_helper_theories(self) -> dict[str, Any]:
        helpers = {term.get_name(): term for term in self._terms}
        for term in self._terms:
            helpers |= term.get_helper_theories()
        return helpers

    def get_requirements(self) -> dict[str, Any]:
        return {term.get_name(): None for term in self._terms}

    def get_can_provide_params(self) -> list[str]:
        return [name for term in self._terms for name in term.derived_names]

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        states = [term.current_state for term in self._terms]
        state["logp"] = sum(each["logp"] for each in states)
        if want_derived:
            derived = {name: v for each in states for name, v in each["all_derived"].items()}
            state["derived"] = {name: derived[name] for name in self.output_params}
