"""An emulator in place of CAMB: one tabulated cosmology, with its power scaled."""

import numpy as np
from cobaya.theory import Theory
from scipy.interpolate import make_interp_spline


class ScaledPower(Theory):
    file: str
    broken_above: float = np.inf
    speed = 20

    def initialize(self):
        self.tables = dict(np.load(self.file))

    def get_can_support_params(self):
        return ["amplitude"]

    def get_can_provide_params(self):
        return ["omegam"]

    def calculate(self, state, want_derived=True, amplitude=1.0):
        state["scale"] = amplitude if amplitude < self.broken_above else np.nan
        state["derived"] = {"omegam": float(self.tables["omega_m"])}

    def get_Pk_grid(self, var_pair=("delta_tot", "delta_tot"), nonlinear=True):
        power = self.tables["power" if nonlinear else "linear_power"]
        return self.tables["k"], self.tables["z"], self.current_state["scale"] * power

    def get_comoving_radial_distance(self, z):
        return self.tables["radial_distance"][: len(z)]

    def get_angular_diameter_distance(self, z):
        return self.tables["transverse_distance"][: len(z)] / (1 + z)

    def get_Hubble(self, z, units="1/Mpc"):
        return self.tables["hubble"][: len(z)]


class RisingPower(ScaledPower):
    """It runs as far in k as it is asked to. `stars` turn its power upward, as HMcode's do."""

    k_max = 0

    def get_can_support_params(self):
        return ["amplitude", "stars"]

    def must_provide(self, **requirements):
        super().must_provide(**requirements)
        self.k_max = max(self.k_max, requirements.get("Pk_grid", {}).get("k_max", 0))

    def calculate(self, state, want_derived=True, amplitude=1.0, stars=0.0):
        super().calculate(state, want_derived, amplitude)
        state["stars"] = stars

    def get_Pk_grid(self, var_pair=("delta_tot", "delta_tot"), nonlinear=True):
        known, z, power = super().get_Pk_grid(var_pair, nonlinear)
        k = np.geomspace(known[0], 105, 300)
        k = k[k < 1.051 * self.k_max]
        power = np.exp(make_interp_spline(np.log(known), np.log(power.T), 1)(np.log(k))).T
        return (
            k,
            z,
            power
            * (1 + nonlinear * self.current_state["stars"] * (k / 30) ** 4 / (1 + (k / 60) ** 3)),
        )


class NoisyPower(ScaledPower):
    """Its power has numerical noise of 1 in 10⁴, as CAMB's does."""

    noise: float = 1e-4

    def calculate(self, state, want_derived=True, amplitude=1.0):
        super().calculate(
            state, want_derived, amplitude * (1 + self.noise * np.sin(1e7 * amplitude))
        )


class RoughlyDerived(ScaledPower):
    """Its power is smooth, but no emulator can follow its `sigma8`."""

    def get_can_provide_params(self):
        return ["omegam", "sigma8"]

    def calculate(self, state, want_derived=True, amplitude=1.0):
        super().calculate(state, want_derived, amplitude)
        state["derived"]["sigma8"] = np.sin(1e7 * amplitude)
