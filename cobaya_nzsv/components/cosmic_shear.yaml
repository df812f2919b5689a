# In a chain of several surveys, a name such as des. It pairs this with the survey's other
# components, and goes before the names of their parameters.
survey:

# A twopoint FITS or SACC file with ξ± or C_ℓ.
data_file:
# The name of a twopoint file's n(z) table, if its header does not settle it.
nz_table:
# n(z) from elsewhere, in place of the data file's: a file, a list with one for each bin, or
# {file, z_column: left} for text whose redshifts are left edges.
nz_file:
# For each of xi_plus, xi_minus and cl: [min, max] in arcmin or ℓ, false to leave it out, or a
# range for each pair of bins, such as {default: [4, 300], 1-1: [24, 300]}.
scale_cuts:
# true averages over each angular bin. Left empty, it is false with a warning.
bin_average:
# The bins' edges, where the file has none: a list, {min, max, count}, or those for each statistic.
bin_edges:
# Use the file's COSEBIs, as {theta: [2, 300], modes: 6} in arcmin. The files do not record the range.
cosebis:
# Use its KiDS band powers, as {theta: [0.5, 300], ell: [100, 1500], apodisation: 0.5}.
bandpowers:
# How many simulations the covariance is from, and hartlap (the default) or sellentin_heavens.
n_simulations:
covariance_correction:
# true sums ξ± on the full sky, as DES does; false on the flat sky, as pyccl and KiDS do.
# Left empty, it is false, with a warning if the data can tell the two apart.
full_sky:
# false corrects Limber's approximation at low ℓ, and true keeps it.
# Left empty, it is corrected on the full sky if the data can tell the two apart.
limber:
# ensemble or analytic (with NzEnsemble), sampled (with NzParameters), or none.
marginalisation: ensemble
# nla (the default), tatt, {model: tatt, b_modes: false}, or {model: halo_mass, red_fractions: [...]}.
alignments:
# Shapes that add to the data, with the amplitudes NAME_1, …: a list of {name, file, statistic}.
templates:
# Correlated Gaussian priors on nuisance parameters: a list of {parameters, mean, covariance}.
priors:
# The redshift at which the intrinsic alignment amplitude is A_IA.
alignment_pivot: 0.62
# The Boltzmann code runs to this k in 1/Mpc. A power law continues P(k).
# Unless you set it, the least that will do for your model is chosen, and so are the redshifts.
k_max: 20
# It runs to this redshift: 6, or the end of the data file's n(z) if that is further.
z_max:

# Also shear_m_1, shear_m_2, … (0 unless set), A_IA_1, A_IA_2, … (A_IA unless set),
# and the derived mean_z_1, mean_z_error_1, … and shear_chi2.
params:
  A_IA: {value: 0, derived: false, latex: 'A_\mathrm{IA}'}
  eta_IA: {value: 0, derived: false, latex: '\eta_\mathrm{IA}'}
