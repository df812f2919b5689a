"""What stands between lensing and the measured shear. Each systematic has a file here.

`formats/shear_systematics.py` makes them from the options of CosmicShear.
"""

from .alignments import NonLinearAlignments
from .interface import Systematic
from .shear_bias import ShearBias

#: Each acts on the signal that those before it have left.
DEFAULT_SYSTEMATICS: tuple[Systematic, ...] = (NonLinearAlignments(), ShearBias())
