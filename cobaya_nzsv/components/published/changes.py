"""A user's change to one part of a declared option keeps the other parts.

Cobaya would replace the whole option, so that a stricter cut on ξ+ would drop the cuts on ξ−.
"""

from collections.abc import Mapping
from typing import Any

from ...formats.shear_systematics import listed, prior_names


def with_changes(declared: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The merged options among the `given` ones. One that is false is left out altogether."""
    merges = {"scale_cuts": _by_key, "shifts": _shifts, "priors": _priors, "templates": _templates}
    return {
        name: merge(declared[name], given[name]) if given[name] else None
        for name, merge in merges.items()
        if declared.get(name) and name in given
    }


def _by_key(team: Mapping[str, Any], own: Any) -> Any:
    return {**team, **own} if isinstance(own, Mapping) else own


def _shifts(team: Mapping[str, Any], own: Any) -> Any:
    has_errors = isinstance(own, Mapping) and own.keys() & {"error", "covariance"}
    return _by_key({"mean": team["mean"]} if has_errors else team, own)


def _priors(team: Any, own: Any) -> list[Any]:
    changed = {name for names in prior_names(own) for name in names}
    return [entry for entry in team if not changed & set(entry["parameters"])] + listed(own)


def _templates(team: Any, own: Any) -> list[Any]:
    changed = [entry.get("name") for entry in listed(own) if isinstance(entry, Mapping)]
    return [entry for entry in team if entry["name"] not in changed] + listed(own)
