"""No command destroys a user's file, and no ordinary mishap ends in a traceback."""

import os
import shutil
import subprocess
import sys

import pytest
import yaml
from astropy.table import Table

from cobaya_nzsv.cli import main as entry

OUTPUTS = {
    "mock --galaxies 50": ["o.fits", "o.csv"],
    "mock --shear-for {calibration}": ["o.fits"],
    "build {folder}/plain.yaml": ["o.fits"],
    "draw {calibration} --method dir -n 3": ["o.fits", "o.npz", "o.sacc", "o.hdf5"],
    "draw {calibration} --method dir -n 3 --weights": ["o.fits"],
    "draw {calibration} --method dir -n 3 --format qp": ["o.fits"],
    "draw {calibration} --method dir -n 3 --format sacc": ["o.hdf5"],
    "classify {calibration} {folder}/mock.fits": ["o.fits"],
    "report {calibration}": ["o.html"],
    "modes {shear} {calibration} --method dir -n 20": ["o.npz"],
    "validate {calibration} --patches 10 -n 10 --methods dir": ["o.png", "o.pdf"],
}


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
@pytest.mark.parametrize(("command", "name"), [(c, n) for c in OUTPUTS for n in OUTPUTS[c]])
def test_only_a_file_of_its_own_kind_is_replaced(
    nzsv, mock_folder, shear_file, tmp_path, command, name
):
    words = command.format(
        folder=mock_folder, calibration=mock_folder / "plain.fits", shear=shear_file
    )
    path = tmp_path / name
    Table({"id": [1, 2], "z": [0.5, 0.7]}).write(path, format="csv" if "csv" in name else "fits")
    mine = path.read_bytes()
    assert "--force" in nzsv(*words.split(), "-o", path, status=2).err
    assert path.read_bytes() == mine
    nzsv(*words.split(), "-o", path, "--force")
    assert path.read_bytes() != mine
    nzsv(*words.split(), "-o", path)


def test_real_data_and_a_build_s_own_inputs_are_kept(nzsv, mock_folder, shared, settings, tmp_path):
    for name in ("kids1000_xipm.fits", "des_y1_sacc.fits"):
        data = shutil.copy(shared / "data" / name, tmp_path)
        for command in (["draw"], ["mock", "--shear-for"]):
            assert "--force" in nzsv(*command, mock_folder / "plain.fits", "-o", data, status=2).err
    (tmp_path / "bias.txt").write_text("0 1\n6 2\n")
    (tmp_path / "b.yaml").write_text(yaml.safe_dump(settings | {"bias": "bias.txt"}))
    assert (
        "--force" in nzsv("build", tmp_path / "b.yaml", "-o", tmp_path / "bias.txt", status=2).err
    )
    forced = nzsv("build", tmp_path / "b.yaml", "-o", tmp_path / "b.yaml", "--force", status=2)
    assert "also an input" in forced.err
    assert (tmp_path / "bias.txt").read_text() == "0 1\n6 2\n"


def test_writing_through_a_link(nzsv, tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "scratch/real")
    nzsv("mock", "--galaxies", 50, "-o", tmp_path / "link.csv")
    assert (tmp_path / "link.csv").is_symlink()
    assert (tmp_path / "scratch/real").read_text().startswith("NUMBER")


def test_too_many_realisations_of_fine_bins(build, settings, nzsv, tmp_path):
    settings["catalogue"]["cuts"] = ["NUMBER < 300"]
    build(settings | {"redshift_bins": {"min": 0, "max": 6, "width": 0.003}, "som": {}})
    options = "--method", "dir", "-n", 100_000, "-o", tmp_path / "r.npz"
    assert "Draw at most" in nzsv("draw", tmp_path / "built.fits", *options, status=2).err


def test_very_long_names(nzsv, tmp_path):
    name = tmp_path / ("x" * 300 + ".fits")
    for arguments in (("report", name), ("build", name), ("init", name), ("mock", "-o", name)):
        (line,) = nzsv(*arguments, status=2).err.splitlines()
        assert "too long" in line and len(line) < 300
    nzsv("mock", "--galaxies", 50, "-o", tmp_path / ("x" * 248 + ".csv"))


def run(*arguments, prefix=(), **environment):
    command = [*prefix, sys.executable, "-m", "cobaya_nzsv", *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_closed_folder(tmp_path):
    prefix = []
    if os.geteuid() == 0:  # root must first give up its right to open anything
        prefix = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]
        if not shutil.which("setpriv") or subprocess.run([*prefix, "true"]).returncode:
            pytest.skip("no folder is closed to root")
    (tmp_path / "closed").mkdir(mode=0)
    for arguments in (("report",), ("init",), ("mock", "-o")):
        printed = run(*arguments, tmp_path / "closed/a.fits", prefix=prefix)
        assert printed.returncode == 2 and printed.stderr.count("\n") == 1
        assert "Permission denied" in printed.stderr


@pytest.mark.slow
def test_help_in_an_ascii_locale():
    printed = (
        run("draw", "--help", PYTHONIOENCODING="ascii"),
        run("variance", "--help", PYTHONIOENCODING="ascii"),
    )
    assert all(each.returncode == 0 and "usage" in each.stdout for each in printed)


def test_an_interrupt_during_the_imports(nzsv, monkeypatch):
    def interrupted(name):
        raise ImportError("initialization failed") from KeyboardInterrupt()

    monkeypatch.setattr(entry, "import_module", interrupted)
    assert nzsv("draw", "--help", status=130).err == "nzsv draw: interrupted\n"
