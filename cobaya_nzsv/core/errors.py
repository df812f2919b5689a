"""The error for a user's mistake, and the checks that raise it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from typing import Any


class InputError(ValueError):
    """A mistake in a file or an option. The message names the cause and the mend."""


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest of the known names, or else lists them."""
    by_lower_case = {str(option).lower(): str(option) for option in known}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    names = list(by_lower_case.values())
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


def check_choice(value: object, choices: Iterable[str], what: str) -> str:
    """The choice that `value` spells, in any letter case."""
    choices = list(choices)
    for choice in choices:
        if str(value).lower() == choice.lower():
            return choice
    raise InputError(f"{what}: '{value}' is not known. {suggestion(value, choices)}")


def check_keys(
    options: object, what: str, *, required: Iterable[str] = (), optional: Iterable[str] = ()
) -> dict[str, Any]:
    """`options` as a dictionary that has all the required keys and no unknown one."""
    required = list(required)
    known = [*required, *optional]
    if not isinstance(options, Mapping):
        raise InputError(f"{what} must be a mapping with keys among: {', '.join(known)}.")
    for key in options:
        if key not in known:
            raise InputError(f"{what}: unknown key '{key}'. {suggestion(key, known)}")
    for key in required:
        if options.get(key) is None:
            raise InputError(f"{what}: '{key}' is missing. Add it.")
    return dict(options)


def check_number(
    value: object,
    what: str,
    *,
    minimum: float = -math.inf,
    maximum: float = math.inf,
    positive: bool = False,
) -> float:
    """`value` as a finite number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        mend = " Write it without quotes or a unit." if isinstance(value, str) else ""
        raise InputError(f"{what} must be a finite number, not {value!r}.{mend}")
    number = float(value)
    if positive and number <= 0:
        raise InputError(f"{what} must be above 0, not {value}.")
    if number < minimum:
        raise InputError(f"{what} must be at least {minimum:g}, not {value}.")
    if number > maximum:
        raise InputError(f"{what} must be at most {maximum:g}, not {value}.")
    return number


def check_integer(value: object, what: str, *, minimum: int = 0, maximum: float = math.inf) -> int:
    """`value` as a whole number within the bounds."""
    number = check_number(value, what, minimum=minimum, maximum=maximum)
    if not number.is_integer():
        raise InputError(f"{what} must be a whole number, not {value}.")
    return value if isinstance(value, int) else int(number)


def check_flag(value: object, what: str) -> bool:
    """`value` as true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{what} must be true or false, not {value!r}.")
    return value


@contextmanager
def named(source: object) -> Iterator[None]:
    """Put a file's name before the message of any mistake found inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(source)):
            raise
        raise InputError(f"{source}: {error}") from None


def cause_of(error: BaseException) -> str:
    """A library's or the system's reason, in one line."""
    return getattr(error, "strerror", None) or " ".join(str(error).split())


def short(name: object) -> str:
    """A name that fits in a message."""
    return str(name) if len(str(name)) < 200 else f"{str(name)[:60]}...{str(name)[-30:]}"
