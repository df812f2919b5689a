"""The README, the docs and yaml/ do what they say, and so do installed copies."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.yaml import yaml_load_file

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
CHAINS = [path.name for path in (ROOT / "yaml").glob("*.yaml") if "build" not in path.name]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def commands(page):
    return [
        line.split(" #")[0].strip() for block in blocks(page, "sh") for line in block.splitlines()
    ]


def shell(command, folder):
    printed = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    assert printed.returncode == 0 and "*ERROR*" not in printed.stdout, (
        command,
        printed.stdout,
        printed.stderr,
    )
    return printed.stdout


@pytest.fixture
def root(tmp_path, monkeypatch):
    """A scratch copy of what the manual's commands read."""
    for name in ("yaml", "data"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [h.lower().replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )


def test_python_example(tmp_path):
    (example,) = blocks(ROOT / "docs/options.md", "python")
    assert subprocess.run([sys.executable, "-c", example]).returncode == 0


def test_own_likelihood(root):
    assert len((root / "yaml/own_likelihood.py").read_text().splitlines()) < 40
    info = yaml_load_file("yaml/own_likelihood.yaml")
    model, options = get_model(info), info["likelihood"]["own_likelihood.MeanRedshifts"]
    loglike = model.loglike([1, 0, -1, 0])[0]
    offsets = model.provider.get_source_nz().mean_redshift - options["measured"]
    assert loglike == pytest.approx(-0.5 * np.sum(offsets**2) / options["error"] ** 2)
    assert loglike != model.loglike([0, 0, 0, 0])[0]
    del info["theory"]["cobaya_nzsv.NzParameters"]["n_parameters"]
    with pytest.raises(LoggedError, match="shift needs 'n_parameters'"):
        get_model(info)


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
def test_chain_inputs(root, shared, name):
    (root / "downloads").symlink_to(shared / "data")
    info = yaml_load_file(f"yaml/{name}")
    info["sampler"]["mcmc"] |= {"max_samples": 2, "seed": 1, "measure_speeds": False}
    chi2 = run(info)[1].products()["sample"]["chi2"]
    assert len(chi2) == 2 and chi2.max() < 350


@pytest.mark.slow
def test_build_input(root):
    for command in re.findall(
        r"^#   (nzsv .*)", (root / "yaml/build_deep_and_redshift.yaml").read_text(), re.M
    ):
        shell(command, root)
    assert "all" in shell("nzsv draw calibration.fits --method correlated -n 50 -o r.npz", root)


@pytest.mark.slow
def test_tutorial(root, shared, serve, monkeypatch):
    monkeypatch.setenv("NZSV_MIRROR", serve(shared / "data"))
    page = ROOT / "docs/tutorial.md"
    (root / "chain.yaml").write_text(*blocks(page, "yaml"))
    for command in commands(page):
        shell(command, root)
    assert 40 < len(np.loadtxt(root / "chains/tutorial.1.txt")) <= 200  # it may converge early


@pytest.mark.slow
def test_readme(root):
    for command in commands(ROOT / "README.md"):
        if command.startswith("make "):
            assert command in (ROOT / ".ci/run").read_text().splitlines()
        elif command.startswith("source "):
            assert "BIN := .venv/bin" in (ROOT / "Makefile").read_text()
        else:
            shell(command, root)
    assert (root / "realisations.fits").exists()


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_copy_runs_the_demo(tmp_path, origin, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    package = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        shell(
            f"git clone --quiet '{ROOT}' source && '{sys.executable}' -m build --outdir . source",
            tmp_path,
        )
        shutil.rmtree(tmp_path / "source")
        (package,) = tmp_path.glob("*.whl")
    shell(f"'{sys.executable}' -m venv new && new/bin/pip install --quiet '{package}'", tmp_path)
    printed = shell("new/bin/nzsv demo", tmp_path)
    assert abs(float(re.search(r"marginalised.* (\S+)σ", printed)[1])) < 2
    assert (tmp_path / "demo/demo.png").exists()
    assert "Sanchez2020" in shell("new/bin/cobaya-bib demo/marginalised.yaml", tmp_path)
    assert "0 unless set" in shell("new/bin/cobaya-doc cobaya_nzsv.CosmicShear", tmp_path)
    shutil.rmtree(tmp_path / "new")
