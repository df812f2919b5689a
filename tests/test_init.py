"""``nzsv init`` on the names that surveys use."""

import numpy as np
import pandas as pd
import pytest
import yaml

LEPHARE = [
    "GALEX_NUV", "CFHT_u", "SC_IB427", "HSC_g", "SC_IA527", "HSC_r", "SC_NB711", "HSC_i",
    "ACS_F814W", "HSC_z", "UVISTA_J", "UVISTA_Ks", "IRAC_CH1",
]  # fmt: skip


@pytest.fixture
def guess(nzsv, tmp_path):
    def run(value, error, bands, level, **more):
        rng = np.random.default_rng(1)
        table = {"redshift": rng.random(400)} | {name: make(rng) for name, make in more.items()}
        for band in sorted(bands):
            table[value.format(band=band)] = rng.normal(level, 1, 400)
            table[error.format(band=band)] = np.full(400, 0.1)
        pd.DataFrame(table).to_csv(tmp_path / "c.csv", index=False)
        printed = nzsv("init", tmp_path / "c.csv", "--area", 1, "-o", tmp_path / "b.yaml")
        return yaml.safe_load((tmp_path / "b.yaml").read_text())["catalogue"], printed.err

    return run


@pytest.mark.parametrize(
    ("value", "error", "bands", "key"),
    [
        ("f_{band}", "e_{band}", ["u", "F606W", "F814W", "F160W", "Ks"], "flux_error"),
        ("flux_{band}", "flux_ivar_{band}", ["g", "r", "z", "w1"], "flux_inverse_variance"),
        ("flux_{band}", "err_{band}", list("griz"), "flux_error"),
        ("{band}", "err_{band}", list("ugriz"), "magnitude_error"),
        (
            "forced.{band}_cmodel_mag",
            "forced.{band}_cmodel_magerr",
            list("grizy"),
            "magnitude_error",
        ),
        ("{band}_MAG", "{band}_MAGERR", LEPHARE, "magnitude_error"),
        ("{band}_FLUX_APER2", "{band}_FLUXERR_APER2", LEPHARE, "flux_error"),
    ],
)
def test_photometry(guess, nzsv, tmp_path, value, error, bands, key):
    found, _ = guess(value, error, bands, 22 if "magnitude" in key else 5)
    assert (found["bands"], found[key.split("_")[0]], found[key]) == (bands, value, error)
    nzsv("build", tmp_path / "b.yaml", "-o", tmp_path / "c.fits")


def test_roles_and_what_is_left_out(guess):
    more = dict.fromkeys(["t.ra", "t.decl", "z", "size", "size_err"], lambda rng: rng.random(400))
    found, notes = guess("f_{band}", "e_{band}", "gri", 5, redshift=lambda _: 0, **more)
    assert (found["redshift"], found["ra"], found["dec"]) == ("z", "t.ra", "t.decl")
    assert "Left out the column redshift" in notes and "with errors: size" in notes


def test_a_skeleton(guess, nzsv, tmp_path):
    found, notes = guess("A{band}", "B{band}", "123", 5)
    assert found["redshift"] == "redshift" and "Fill in the photometry" in notes
    assert "'bands' must list" in nzsv("build", tmp_path / "b.yaml", status=2).err
