"""The two things that only Cobaya's own variables can tell a class as it declares its parameters.

Cobaya fixes the parameters while it completes the input, and shows a class its own options only.
`post` keeps the stored value of each derived parameter that the user does not both remove and add.
Neither has a hook, so the variables are read from the call's stack. If they are not there, the run
stops: to go on would give another set of parameters.
"""

import inspect
import logging
import re
from collections.abc import Callable
from functools import cache
from typing import Any

from cobaya.input import update_info
from cobaya.likelihood import Likelihood
from cobaya.parameterization import is_derived_param
from cobaya.post import post
from cobaya.tools import str_to_list

from .internals import cobaya_has_changed

log = logging.getLogger(__name__)

_OF_POST = "add", "remove", "info_in", "params_in"


def entries_in_view() -> dict[str, Any]:
    """The theories and likelihoods of the input that Cobaya is completing, by name.

    In `post` they include the stored chain's theories that it goes on using. Outside any input, as
    under `cobaya-doc`, there are none.
    """
    _check_that_the_input_is_in_view()
    return _theories_kept_by_post() | _entries_being_completed()


def is_post_processing() -> bool:
    return _variables_of(post) is not None


def renewed_parameters(pattern: str) -> dict[str, Any]:
    """The stored derived parameters that match, if `post` is replacing a likelihood.

    They are marked as removed. Those that the new likelihood lists are then computed again.
    """
    local = _variables_of(post, *_OF_POST)
    if (
        local is None
        or not _is_completing(local.get("add"))
        or not local["remove"].get("likelihood")
    ):
        return {}
    if not isinstance(local.get("orig_params"), set):
        raise cobaya_has_changed("post has no set 'orig_params'")
    removed = list(str_to_list(local["remove"].get("params")) or [])
    kept = {name: info for name, info in local["params_in"].items() if name not in removed}
    renewed = {
        name: info
        for name, info in kept.items()
        if re.fullmatch(pattern, name) and is_derived_param(info)
    }
    for name, info in kept.items():
        if renewed.keys() & set(re.findall(r"\w+", str(info.get("derived")))):
            log.warning("%s will keep its old values. To renew it, remove and add it.", name)
    local["remove"]["params"] = [*removed, *renewed]
    local["orig_params"].update(renewed)
    return renewed


def _variables_of(function: Callable[..., Any], *needed: str) -> dict[str, Any] | None:
    """The local variables of a function that has led to this call. None if it has not."""
    frame, code = inspect.currentframe(), inspect.unwrap(function).__code__
    while frame and frame.f_code is not code:
        frame = frame.f_back
    if frame is None:
        return None
    for name in needed:
        if name not in (*code.co_varnames, *code.co_cellvars):
            raise cobaya_has_changed(f"{code.co_name} has no variable '{name}'")
    return dict(frame.f_locals)  # from Python 3.13, f_locals is no dict


def _is_completing(block: object) -> bool:
    local = _variables_of(update_info, "info")
    return local is not None and local["info"] is block


def _entries_being_completed() -> dict[str, Any]:
    local = _variables_of(update_info, "info")
    info = local["info"] if local else {}
    return {**(info.get("theory") or {}), **(info.get("likelihood") or {})}


def _theories_kept_by_post() -> dict[str, Any]:
    local = _variables_of(post, *_OF_POST)
    if local is None or "remove" not in local:  # it is still reading the stored chain
        return {}
    removed = str_to_list(local["remove"].get("theory")) or []
    stored = local["info_in"].get("theory") or {}
    return {name: entry for name, entry in stored.items() if name not in removed}


@cache
def _check_that_the_input_is_in_view() -> None:
    """Have Cobaya complete a small input, and see that a class finds it."""
    seen: list[str] = []

    class Probe(Likelihood):
        @classmethod
        def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
            seen.extend(_entries_being_completed())
            return defaults

    update_info({"likelihood": {"probe": {"external": Probe}}})
    if "probe" not in seen:
        raise cobaya_has_changed("a class cannot see the input that update_info completes")
