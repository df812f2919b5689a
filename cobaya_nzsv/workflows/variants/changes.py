"""A variant is a named change to a Cobaya input."""

import re
from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...core.errors import InputError, check_keys
from ...formats.shear_systematics import OF_ALIGNMENTS, WIDE_PRIORS
from ...lensing.data import changed_cuts
from ...settings.yaml_file import read_settings

FIDUCIAL = "fiducial"
#: In a change, this value deletes its key.
REMOVE = "remove"
_BLOCKS = ("theory", "likelihood", "params", "prior")
_LONGEST_STEM = 60
_SPELT = str.maketrans({"ξ": " xi ", "+": " plus ", "−": " minus ", "<": " under ", ">": " over "})
_OF_A_SURVEY = (*OF_ALIGNMENTS, *WIDE_PRIORS["tatt"], "shear_m_", "nz_shift_", "nz_mode_")


@dataclass(frozen=True)
class Variant:
    """Its files have the `stem`, and the page has its `name`."""

    stem: str
    name: str
    change: Mapping[str, Any]

    def applied_to(self, info: Mapping[str, Any]) -> dict[str, Any]:
        return deepcopy(merged(info, self.change))


def merged(old: Any, change: Any, keys: tuple[str, ...] = ()) -> Any:
    """Mappings merge by key. A parameter's entry is replaced whole, as a prior excludes a value."""
    if not isinstance(change, Mapping) or (len(keys) == 2 and keys[0] == "params"):
        return change
    result = dict(old) if isinstance(old, Mapping) else {}
    if keys[-1:] == ("scale_cuts",):
        return changed_cuts(result, change) if result else dict(change)
    if keys[-1:] == ("alignments",) and "model" not in change and isinstance(old, str):
        result = {"model": old}
    for key, value in change.items():
        if value == REMOVE:
            result.pop(key, None)
        else:
            result[key] = merged(result.get(key), value, (*keys, key))
    return result


def nested(keys: Sequence[str], value: Any) -> Any:
    """The change that sets the `value` under these keys."""
    return {keys[0]: nested(keys[1:], value)} if keys else value


def joined(*changes: Mapping[str, Any]) -> dict[str, Any]:
    """One change that makes them all. They set different options."""
    result: dict[str, Any] = {}
    for change in changes:
        for key, value in change.items():
            is_block = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
            result[key] = joined(result[key], value) if is_block else value
    return result


def read_changes(
    path: Path, info: Mapping[str, Any], surveys: Collection[str | None]
) -> list[Variant]:
    """A user's own, for the input `info`. The parameters of its `surveys` have a prefix."""
    variants: dict[str, Variant] = {}
    for name, given in read_settings(path).items():
        what = f"{path}: {name}"
        change = check_keys(given, what, optional=_BLOCKS)
        for block, entries in change.items():
            if not isinstance(entries, Mapping):
                raise InputError(f"{what}: under '{block}', name the entries to change.")
        _check_removals(info, change, what)
        _check_names(info, change, surveys, what)
        stem = "_".join(re.findall(r"[a-z0-9]+", str(name).translate(_SPELT).lower()))[
            :_LONGEST_STEM
        ]
        if not stem or stem in (FIDUCIAL, *variants):
            raise InputError(
                f"{what}: its letters and digits name its files, and must differ from those of "
                f"the other names and from '{FIDUCIAL}'. Rename it."
            )
        variants[stem] = Variant(stem, str(name), change)
        if variants[stem].applied_to(info) == info:
            raise InputError(f"{what} changes nothing. Give a value that the input does not have.")
    return list(variants.values())


def _check_names(
    info: Mapping[str, Any], change: Mapping[str, Any], surveys: Collection[str | None], what: str
) -> None:
    """Cobaya would refuse these two slips only once the variant runs, and in other words."""
    for name, options in change.get("likelihood", {}).items():
        is_new = name not in info["likelihood"] and str(name).endswith("CosmicShear")
        if is_new and not (isinstance(options, Mapping) and options.get("data_file")):
            known = ", ".join(info["likelihood"])
            raise InputError(f"{what}: the input has no {name}. Name its own likelihood: {known}.")
    for name in change.get("params", {}).keys() - (info.get("params") or {}).keys():
        if all(surveys) and str(name).startswith(_OF_A_SURVEY):
            known = " or ".join(f"{survey}_{name}" for survey in surveys)
            raise InputError(f"{what}: {name} needs its survey's prefix. Write {known}.")


def _check_removals(old: Any, change: Mapping[str, Any], what: str) -> None:
    known = old if isinstance(old, Mapping) else {}
    for key, value in change.items():
        if value == REMOVE and key not in known:
            raise InputError(
                f"{what}: the input has no '{key}' to remove. To switch off a default, give it a "
                "value, such as 0 or false."
            )
        if isinstance(value, Mapping):
            _check_removals(known.get(key), value, f"{what}: {key}")
