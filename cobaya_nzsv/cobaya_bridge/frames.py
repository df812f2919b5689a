"""Making Cobaya's `post` compute a likelihood's derived parameters again.

`post` keeps the stored value of each derived parameter that the user does not both remove and add.
It has no hook for this, so its own variables are changed. Should those go, nothing is changed here,
and CosmicShear warns that the values are old.
"""

import inspect
import logging
import re
from collections.abc import Callable
from typing import Any

from cobaya.parameterization import is_derived_param
from cobaya.post import post
from cobaya.tools import str_to_list

log = logging.getLogger(__name__)


def variables_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The local variables of a function that has led to this call, or none."""
    frame, code = inspect.currentframe(), inspect.unwrap(function).__code__
    while frame and frame.f_code is not code:
        frame = frame.f_back
    return frame.f_locals if frame else {}


def is_post_processing() -> bool:
    return bool(variables_of(post))


def kept_theories() -> dict[str, Any]:
    """The entries of the stored chain's theories that `post` goes on using."""
    local = variables_of(post)
    if not {"remove", "info_in"} <= local.keys():
        return {}
    removed = str_to_list(local["remove"].get("theory")) or []
    stored = local["info_in"].get("theory") or {}
    return {name: entry for name, entry in stored.items() if name not in removed}


def renewed_parameters(pattern: str) -> dict[str, Any]:
    """The stored derived parameters that match, if `post` is replacing a likelihood.

    They are marked as removed. Those that the new likelihood lists are then computed again.
    """
    local = variables_of(post)
    if not {"remove", "orig_params", "params_in"} <= local.keys() or "add_params" in local:
        return {}
    remove = local["remove"]
    if not remove.get("likelihood"):
        return {}
    removed = list(str_to_list(remove.get("params")) or [])
    stored = {
        name: info
        for name, info in local["params_in"].items()
        if re.fullmatch(pattern, name) and is_derived_param(info) and name not in removed
    }
    for name, info in local["params_in"].items():
        if name not in removed and stored.keys() & set(
            re.findall(r"\w+", str(info.get("derived")))
        ):
            log.warning("%s will keep its old values. To renew it, remove and add it.", name)
    remove["params"] = [*removed, *stored]
    local["orig_params"].update(stored)
    return stored
