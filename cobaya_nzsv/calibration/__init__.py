"""A calibration: galaxies with redshifts, weighted until they stand for a sample that has none.

Three choices vary, and each has a package with a file for each kind: `cells`, `targets` and
`binnings`. `kinds` picks them, and no other module asks which it has.

`steps` builds a calibration, `stored` holds it, and `uses` works with a finished one.
"""
