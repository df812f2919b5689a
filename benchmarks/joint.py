"""A joint draw of lenses and sources, over the two separate ones."""

import logging

import numpy as np

import cobaya_nzsv as nzsv
from cobaya_nzsv.mocks.catalogues import as_lensing_sample, deep_field
from cobaya_nzsv.mocks.photometry import DEEP_BANDS
from validation.lenses import configurations

from .measure import seconds


def _of_a_mock(size: int, *, by_position: bool) -> dict[str, dict]:
    rng = np.random.default_rng(1)
    columns = deep_field(size, 1.38, rng)[0]
    columns |= as_lensing_sample(columns, rng) | {"OTHER": rng.permutation(size)}
    catalogue = {"file": columns, "redshift": "ZMINCHI2", "ra": "ALPHA_J2000", "dec": "DELTA_J2000"}
    catalogue |= {
        "bands": list(DEEP_BANDS),
        "flux": "{band}_FLUX_APER3",
        "flux_error": "{band}_FLUXERR_APER3",
    }
    common = {
        "field": {"area_deg2": 1.38},
        "bias": 1,
        "redshift_bins": {"min": 0, "max": 5.1, "width": 0.05},
    }
    lens = catalogue | {"cuts": ["ip_MAG_AUTO < 24"], "id": "OTHER" if by_position else "NUMBER"}
    return {
        "lens": common
        | {"catalogue": lens, "tomography": {"column": "Z_B", "edges": [0.2, 0.5, 0.8, 1.1]}},
        "source": common | {"catalogue": catalogue | {"id": "NUMBER"}, "tomography": {"bins": 4}},
    }


def main() -> None:
    logging.disable(logging.ERROR)
    cases = {
        "DC2, balanced": configurations(1),
        "100,000 mock galaxies, by ID": _of_a_mock(100_000, by_position=False),
        "the same by position": _of_a_mock(100_000, by_position=True),
    }
    for label, configs in cases.items():
        each = {name: nzsv.build(config) for name, config in configs.items()}
        apart = seconds(lambda each=each: [c.draw(method="correlated") for c in each.values()])
        joint = seconds(lambda each=each: nzsv.draw_jointly(each))
        print(f"{label:<32}{apart:6.2f} s apart, and {joint / apart:.2f} times that jointly")


if __name__ == "__main__":
    main()
