"""DES Y3 with KiDS-1000."""

HMCODE = {"camb": {"extra_args": {"halofit_version": "mead2020_feedback"}}}
_DENSITIES = {"omch2": 0.118130, "ombh2": 0.025939, "H0": 76.6655, "mnu": 0.077407}
_OMEGA_M = (0.118130 + 0.025939 + 0.077407 / 93.04) / 0.766655**2
#: Where CosmoSIS's own tests pin its likelihoods.
COSMOSIS_POINT = _DENSITIES | {
    "ns": 0.900770,
    "sigma8": 0.756746 * (0.3 / _OMEGA_M) ** 0.5,
    "HMCode_logT_AGN": 7.8,
}
