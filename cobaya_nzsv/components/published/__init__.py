"""Published cosmic shear likelihoods. Each is a YAML file of CosmicShear's options, and no more."""

from .joint import PublishedJoint, PublishedPart
from .single import Published


class KidsLegacy(Published):
    """KiDS-Legacy's COSEBIs (Wright et al. 2025)."""

    file_base_name = _dataset = "kids_legacy"
    _galaxies = "KiDS"


class DecadeNGC(Published):
    """DECADE's ξ± in the northern Galactic cap (Anbajagane et al. 2025)."""

    file_base_name = _dataset = _galaxies = "decade_ngc"
    bibtex_file = "decade.bibtex"


class DecadeSGC(Published):
    """DECADE's ξ± in the southern Galactic cap (Anbajagane et al. 2025)."""

    file_base_name = _dataset = _galaxies = "decade_sgc"
    bibtex_file = "decade.bibtex"


class HscY3(Published):
    """HSC Y3's ξ± (Li et al. 2023), with n(z) from DESI (Choppin de Janvry et al. 2025)."""

    file_base_name = _dataset = _galaxies = "hsc_y3"


class _DesY3(PublishedPart):
    file_base_name, _dataset, _galaxies = "des_y3", "des_y3_kids1000", "DES"


class _Kids1000(PublishedPart):
    file_base_name, _dataset, _galaxies = "kids1000", "des_y3_kids1000", "KiDS"


class DesY3Kids1000(PublishedJoint):
    """DES Y3's ξ± with KiDS-1000's COSEBIs (DES & KiDS 2023)."""

    file_base_name = _dataset = "des_y3_kids1000"
    _parts = {"des": _DesY3, "kids": _Kids1000}  # noqa: RUF012
