"""Fixtures that the whole suite shares."""

from pathlib import Path

import pytest

from cobaya_nzsv.boltzmann import fiducial_cosmology
from cobaya_nzsv.cli.main import main

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of public survey data and reference values beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data in ../shared are absent")
    return folder


@pytest.fixture(scope="session")
def planck():
    return fiducial_cosmology(7)


@pytest.fixture
def nzsv(capsys):
    """Run a command in this process, check its exit status, and return what it printed."""

    def run(*arguments, status=0):
        returned = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run
