"""Our calibration as a stage of RAIL, LSST's photo-z pipeline. It needs ``pz-rail-base``."""

from typing import Any, ClassVar

import numpy as np
from ceci.config import StageParameter
from rail.core.common_params import SharedParams
from rail.core.data import QPHandle, TableHandle
from rail.estimation.summarizer import SZPZSummarizer

from ..api.calibration import build
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..formats.qp_files import as_qp

_SHARED = ("hdf5_groupname", "bands", "err_bands", "redshift_col", "zmin", "zmax", "nzbins")
_BY_BUILD = "Set our SOM under 'build'"
#: Options of RAIL's other summarizers that would have no effect here, and what to do instead.
_REFUSED = {
    "nsamples": "Call it n_samples",
    "redshift_colname": "Call it redshift_col",
    "phot_weight_col": "Call it phot_weightcol",
    "spec_weight_col": "Call it spec_weightcol",
    "objid_name": "Give the catalogue an 'id' under 'build'",
    "mag_limits": "Remove it: a non-detection is zero flux, with its own error",
    "ref_band": _BY_BUILD,
    "n_clusters": _BY_BUILD,
    "split": "Remove it",
    "useful_clusters": "Remove it",
    "leafsize": "Remove it",
}


class NzsvSummarizer(SZPZSummarizer):
    """Realisations of the n(z) of a photometric sample, with the spectra's sample variance.

    ``summarize(photometry, spectra)`` returns a qp ensemble. The stage needs no trained model.
    """

    name = "NzsvSummarizer"
    parallel = False
    inputs: ClassVar = [("input", TableHandle), ("spec_input", TableHandle)]
    outputs: ClassVar = [("output", QPHandle)]
    config_options = SZPZSummarizer.config_options.copy()
    config_options.update(
        **{name: SharedParams.copy_param(name) for name in _SHARED},
        area_deg2=StageParameter(float, required=True, msg="of the photometric sample"),
        spec_area_deg2=StageParameter(float, required=True, msg="of the spectra's field"),
        phot_weightcol=StageParameter(str, "", msg="the photometric sample's column of weights"),
        spec_weightcol=StageParameter(str, "", msg="the spectra's column of weights"),
        spec_groupname=StageParameter(str, "", msg="the spectra's group, if not hdf5_groupname"),
        nondetect_val=StageParameter(float, 99.0, msg="the magnitude of a non-detection"),
        nonobserved_val=StageParameter(float, -99.0, msg="the magnitude of a band not observed"),
        n_samples=StageParameter(int, 1000, msg="how many realisations to draw"),
        seed=StageParameter(int, 1, msg="the same seed gives the same realisations"),
        build=StageParameter(dict, {}, msg="further keys of a build configuration"),
    )

    def run(self) -> None:
        config = self.config
        self._check_options()
        drawn = build(self._configuration()).draw(
            config.n_samples, method="correlated", seed=config.seed
        )
        self.add_data("output", as_qp(RedshiftDistributions(drawn.z_edges, drawn.z, drawn.density)))

    def _check_options(self) -> None:
        """ceci keeps any key that it is given, whether or not the stage has that option."""
        for name, mend in _REFUSED.items():
            if name in self.config:
                raise InputError(f"{self.name} has no option '{name}'. {mend}.")
        if self.config.chunk_size != (usual := self.config_options["chunk_size"].default):
            raise InputError(
                f"{self.name} reads its tables whole, so it cannot follow 'chunk_size'. Leave that "
                f"at {usual} for this stage. 'nzsv build' streams a sample that is too large."
            )
        if self.size > 1 or self.config.get("parallel"):
            raise InputError(f"{self.name} cannot run in parallel. Give it 'nprocess: 1'.")

    def _table(self, tag: str, group: str) -> Any:
        """A flat table serves whatever the `group`."""
        data = self.get_data(tag)
        names = list(getattr(data, "column_names", None) or data.keys())
        if group in names:
            return data[group]
        if self.config.bands[0] in names:
            return data
        raise InputError(
            f"{self.name}: its {tag} has neither the group '{group}' nor the column "
            f"'{self.config.bands[0]}', but {', '.join(map(str, names))}. Check 'hdf5_groupname' "
            "and 'bands'."
        )

    def _catalogue(self, tag: str, group: str, weight: str) -> dict[str, Any]:
        config = self.config
        catalogue = {"file": self._table(tag, group), "bands": config.bands}
        catalogue |= {"magnitude": config.bands, "magnitude_error": config.err_bands}
        if np.isnan(config.nondetect_val):
            raise InputError(
                f"{self.name}: NaN is a band that was not observed, so 'nondetect_val' cannot be "
                "NaN. Write 99 for each non-detection."
            )
        missing = [] if np.isnan(config.nonobserved_val) else [config.nonobserved_val]
        catalogue |= {"undetected": [config.nondetect_val], "missing": missing}
        return catalogue | ({"weight": weight} if weight else {})

    def _configuration(self) -> dict[str, Any]:
        config, given = self.config, dict(self.config.build)
        group = config.hdf5_groupname
        spec_group = config.spec_groupname or group
        catalogue = self._catalogue("spec_input", spec_group, config.spec_weightcol)
        catalogue |= {"redshift": config.redshift_col}
        lensing = given.pop("lensing", {})
        sources = self._catalogue("input", group, config.phot_weightcol)
        sources |= lensing.get("catalogue", {})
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
