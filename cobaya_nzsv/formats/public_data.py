"""The public data files that can be downloaded, with their checksums and their credit."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pooch

from ..core.atomic import atomic_path
from ..core.errors import InputError
from ..core.fingerprints import file_digest

_HOST = "https://raw.githubusercontent.com"
_KIDS = "KiDS-WL/Cat_to_Obs_K1000_P1/36676da44471979dacb779155d7e6e7212ae1f4f/data/kids"

_LEGACY = (
    "martin-millon/cosmosis-standard-library/6752ee69f9d1644d53198add21d78367e9b8b626/"
    "likelihood/KiDS-Legacy"
)
_COSMOSIS = (
    "cosmosis-developers/cosmosis-standard-library/3a1760278afb353af2ad638073955fa99d84b150/"
    "likelihood"
)
_DECADE_CREDIT = "the DECADE collaboration: Anbajagane et al. 2025"
_LEGACY_CREDIT = (
    "Wright et al. 2024, 2025a and 2025b; Stölzner et al. 2025; Reischke et al. 2025; and ESO"
)


@dataclass(frozen=True)
class PublicFile:
    surveys: tuple[str, ...]
    name: str
    origin: str
    sha256: str
    credit: str

    def is_in(self, folder: Path) -> bool:
        path = folder / self.name
        return path.is_file() and file_digest(path).hex() == self.sha256


FILES = (
    PublicFile(
        ("kids1000",),
        "kids1000_xipm.fits",
        f"{_KIDS}/fits_iterative_covariance/xipm_KIDS1000_BlindC_with_m_bias_V1.0.0A_"
        "ugriZYJHKs_photoz_SG_mask_LF_svn_309c_2Dbins_v2_goldclasses_Flag_SOM_Fid.fits",
        "466d1d761fedac02e53b5468cdbab20f622c2f04b830085cccdae5b629ebe66c",
        "Asgari et al. 2021; Giblin et al. 2021; Hildebrandt et al. 2021",
    ),
    PublicFile(
        ("kids1000", "des_y3_kids1000"),
        "kids1000_shift_covariance.txt",
        f"{_KIDS}/nofz/SOM_cov_multiplied.asc",
        "7a0a36040e065f43131f4a208fbda8f8290868eb9867bd2704a86b00f1cad5f1",
        "Wright et al. 2020",
    ),
    PublicFile(
        ("kids_legacy",),
        "kids_legacy_cosebis.fits",
        f"{_LEGACY}/KiDS_Legacy_cosebis.fits",
        "7c04e0d37e03f86e822937c20c36fb83b9986e0628db4366642dd5e9280ee028",
        _LEGACY_CREDIT,
    ),
    PublicFile(
        ("kids_legacy",),
        "kids_legacy_shift_covariance.txt",
        f"{_LEGACY}/Nz_covariance.txt",
        "a84722e6170ddb74232f9b392fefecb1273d610e2893ee1c704a16ac4bad2cfa",
        _LEGACY_CREDIT,
    ),
    PublicFile(
        ("kids_legacy",),
        "kids_legacy_alignment_covariance.txt",
        f"{_LEGACY}/massdep_cov.txt",
        "7c47b9b3051a7772e58086f78ec7e136b32a8c9a5bedbd31e8b44580468ab328",
        _LEGACY_CREDIT,
    ),
    PublicFile(
        ("des_y3", "des_y3_kids1000"),
        "des_y3_xipm.fits",
        f"{_COSMOSIS}/des-y3_and_kids-1000/DES-Y3_xipm_and_KiDS-1000_COSEBIs_2.0_300.0.fits",
        "4c901ab8b8e7e39e5602704f2b6f6ce6a1297c8fb7642421851479831f257d55",
        "DES & KiDS 2023, who measured it again: it is not the data vector of DES Y3's papers",
    ),
    PublicFile(
        ("des_y1",),
        "des_y1_sacc.fits",
        "LSSTDESC/firecrown/b2129da7ca38fddcb452d43b58947d038d142630/tests/legacy_sacc_data.fits",
        "c0f1e1f92643b8da475a60e03bc06af681a9a43fff2d2cd238cfe7513f983e37",
        "DES 2018; Troxel et al. 2018",
    ),
    PublicFile(
        ("decade_ngc",),
        "decade_ngc_xipm.fits",
        f"{_COSMOSIS}/decade/2pt_decade_ngc_20241128.fits",
        "25e0c10447605601594a22e973ec0fac5b481b3294afee2fd5596d42845d0f91",
        _DECADE_CREDIT,
    ),
    PublicFile(
        ("decade_sgc",),
        "decade_sgc_xipm.fits",
        f"{_COSMOSIS}/decade/2pt_decade_sgc_20250218.fits",
        "9f778ae70b6b3d2d62445413f856f24796863d8080f6e49440649f0155f0574d",
        _DECADE_CREDIT,
    ),
    PublicFile(
        ("hsc_y3",),
        "hsc_y3_xipm.fits",
        f"{_COSMOSIS}/hsc_cosmic_shear/hsc_y3_real.fits",
        "37c4dd0fe43e89577745fbb5a7293935619a3c4ed96bac0bb908767b6bdb17ea",
        "Li et al. 2023",
    ),
    PublicFile(
        ("hsc_y3",),
        "hsc_y3_psf_templates.npz",
        f"{_COSMOSIS}/hsc_cosmic_shear/additive_systematic/systematics.npz",
        "1f5852f6be7a07d81c2d07d40eb6c1043339c9a6641e0ef8dee96cee7ad468ef",
        "Li et al. 2023; Zhang et al. 2023",
    ),
    PublicFile(
        ("hsc_y3",),
        "hsc_y3_psf_prior.npz",
        f"{_COSMOSIS}/hsc_cosmic_shear/additive_systematic/coorT_cat0.npz",
        "de35d4c075a038305a5e5fad6d9553321cda5c61180b8b3c5dc822245b6ac197",
        "Li et al. 2023; Zhang et al. 2023",
    ),
    PublicFile(
        ("hsc_y3",),
        "hsc_y3_desi_nz.npz",
        "JeanCHDJdev/desi-y3-hsc/4496de4374245b7608043d5c76ae4dccd5926d20/"
        "results/distributions/0.3_3/distributions_0.3_3_vF.npz",
        "53bdafac3207475b0d441f506134f4c9407fc17b6cb4da618b22e82078f8583c",
        "Choppin de Janvry et al. 2025",
    ),
)
SURVEYS = tuple(dict.fromkeys(survey for file in FILES for survey in file.surveys))


def files_of(*surveys: str) -> list[PublicFile]:
    return [file for file in FILES if set(surveys) & set(file.surveys)]


def fetch(file: PublicFile, folder: Path, mirror: str | None) -> Path:
    pooch.get_logger().setLevel("WARNING")
    path = folder / file.name
    url = f"{mirror.rstrip('/')}/{file.name}" if mirror else f"{_HOST}/{file.origin}"
    if path.is_file() and not file.is_in(folder):
        raise InputError(
            f"{path} differs from the published file. Move or delete it, and fetch again."
        )
    if path.is_file():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    try:
        # A file of pooch's own can be read only by its owner. Our copy follows the umask.
        with TemporaryDirectory() as cache:
            fetched = pooch.retrieve(url, f"sha256:{file.sha256}", file.name, cache)
            with atomic_path(path) as partial:
                shutil.copyfile(fetched, partial)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = (
            "its checksum is wrong"
            if "SHA256" in str(error)
            else " ".join(str(error).split())[:200]
        )
        raise InputError(
            f"{path} was not downloaded from {url}: {cause}. Check the network, or use --mirror."
        ) from error
    return path
