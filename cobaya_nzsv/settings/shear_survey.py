"""A shear survey as a few numbers or as a name, and the covariance that those give."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core.arrays import Floats
from ..core.errors import (
    InputError,
    check_choice,
    check_flag,
    check_integer,
    check_keys,
    check_number,
    named,
    suggestion,
)
from ..cosmology.tables import Cosmology
from ..lensing.covariance import (
    MULTIPOLES,
    RADIANS_PER_ARCMIN,
    GaussianTerms,
    gaussian_terms,
    super_sample_term,
)
from ..lensing.data import ShearData
from ..lensing.filters import BandPowers, Cosebis
from ..lensing.prediction import Nuisance, ShearModel
from ..lensing.survey import Bands, Statistic, in_words, shear_spectra
from ..variance.field import STERADIANS_PER_DEG2, Field
from ..variance.super_sample import background_variance, pair_share, power_response
from .given import plain
from .options import FIELD_KEYS, parse_field
from .yaml_file import read_settings

NAMED_SURVEYS: dict[str, Any] = read_settings(Path(__file__).with_name("shear_surveys.yaml"))
_STATISTICS = ("cl", "xi", "cosebis", "bandpowers")
_KEYS = ("galaxies_per_arcmin2", "shape_noise", "super_sample", "requirement", "shear_bias_error")
_MOST_SCALES = 60


@dataclass(frozen=True, eq=False)
class Survey:
    """The manual's page on forecasts has the keys.

    Without a `field` it has no edges, and no super-sample term. `galaxies_per_arcmin2` is each
    bin's, or their total.
    """

    area_deg2: float
    galaxies_per_arcmin2: Floats | float
    shape_noise: Floats | float = 0.27
    statistic: Statistic = Bands(2.5, 250, 10)  # noqa: RUF009 (it is frozen)
    field: Field | None = None
    super_sample: bool = False
    requirement: float = 0.002
    shear_bias_error: float = 0.01
    title: str = ""

    @property
    def description(self) -> str:
        noise = np.mean(self.shape_noise)
        return (
            f"{self.title and self.title + ': '}{self.area_deg2:,.0f} deg² with "
            f"{np.sum(self.galaxies_per_arcmin2):.3g} galaxies an arcmin² and a shape noise of "
            f"{noise:.2f}, {in_words(self.statistic)}, and a covariance "
            f"{'with' if self.super_sample else 'without'} the super-sample term"
        )

    def shared_by(self, shares: Floats) -> Self:
        """With a density for each tomographic bin. A total is shared in these proportions."""
        for key in ("galaxies_per_arcmin2", "shape_noise"):
            if np.ndim(given := getattr(self, key)) and len(given) != len(shares):
                raise InputError(
                    f"survey: {key} has {len(given)} numbers, but n(z) has {len(shares)} "
                    "tomographic bins. Give one for each bin, or one for all."
                )
        if np.ndim(self.galaxies_per_arcmin2):
            return self
        return replace(self, galaxies_per_arcmin2=self.galaxies_per_arcmin2 * shares / shares.sum())

    def covariance(self, data: ShearData, cosmology: Cosmology, nuisance: Nuisance) -> Floats:
        """Of these points, for their own n(z)."""
        assert data.nz is not None
        covariance = self.gaussian_terms(data, shear_spectra(data.nz, cosmology, nuisance)).total
        if self.super_sample:
            covariance += self.super_sample_term(data, cosmology)
        return (covariance + covariance.T) / 2

    def gaussian_terms(self, data: ShearData, spectra: Any) -> GaussianTerms:
        density = self.shared_by(np.ones(data.n_bins)).galaxies_per_arcmin2
        noise = np.square(self.shape_noise) * RADIANS_PER_ARCMIN**2 / density
        pairs = partial(pair_share, self.field) if self.field else np.ones_like
        return gaussian_terms(data, spectra, noise, self.area_deg2 * STERADIANS_PER_DEG2, pairs)

    def super_sample_term(self, data: ShearData, cosmology: Cosmology) -> Floats:
        assert data.nz is not None and self.field is not None
        line = ShearModel(data, data.nz, bin_average=True).line_of_sight(cosmology)
        response = power_response(cosmology, line.z, line.wavenumbers)
        variance = background_variance(self.field, cosmology, line.z)
        return super_sample_term(data, line, data.nz.density, response, variance)


def parse_survey(given: object) -> Survey:
    """A name, a mapping, or a YAML file of one. Beside a `name`, any key replaces that survey's."""
    if not isinstance(given, str | Path):
        return _survey(plain(given), Path())
    if str(given).lower() in NAMED_SURVEYS:
        return _survey({"name": str(given).lower()}, Path())
    if not Path(given).is_file():
        hint = suggestion(str(given), NAMED_SURVEYS)
        raise InputError(f"the survey '{given}' is neither a known name nor a file. {hint}")
    settings = read_settings(Path(given))
    with named(given):
        return _survey(settings, Path(given).parent)


