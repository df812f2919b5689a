"""A catalogue's redshifts: which rows have a spectrum, and which a photo-z to stand in for it."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Bools, Floats
from ..files.tables import Piece
from .cuts import Cut
from .ledger import Ledger
from .photometry import is_missing

#: Photo-z codes mark a failure with such values as −1, 0, 9.99 and 99.
_LEAST, _MOST = -0.5, 9.5
_STANDS_IN = "have a many-band photo-z in place of a secure spectrum"


def keep_spectra(
    z: Floats, secure: Sequence[Cut], piece: Piece, ledger: Ledger, kept: Bools
) -> None:
    """Clear the rows of `kept` that have no secure redshift."""
    for cut in secure:
        ledger.require(kept, cut.passes(piece), f"fail {cut.text}, so are not secure")
    ledger.require(kept, ~is_missing(z) & (z != 0), "have no redshift")


def keep_either(
    z: Floats, photo_z: Floats, secure: Sequence[Cut], piece: Piece, ledger: Ledger, kept: Bools
) -> None:
    """Clear the rows that have no photo-z either. What cannot be used of both becomes NaN."""
    z[~((z > 0) & (z < _MOST))] = np.nan
    for cut in secure:
        z[~cut.passes(piece)] = np.nan
    photo_z[~((photo_z > _LEAST) & (photo_z < _MOST)) | (photo_z == 0)] = np.nan
    ledger.require(kept, np.isfinite(np.fmax(z, photo_z)), "lack both a spectrum and a photo-z")
    ledger.remarks[_STANDS_IN] += int(np.sum(kept & np.isnan(z)))
