"""What stands between lensing and the measured shear. Each systematic has a file here."""

from collections.abc import Mapping
from typing import Any

from .alignments import NonLinearAlignments
from .interface import Systematic
from .shear_bias import ShearBias

#: Each acts on the signal that those before it have left.
SYSTEMATICS: tuple[type[Systematic], ...] = (NonLinearAlignments, ShearBias)


def systematics_from(options: Mapping[str, Any]) -> tuple[Systematic, ...]:
    """Each of them, as the options of CosmicShear set it."""
    return tuple(kind.from_options(options) for kind in SYSTEMATICS)
