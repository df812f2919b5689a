# $title, with its team's model and priors. Paths start at the working folder. From there:
$install#   cobaya-run $input
# Its cuts and nuisance parameters are shown by: cobaya-doc $likelihood
theory:
  camb:
    extra_args: {halofit_version: $nonlinear}
$calibration
likelihood:
  $likelihood:
$path
params:
$cosmology
sampler:
  cobaya_nzsv.FastSampler:

output: $output
