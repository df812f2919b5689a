"""The sample variance of a field, outside a chain."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..calibration.uses.drawing import GivenCosmology, cosmology_name
from ..core.arrays import Floats
from ..core.errors import InputError, check_number, named
from ..cosmology.boltzmann import cosmology_for
from ..settings.given import file_or_mapping, plain
from ..settings.masks import read_mask
from ..settings.options import parse_bias, parse_counts, parse_field, parse_redshift_bins
from ..variance.harmonic import variance_error
from ..variance.mode_coupling import inside_parent
from ..variance.request import VarianceRequest
from ..variance.source_windows import source_window_covariance

log = logging.getLogger(__name__)


def sample_variance(
    z_edges: ArrayLike,
    *,
    area_deg2: float | None = None,
    rectangle_deg: Sequence[float] | None = None,
    mask: str | Path | None = None,
    fields: Sequence[Mapping[str, Any]] | None = None,
    bias: Any = None,
    counts: ArrayLike | None = None,
    cosmology: GivenCosmology = None,
    redshift_error: float = 0.0,
    linear: bool = False,
    redshift_space: bool = False,
) -> Floats:
    r"""The covariance of the galaxy overdensity in a field's redshift bins, as a matrix.

    .. math:: \mathrm{SV}(z, z') = b(z)\, b(z')\, \langle \xi(|x - x'|) \rangle

    The average is over points x in the bin z and x′ in the bin z′. The counts in the bins
    then have Cov(N_z, N_z′) = N_z δ_zz′ + N_z N_z′ SV(z, z′).

    Parameters
    ----------
    area_deg2, rectangle_deg, mask, fields
        Give one: a circle's area, a width and a height, a HEALPix file, or a list of fields that
        lie far apart, such as ``[{"area_deg2": 1}, {"area_deg2": 2}]``.
    bias
        A number, ``{"z": [...], "b": [...]}``, a file, or ``"halo"``. The default is the halo
        model where `counts` are given, and otherwise 1.
    counts
        The number of galaxies in each redshift bin, for the halo model.
    cosmology
        ``Omega_m``, ``sigma8`` or CAMB's parameters. Planck 2018 fills in the rest.
    redshift_error
        σ_z/(1 + z) of the galaxies.
    linear
        Use the linear matter power.
    redshift_space
        Add Kaiser's term, which turns b into b + f μ², for redshifts that include velocities.
    """
    return variance_tables(
        parse_redshift_bins({"edges": plain(z_edges)}, "z_edges"),
        {"area_deg2": area_deg2, "rectangle_deg": rectangle_deg, "mask": mask, "fields": fields},
        bias=bias,
        counts=counts,
        cosmology=cosmology,
        redshift_error=redshift_error,
        linear=linear,
        redshift_space=redshift_space,
    )["covariance"]


def variance_tables(
    z_edges: Floats,
    shape: Mapping[str, Any],
    *,
    bias: Any,
    counts: ArrayLike | None,
    cosmology: GivenCosmology,
    redshift_error: float,
    linear: bool,
    redshift_space: bool,
    parent_mask: Path | None = None,
    sky_fraction: float | None = None,
    source_windows: Collection[str] | None = None,
    magnitude_slope: float | None = None,
) -> dict[str, Floats]:
    """`z_edges`, `bias` and `covariance`, and with a `sky_fraction` the `covariance_error`."""
    check_number(redshift_error, "the redshift error", minimum=0, maximum=0.2)
    if sky_fraction is not None:
        check_number(sky_fraction, "--sky-fraction", positive=True, maximum=1)
    if ("magnification" in (source_windows or ())) != (magnitude_slope is not None):
        raise InputError(
            "'--source-windows magnification' and --magnitude-slope go together. Give both."
        )
    if redshift_error and source_windows is not None:
        raise InputError("--source-windows has no smearing. Leave out --redshift-error.")

    field = parse_field({k: plain(v) for k, v in shape.items() if v is not None}, "the field")
    if parent_mask:
        field = inside_parent(field, read_mask(parent_mask))
    census = None if counts is None else (parse_counts(counts, z_edges, "counts"), field.area_deg2)
    if bias is None and census is None:
        log.info("No bias was named, so this is the variance of matter.")
    request = VarianceRequest(
        z_edges, field, redshift_error, census=census, redshift_space=redshift_space
    )
    model = request.model(None if bias is None else parse_bias(plain(bias), "bias"))
    log.info("The field is %s. The bias is %s.", field.description, model.bias.description)

    with named(cosmology_name(cosmology)):
        parameters = file_or_mapping(cosmology or {})
        tables = cosmology_for(parameters, model.z_max)
    if linear:
        tables = replace(tables, power=tables.linear_power)
    result = {"z_edges": z_edges, "bias": model.bias_in_bins(tables)}
    if source_windows is None:
        result["covariance"] = model.covariance(tables)
    else:
        result["covariance"] = source_window_covariance(
            z_edges,
            field,
            result["bias"],
            parameters=parameters,
            effects=[*source_windows, *["redshift_space"] * redshift_space],
            magnitude_slope=magnitude_slope or 0.0,
            linear=linear,
        )
    if sky_fraction is not None:
        result["covariance_error"] = variance_error(model, tables, sky_fraction)
    return result
