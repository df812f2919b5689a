"""Reading the HEALPix mask of a field."""

from pathlib import Path

import healpy
import numpy as np

from ..core.errors import InputError
from ..files.opening import open_fits
from ..variance.regions import Mask


def read_mask(path: Path) -> Mask:
    """A HEALPix map, full or partial, of values from 0 (not observed) to 1."""
    with open_fits(path, "a HEALPix mask") as hdus:
        header, data = hdus[1].header, hdus[1].data
        ordering = str(header.get("ORDERING", "")).strip().upper()
        if ordering[:4] not in ("RING", "NEST"):
            raise InputError(
                f"{path} does not say whether it is a HEALPix map in RING or NESTED order. "
                "Write it with healpy.write_map."
            )
        if str(header.get("INDXSCHM", "")).strip() == "EXPLICIT":
            nside, pixels, values = header["NSIDE"], data.field(0).ravel(), data.field(1).ravel()
        else:
            values = data.field(0).ravel()
            nside, pixels = healpy.npix2nside(len(values)), np.flatnonzero(values > -1e29)
            pixels = pixels[values[pixels] != 0]
            values = values[pixels]
        seen = (values > -1e29) & (values != 0)
        pixels, values = pixels[seen].astype(np.int64), values[seen].astype(float)
        if len(values) == 0 or values.min() < 0 or values.max() > 1 + 1e-6:
            raise InputError(
                f"{path} must have observed pixels, with values between 0 and 1. "
                "Set observed pixels to 1 and the rest to 0."
            )
        pixels = healpy.ring2nest(nside, pixels) if ordering == "RING" else pixels
    order = np.argsort(pixels)
    return Mask(int(nside), pixels[order], values[order])
