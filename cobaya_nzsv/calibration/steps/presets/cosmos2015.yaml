# COSMOS2015 (Laigle et al. 2016), as in §7 of Sánchez et al. 2020.
catalogue:
  file: COSMOS2015_Laigle+_v1.1.fits
  id: NUMBER
  redshift: ZMINCHI2
  ra: ALPHA_J2000
  dec: DELTA_J2000
  bands: [u, B, V, r, ip, zp, J, H, Ks]
  flux: "{band}_FLUX_APER3"
  flux_error: "{band}_FLUXERR_APER3"
  cuts:
    - TYPE == 0
    - FLAG_PETER == 0
    - "{band}_IMAFLAGS_ISO == 0"
    - "{band}_FLUXERR_APER3 > 0"
    # The paper does not say which ip magnitude it cuts. The other one is ip_MAG_APER3.
    - ip_MAG_AUTO > 0
    - ip_MAG_AUTO < 25.5
field:
  area_deg2: 1.38   # the unmasked UltraVISTA region; the paper gives no figure
redshift_bins: {min: 0.06, max: 5.01, width: 0.05}
som: {shape: [64, 64], seed: 1}
superphenotypes:
  edges: [0, 0.4375, 0.875, 1.3125, 1.75, 3.375, 5.01]
  minimum_variance: [5, 6]
tomography: {bins: 4}   # the paper has none
bias: halo
redshift_space: false   # as in the paper; true is closer to the truth
