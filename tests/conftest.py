"""Fixtures that the whole suite shares."""

import logging
import os
import sys
from dataclasses import fields
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import camb
import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure

from cobaya_nzsv.calibration.stored.file import read_calibration
from cobaya_nzsv.cli.main import main
from cobaya_nzsv.cosmology.boltzmann import fiducial_cosmology
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.prediction import Nuisance
from cobaya_nzsv.lensing.survey import Bands
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.resampling.sampler import catalogue_nz
from cobaya_nzsv.settings.shear_survey import Survey

ROOT = Path(__file__).parents[1]
TRANSFERS = {}
# nzsv, cobaya-run and mpirun are those beside this Python.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def pytest_collection_modifyitems(items):
    """The longest test goes first, so that the other worker has the rest to do meanwhile."""
    items.sort(key=lambda item: "first_hour" not in item.name)


@pytest.fixture(autouse=True)
def _without_cobaya_s_handler():
    """It would go on writing to a finished test's stream, with a traceback for each message."""
    yield
    for handler in list(logging.root.handlers):
        if type(handler) is logging.StreamHandler:
            logging.root.removeHandler(handler)


@pytest.fixture
def camb_once(monkeypatch):
    """CAMB solves for each set of transfer functions once, however many models ask for it."""
    solve = camb.get_transfer_functions

    def remembered(parameters, **options):
        key = f"{parameters} {options}"
        if key not in TRANSFERS:
            TRANSFERS[key] = solve(parameters, **options)
        return TRANSFERS[key]

    monkeypatch.setattr(camb, "get_transfer_functions", remembered)


@pytest.fixture
def rough_figures(monkeypatch):
    """Figures are drawn, but with no layout, which is most of their cost."""
    save = Figure.savefig

    def saved(figure, file, **options):
        figure.set_layout_engine(None)
        save(figure, file, **options | {"bbox_inches": None, "dpi": 30})

    monkeypatch.setattr(Figure, "savefig", saved)


@pytest.fixture(scope="session")
def shared():
    """The folder of public survey data and reference values beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data in ../shared are absent")
    return folder


@pytest.fixture
def downloads(shared, tmp_path, monkeypatch):
    """A working folder in which the public data are already fetched."""
    (tmp_path / "downloads").symlink_to(shared / "data")
    monkeypatch.chdir(tmp_path)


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


@pytest.fixture(scope="session")
def mock_folder(tmp_path_factory):
    """A small mock with its wide survey, and `plain.fits`: its calibration without that survey."""
    folder = tmp_path_factory.mktemp("mock")
    assert main(["mock", "--galaxies", "6000", "--wide", "25000", "-o", f"{folder}/mock.fits"]) == 0
    settings = yaml.safe_load((folder / "mock.yaml").read_text())
    del settings["wide"], settings["method"]
    (folder / "plain.yaml").write_text(yaml.safe_dump(settings))
    assert main(["build", f"{folder}/plain.yaml", "-o", f"{folder}/plain.fits"]) == 0
    return folder


@pytest.fixture
def settings(mock_folder):
    """The mock's build configuration, to be changed and built anywhere."""
    found = yaml.safe_load((mock_folder / "plain.yaml").read_text())
    found["catalogue"]["file"] = str(mock_folder / "mock.fits")
    return found


@pytest.fixture
def build(nzsv, tmp_path):
    """Build from settings. Returns the calibration, or None if refused, and the messages."""

    def run(settings, status=0):
        (tmp_path / "build.yaml").write_text(yaml.safe_dump(settings))
        printed = nzsv(
            "build", tmp_path / "build.yaml", "-o", tmp_path / "built.fits", status=status
        )
        return None if status else read_calibration(tmp_path / "built.fits"), printed.err

    return run


@pytest.fixture(scope="session")
def shear_file(mock_folder, planck):
    """Noise-free ξ± of the mock calibration's own n(z), with A_IA = 0.5."""
    nz = catalogue_nz(read_calibration(mock_folder / "plain.fits").counts())
    data = mock_shear(nz, planck, Survey(1000, 6, statistic=Bands(2.5, 250, 5)), Nuisance(0.5))
    write_twopoint(mock_folder / "shear.fits", data)
    return mock_folder / "shear.fits"


@pytest.fixture
def chain_input(mock_folder, shear_file, planck):
    """A Cobaya input on the mock, with a stand-in for CAMB."""
    np.savez(
        mock_folder / "tables.npz", **{f.name: getattr(planck, f.name) for f in fields(planck)}
    )
    stand_in = {"python_path": str(ROOT / "tests"), "file": str(mock_folder / "tables.npz")}
    return {
        "theory": {
            "stand_in.ScaledPower": stand_in,
            "cobaya_nzsv.SampleVariance": {},
            "cobaya_nzsv.NzEnsemble": {
                "calibration": str(mock_folder / "plain.fits"),
                "n_realisations": 300,
            },
        },
        "likelihood": {
            "cobaya_nzsv.CosmicShear": {"data_file": str(shear_file), "bin_average": True}
        },
        "params": {
            "amplitude": {"prior": {"min": 0.5, "max": 2}, "ref": 1, "proposal": 0.03},
            "A_IA": {"prior": {"min": -3, "max": 3}, "ref": 0.5, "proposal": 0.2},
        },
    }


@pytest.fixture
def serve():
    """Serve a folder on loopback, and return its address."""
    servers = []

    def start(folder):
        handler = partial(SimpleHTTPRequestHandler, directory=folder)
        servers.append(ThreadingHTTPServer(("127.0.0.1", 0), handler))
        Thread(target=servers[-1].serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def small(chain_input, tmp_path, monkeypatch):
    """An input of FastSampler, with a parameter of the code, an alignment and a shear bias."""
    monkeypatch.chdir(tmp_path)
    chain_input["theory"] = {"stand_in.ScaledPower": chain_input["theory"]["stand_in.ScaledPower"]}
    chain_input["likelihood"]["cobaya_nzsv.CosmicShear"] |= {
        "marginalisation": "none",
        "k_max": 20,
        "full_sky": False,
    }
    chain_input["params"] |= {"shear_m_4": {"prior": {"dist": "norm", "loc": 0.01, "scale": 0.02}}}
    sampler = {"cobaya_nzsv.FastSampler": {"seed": 1, "processes": 1, "effective_samples": 600}}
    return chain_input | {"sampler": sampler, "output": "chains/a"}
