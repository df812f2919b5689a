"""The units that a table gives for its fluxes and positions."""

import re
from functools import lru_cache

import numpy as np
from astropy import units

from ..core.arrays import Floats
from ..core.errors import InputError
from ..files.tables import SEXAGESIMAL, Piece

_SPELLINGS = {
    r"nano-?magg(y|ies)|nmgy": "3.6307805 uJy",
    r"magg(y|ies)|mgy": "3630.7805 Jy",
    r"(micro-?|mu|[uµμ])(jy|janskys?)": "uJy",
    r"(nano-?|n)(jy|janskys?)": "nJy",
    r"jy|janskys?": "Jy",
    r"deg(rees?)?": "deg",
    r"rad(ians?)?": "rad",
    r"h|hr|hours?": "hourangle",
    r"(ab ?)?mag(nitudes?|s)?( ?\(?ab\)?)?": "mag",
}


@lru_cache(maxsize=256)
def _size(text: str, unit: str) -> float | None:
    """How many of `unit` are in the one that `text` spells, or None if it is of another kind."""
    spelt = (
        name for pattern, name in _SPELLINGS.items() if re.fullmatch(pattern, text.strip().lower())
    )
    try:
        return float(units.Unit(next(spelt, text), parse_strict="silent").to(unit))
    except (ValueError, TypeError):
        return None


def microjanskys_in(text: str | None) -> float | None:
    return _size(text, "uJy") if text else None


def is_magnitude(text: str | None) -> bool:
    return bool(text) and _size(text, "mag") is not None


def degrees(piece: Piece, column: str, unit: str | None, *, is_longitude: bool) -> Floats:
    """`unit` is the user's, which comes before the table's."""
    values, stated = piece.numbers[column], piece.units.get(column)
    if stated == SEXAGESIMAL:
        in_hours = is_longitude and unit != "deg"
        if in_hours and np.nanmax(values) > 24:
            raise InputError(
                f"'{column}' is over 24 hours. If it is in degrees, set 'position_unit: deg'."
            )
        return values * (15 if in_hours else 1)
    if unit == "hours":
        return values * (15 if is_longitude else 1)
    return values * (_size(unit or stated or "deg", "deg") or 1)
