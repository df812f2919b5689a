"""Our calibration as a stage of RAIL, LSST's photo-z pipeline. It needs ``pz-rail-base``."""

from typing import Any, ClassVar

from ceci.config import StageParameter
from rail.core.common_params import SharedParams
from rail.core.data import QPHandle, TableHandle
from rail.estimation.summarizer import SZPZSummarizer

from ..api.calibration import build
from ..core.distributions import RedshiftDistributions
from ..formats.qp_files import as_qp

_SHARED = ("hdf5_groupname", "bands", "err_bands", "redshift_col", "zmin", "zmax", "nzbins")


class NzsvSummarizer(SZPZSummarizer):
    """Realisations of the n(z) of a photometric sample, with the spectra's sample variance.

    ``summarize(photometry, spectra)`` returns a qp ensemble. The stage needs no trained model.
    """

    name = "NzsvSummarizer"
    inputs: ClassVar = [("input", TableHandle), ("spec_input", TableHandle)]
    outputs: ClassVar = [("output", QPHandle)]
    config_options = SZPZSummarizer.config_options.copy()
    config_options.update(
        **{name: SharedParams.copy_param(name) for name in _SHARED},
        area_deg2=StageParameter(float, required=True, msg="of the photometric sample"),
        spec_area_deg2=StageParameter(float, required=True, msg="of the spectra's field"),
        n_samples=StageParameter(int, 1000, msg="how many realisations to draw"),
        seed=StageParameter(int, 1, msg="the same seed gives the same realisations"),
        build=StageParameter(dict, {}, msg="further keys of a build configuration"),
    )

    def run(self) -> None:
        config = self.config
        drawn = build(self._configuration()).draw(
            config.n_samples, method="correlated", seed=config.seed
        )
        self.add_data("output", as_qp(RedshiftDistributions(drawn.z_edges, drawn.z, drawn.density)))

    def _configuration(self) -> dict[str, Any]:
        config, given = self.config, dict(self.config.build)
        group = config.hdf5_groupname
        sources, spectra = (
            self.get_data(tag)[group] if group else self.get_data(tag)
            for tag in ("input", "spec_input")
        )
        catalogue = {"file": spectra, "redshift": config.redshift_col, "bands": config.bands}
        catalogue |= {"magnitude": config.bands, "magnitude_error": config.err_bands}
        lensing = given.pop("lensing", {})
        sources = {"file": sources} | lensing.get("catalogue", {})
        width = (config.zmax - config.zmin) / (config.nzbins - 1)
        return {
            "catalogue": catalogue | given.pop("catalogue", {}),
            "field": {"area_deg2": config.spec_area_deg2},
            "lensing": {"field": {"area_deg2": config.area_deg2}}
            | lensing
            | {"catalogue": sources},
            # RAIL's summarizers describe the whole of their input, and not a gold part of it.
            "cells_without_redshifts": "nearest",
            "redshift_bins": {"min": config.zmin, "max": config.zmax, "width": width},
        } | given
