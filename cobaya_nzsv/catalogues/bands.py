"""Finding the columns of photometry among a table's names."""

import re
from dataclasses import dataclass

#: In nm, for putting bands in order.
_WAVELENGTHS = {
    "fuv": 150, "nuv": 230, "u": 360, "ustar": 380, "b": 440, "g": 480, "v": 550, "r": 620,
    "rp": 625, "vis": 720, "i": 760, "ip": 765, "ic": 770, "z": 890, "zp": 900, "zpp": 910,
    "y": 1000, "j": 1250, "h": 1650, "k": 2150, "ks": 2150, "w1": 3400, "ch1": 3600, "ch2": 4500,
    "w2": 4600, "ch3": 5800, "ch4": 8000, "w3": 12_000, "w4": 22_000,
}  # fmt: skip
_ERROR_MARK = re.compile(
    r"(?=(_?error|error_|_?err|err_|_?sigma|sigma_|_?unc|_?ivar|ivar_|_e$|(?<![^\W_])e_?|^d))", re.I
)
#: What may stand in a value's name where its error's has the mark.
_VALUE_MARKS = ("", "flux", "mag", "f", "m")
_NOT_IN_A_BAND = re.compile(
    r"flux|mag|[fm]|(aper|ap|iso)\d*|auto|psf|c?model|petro|kron|tot(al)?|gaap|fiber|ra|dec|"
    r"spec|phot|best|redshift",
    re.I,
)


@dataclass(frozen=True)
class Family:
    """Columns that differ only in their band."""

    value: str
    error: str
    bands: list[str]

    def columns(self) -> list[str]:
        return [self.value.replace("{band}", band) for band in self.bands]


def wavelength(band: str) -> float | None:
    for word in reversed(re.split(r"[\W_]+", band.lower())):
        if word == "y" and "lsst" in band.lower():
            return 970  # bluer than Roman's and Euclid's
        if medium := re.fullmatch(r"(?:[in][ab]|f)(\d{3})[wmn]?", word):
            return int(medium[1]) * (10 if int(medium[1]) < 225 else 1)
        if word in _WAVELENGTHS:
            return _WAVELENGTHS[word]
    return None


def measured_pairs(columns: list[str]) -> list[tuple[str, str]]:
    """Each column that has another for its error, with that one."""
    by_lower_case = {column.lower(): column for column in columns}
    pairs: dict[tuple[str, str], None] = {}
    for error in columns:
        for mark in _ERROR_MARK.finditer(error):
            before, after = error[: mark.start(1)], error[mark.end(1) :]
            marks = [re.sub("[a-z]+", word, mark[1].lower()) for word in _VALUE_MARKS[1:]]
            for value in ((before + word + after).strip("_") for word in ("", *marks)):
                if value.lower() in by_lower_case:
                    pairs[by_lower_case[value.lower()], error] = None
    return list(pairs)


def families(columns: list[str]) -> list[Family]:
    """The best first. A band's name may have several words, such as HSC_g."""
    found: dict[tuple[str, str], list[str]] = {}
    for value, error in measured_pairs(columns):
        words = list(re.finditer(r"[^_\W]+", value))
        for i, first in enumerate(words):
            for last in words[i:]:
                if _NOT_IN_A_BAND.fullmatch(last[0]):
                    break
                band = value[first.start() : last.end()]
                pattern = f"{value[: first.start()]}{{band}}{value[last.end() :]}"
                for place in re.finditer(f"(?={re.escape(band)})", error):
                    own = f"{error[: place.start()]}{{band}}{error[place.start() + len(band) :]}"
                    found.setdefault((pattern, own), []).append(band)

    def merit(family: Family) -> tuple[int, int, bool, int]:
        familiar = sum(wavelength(band) is not None for band in family.bands)
        return familiar, len(family.bands), "flux" in family.value.lower(), len(family.value)

    ordered = (Family(*key, _in_order(bands)) for key, bands in found.items() if len(bands) > 1)
    return sorted(ordered, key=merit, reverse=True)


def _in_order(bands: list[str]) -> list[str]:
    """From blue to red. One that is not known follows the band before it in the table."""
    keys = [0.0]
    for band in bands:
        keys.append(wavelength(band) or keys[-1])
    return sorted(bands, key=dict(zip(bands, keys[1:], strict=True)).__getitem__)
