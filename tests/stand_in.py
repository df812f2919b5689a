"""An emulator in place of CAMB: one tabulated cosmology, with its power scaled."""

import numpy as np
from cobaya.theory import Theory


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
