"""Cobaya's private names, where its public interface has nothing that serves."""

from collections.abc import Callable
from typing import Any, TypeVar

import cobaya
from cobaya.component import CobayaComponent
from cobaya.model import Model
from cobaya.theory import Theory

from ..core.errors import InputError

_KNOWN_TO_WORK = "3.6.2"
Class = TypeVar("Class", bound=type)


def cobaya_has_changed(fact: str) -> InputError:
    return InputError(
        f"cobaya_nzsv cannot work with Cobaya {cobaya.__version__}, in which {fact}. Upgrade "
        f"cobaya_nzsv, or run: pip install cobaya=={_KNOWN_TO_WORK}"
    )


def _private(owner: object, name: str) -> Any:
    if not hasattr(owner, name):
        raise cobaya_has_changed(f"'{name}' has gone")
    return getattr(owner, name)


def dependencies_of(model: Model, component: Any) -> set[Theory]:
    """All the components whose results it needs, directly or not."""
    return set(_private(model, "_dependencies")[component])


def with_helpers(component: Theory) -> set[Theory]:
    """It and the parts that Cobaya caches apart from it, such as CAMB's transfer functions."""
    return {component, *_private(component, "_helpers").values()}


def may_change_on_resuming(*options: str) -> Callable[[Class], Class]:
    """A class decorator: Cobaya resumes a chain whose record differs in these options."""

    def decorate(component: Class) -> Class:
        name = "_at_resume_prefer_new"
        setattr(component, name, [*_private(CobayaComponent, name), *options])
        return component

    return decorate
