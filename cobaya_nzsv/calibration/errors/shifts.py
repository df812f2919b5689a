"""Rigid shifts of the bins, whose covariance the user brings from elsewhere."""

from ...resampling.systematics import ErrorTerm
from .built import Built

NAME, KEY = "shifts from elsewhere", "shifts"


def terms(built: Built) -> list[ErrorTerm]:
    n_z = len(built.z_edges) - 1
    return [ErrorTerm.of_shifts(shift.name, shift.covariance, n_z) for shift in built.shifts]
