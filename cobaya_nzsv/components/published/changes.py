"""A user's change to one part of a declared option keeps the other parts.

Cobaya would replace the whole option, so that a stricter cut on one pair of bins would drop the
cuts on all the others.
"""

from collections.abc import Mapping
from typing import Any

from ...core.errors import InputError
from ...formats.shear_systematics import (
    OF_ALIGNMENTS,
    RELEASED,
    alignment_model,
    listed,
    prior_names,
)
from ...lensing.data import changed_cuts


def with_changes(declared: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The merged options among the `given` ones. One that is false is left out altogether."""
    merges = {
        "scale_cuts": changed_cuts,
        "shifts": _shifts,
        "templates": _templates,
        "cosebis": _by_key,
        "alignments": _alignments,
    }
    merged = {
        name: merge(declared[name], given[name]) if given[name] else None
        for name, merge in merges.items()
        if declared.get(name) and name in given
    }
    priors = given.get("priors", declared.get("priors"))
    return merged | {"priors": _priors(declared, priors, merged) if priors else None}


def lacks_alignment_prior(declared: Mapping[str, Any], given: Mapping[str, Any]) -> bool:
    """Whether another model of alignments has ended the team's prior, and the user gives none."""
    priors = given.get("priors", declared.get("priors"))
    own = [name for names in prior_names(_own_priors(declared, priors)) for name in names]
    is_the_user_s = not priors or any(name.startswith(OF_ALIGNMENTS) for name in own)
    return not is_the_user_s and _ends_alignment_prior(declared, with_changes(declared, given))


def _ends_alignment_prior(declared: Mapping[str, Any], merged: Mapping[str, Any]) -> bool:
    chosen = merged.get("alignments", declared.get("alignments"))
    is_other = alignment_model(chosen) != alignment_model(declared.get("alignments"))
    return is_other and any(map(_is_on_alignments, listed(declared.get("priors"))))


def _own_priors(declared: Mapping[str, Any], given: Any) -> list[Any]:
    """Cobaya hands the team's back as given, once it has completed the input."""
    return [entry for entry in listed(given) if entry not in listed(declared.get("priors"))]


def _is_on_alignments(prior: Mapping[str, Any]) -> bool:
    return all(name.startswith(OF_ALIGNMENTS) for name in prior["parameters"])


def _by_key(team: Mapping[str, Any], own: Any) -> Any:
    return {**team, **own} if isinstance(own, Mapping) else own


def _shifts(team: Mapping[str, Any], own: Any) -> Any:
    has_errors = isinstance(own, Mapping) and own.keys() & {"error", "covariance"}
    return _by_key({"mean": team["mean"]} if has_errors else team, own)


def _alignments(team: Any, own: Any) -> Any:
    keys = team if isinstance(team, Mapping) else {"model": team}
    is_same_model = isinstance(own, Mapping) and own.get("model", keys["model"]) == keys["model"]
    return _by_key(keys, own) if is_same_model else own


def _templates(team: Any, own: Any) -> list[Any]:
    changed = [entry.get("name") for entry in listed(own) if isinstance(entry, Mapping)]
    return [entry for entry in team if entry["name"] not in changed] + listed(own)


def _priors(declared: Mapping[str, Any], given: Any, merged: Mapping[str, Any]) -> list[Any]:
    """A parameter with a prior of the user's leaves the team's group, and the rest keep theirs."""
    team, own = listed(declared.get("priors")), _own_priors(declared, given)
    groups = prior_names(own)
    changed = {name for names in groups for name in names}
    if _ends_alignment_prior(declared, merged):
        team = [entry for entry in team if not _is_on_alignments(entry)]
    kept = [
        entry | {RELEASED: sorted(changed)}
        for entry in team
        if not changed.issuperset(entry["parameters"])
    ]
    centred = [
        _centred(entry, names, team, declared["params"])
        for entry, names in zip(own, groups, strict=True)
    ]
    return kept + centred


def _centred(
    entry: Mapping[str, Any], names: list[str], team: list[Any], params: Mapping[str, Any]
) -> Mapping[str, Any]:
    """A prior that gives only a width keeps the team's centre."""
    if entry.get("mean") is not None or entry.get("file") is not None:
        return entry
    means = {name: p["prior"].get("loc", 0) for name, p in params.items() if "prior" in p}
    for prior in team:
        if "mean" in prior:
            means |= dict(zip(prior["parameters"], prior["mean"], strict=True))
        elif shared := [name for name in names if name in prior["parameters"]]:
            raise InputError(
                f"priors: the team's {shared[0]} is not centred on 0. Give its 'mean'."
            )
    return {**entry, "mean": [means.get(name, 0) for name in names]}