def _survey(given: object, folder: Path) -> Survey:
    keys = check_keys(given, "survey", optional=("name", *FIELD_KEYS, *_STATISTICS, *_KEYS))
    title = ""
    if "name" in keys:
        usual = dict(NAMED_SURVEYS[check_choice(keys["name"], NAMED_SURVEYS, "survey: name")])
        title = usual.pop("title") + ", with your changes" * (len(keys) > 1)
        for rivals in (FIELD_KEYS, _STATISTICS):
            if keys.keys() & set(rivals):
                usual = {key: value for key, value in usual.items() if key not in rivals}
        keys = usual | keys
    check_keys(keys, "survey", required=_KEYS[:2], optional=keys)
    field = parse_field({key: keys[key] for key in FIELD_KEYS if key in keys}, "survey", folder)
    limits = {
        key: check_number(keys[key], f"survey: {key}", positive=True, maximum=0.3)
        for key in keys.keys() & {"requirement", "shear_bias_error"}
    }
    return Survey(
        area_deg2=field.area_deg2,
        galaxies_per_arcmin2=_by_bin(keys["galaxies_per_arcmin2"], "galaxies_per_arcmin2", 1000),
        shape_noise=_by_bin(keys["shape_noise"], "shape_noise", 1),
        statistic=_statistic({key: keys[key] for key in _STATISTICS if key in keys}),
        field=field,
        super_sample=check_flag(keys.get("super_sample", True), "survey: super_sample"),
        title=title,
        **limits,
    )


def _by_bin(given: object, key: str, most: float) -> Floats | float:
    check = partial(check_number, what=f"survey: {key}", positive=True, maximum=most)
    return np.array(list(map(check, given))) if isinstance(given, list) else check(given)


def _statistic(given: dict[str, Any]) -> Statistic:
    if len(given) > 1:
        raise InputError(f"survey: give one of {', '.join(_STATISTICS)}, and not {len(given)}.")
    ((key, own),) = (given or {"cl": NAMED_SURVEYS["lsst_y1"]["cl"]}).items()
    if key == "cosebis":
        return Cosebis.from_settings(
            check_keys(own, "survey: cosebis", required=("theta", "modes"))
        )
    what = f"survey: {key}"
    needed = ("theta", "ell", "apodisation") if key == "bandpowers" else ("min", "max")
    own = check_keys(own, what, required=(*needed, "count"))
    count = check_integer(own.pop("count"), f"{what}: count", minimum=1, maximum=_MOST_SCALES)
    if key == "bandpowers":
        return replace(BandPowers.from_settings(own), count=count)
    least, most = MULTIPOLES if key == "cl" else (0.1, 5400)
    low = check_number(own["min"], f"{what}: min", minimum=least)
    high = check_number(own["max"], f"{what}: max", minimum=1.01 * low, maximum=most)
    if key == "cl" and low * (high / low) ** (1 / count) < low + 1:
        raise InputError(f"{what}: its first band is under one multipole wide. Lower 'count'.")
    return Bands(low, high, count, are_multipoles=key == "cl")
